#include <fmt/format.h>

#include <cerrno>
#include <cmath>
#include <fstream>
#include <system_error>

#include "lobula/files/csv.hpp"
#include "lobula/tools/export/export.hpp"

namespace lobula {
namespace {

/// Written a line at a time, as a table may be larger than memory.
class LineFile {
 public:
  explicit LineFile(std::filesystem::path path) : path_(std::move(path)) {
    std::filesystem::create_directories(path_.parent_path());
    file_.open(path_, std::ios::binary);
    check(file_);
  }
  void add(std::string_view line) { check(file_ << line << '\n'); }
  void finish() { check(file_.flush()); }

 private:
  void check(const std::ostream& stream) const {
    if (!stream)
      throw std::system_error(errno, std::generic_category(), path_.string() + ": cannot be written");
  }

  std::filesystem::path path_;
  std::ofstream file_;
};

/// `position_m` gives `position_x_m`, and a covariance `_xx`, `_xy` and so on.
std::string column_name(const std::string& dataset, std::size_t index, std::size_t width) {
  if (width == 1) return dataset;
  const std::size_t last = dataset.rfind('_');
  const std::string ending = last == std::string::npos ? "" : dataset.substr(last);
  if (ending == "_wxyz" && width == 4) return dataset.substr(0, last + 1) + "wxyz"[index];
  std::string axis = std::to_string(index);
  if (width <= 3) axis = {"xyz"[index]};
  if (width == 9 && ending == "_covariance") axis = {"xyz"[index / 3], "xyz"[index % 3]};
  for (const char* unit : {"_m", "_mps", "_mps2", "_rad", "_radps", "_s", "_px", "_pxps"}) {
    if (ending == unit) return fmt::format("{}_{}{}", dataset.substr(0, last), axis, unit);
  }
  return dataset + "_" + axis;
}

/// One dataset's cells in a CSV file.
struct CsvColumns {
  hdf5::ColumnReader<double> values;
  std::size_t width;
  bool by_ray;
  std::vector<std::string> words;  ///< What the values stand for, if they are indices.

  void append(std::size_t row, std::size_t ray, std::string& line) {
    for (const double value : values.row(row).subspan(by_ray ? ray * width : 0, width)) {
      line += ',';
      if (value >= 0 && value < static_cast<double>(words.size())) {
        line += csv_cell(words[static_cast<std::size_t>(value)]);
      } else if (!std::isnan(value)) {
        line += by_ray ? fmt::format("{}", static_cast<float>(value)) : fmt::format("{}", value);
      }
    }
  }
};

std::vector<std::string> words_of(const hdf5::Node& group, const std::string& dataset) {
  if (dataset == "reason" && group.has_attribute("reasons")) return group.texts("reasons");
  std::vector<std::string> words;
  for (int status = 0; dataset == "status" && status <= static_cast<int>(Status::diverged); ++status)
    words.emplace_back(name_of(static_cast<Status>(status)));
  return words;
}

/// A line for each row of the group or, for a flow field, for each ray of each row.
void write_csv(const hdf5::Node& group, const std::filesystem::path& path) {
  const std::size_t rays = group.has("bearing") ? group.child("bearing").shape().front() : 1;
  std::string line = rays > 1 ? "time_s,ray" : "time_s";
  std::vector<CsvColumns> columns;
  for (const hdf5::Node& dataset : group.children()) {
    const std::string name = std::filesystem::path(dataset.place()).filename().string();
    if (name == "time_s" || name == "bearing" || !dataset.has_attribute("unit")) continue;
    const hdf5::Shape shape = dataset.shape();
    const std::size_t numbers = hdf5::element_count({shape.begin() + 1, shape.end()});
    const bool by_ray = group.has("bearing") && shape.size() > 1 && shape[1] == rays;
    const std::size_t width = by_ray ? numbers / std::max<std::size_t>(rays, 1) : numbers;
    columns.push_back({{dataset, numbers}, width, by_ray, words_of(group, name)});
    const std::string titled = name != "flow"                   ? name
                               : dataset.text("unit") == "px/s" ? "flow_pxps"
                                                                : "flow_radps";
    for (std::size_t index = 0; index < width; ++index)
      line += "," + csv_cell(column_name(titled, index, width));
  }
  LineFile file(path);
  file.add(line);
  hdf5::ColumnReader<double> time(group, "time_s");
  for (std::size_t row = 0; row < time.rows(); ++row) {
    for (std::size_t ray = 0; ray < rays; ++ray) {
      line = rays > 1 ? fmt::format("{},{}", time[row], ray) : fmt::format("{}", time[row]);
      for (CsvColumns& column : columns) column.append(row, ray, line);
      file.add(line);
    }
  }
  file.finish();
}

void write_map_csv(const hdf5::Node& map, const std::filesystem::path& path) {
  std::vector<CsvColumns> columns;
  columns.reserve(kMapDatasets.size());
  for (const char* name : kMapDatasets) columns.push_back({{map, name}, 1, false, {}});
  LineFile file(path);
  file.add(fmt::format("{}", fmt::join(kMapDatasets, ",")));
  std::string line;
  for (std::size_t row = 0; row < columns.front().values.rows(); ++row) {
    line.clear();
    for (CsvColumns& column : columns) column.append(row, 0, line);
    file.add(std::string_view(line).substr(1));
  }
  file.finish();
}

/// Returns the count of files: none without a position. `prefix` is that of the datasets' names.
std::size_t write_tum(const hdf5::Node& group, const std::string& prefix, const std::filesystem::path& path) {
  if (!group.has(prefix + "position_m")) return 0;
  hdf5::ColumnReader<double> time(group, "time_s");
  hdf5::ColumnReader<double> position(group, prefix + "position_m", 3);
  std::optional<hdf5::ColumnReader<double>> attitude;
  if (group.has(prefix + "quaternion_wxyz")) attitude.emplace(group, prefix + "quaternion_wxyz", 4);
  std::optional<LineFile> file;
  for (std::size_t row = 0; row < time.rows(); ++row) {
    const Vector3d place_m = vector_from(position.row(row));
    if (!place_m.allFinite()) continue;
    Quaterniond turn = attitude ? quaternion_from(attitude->row(row)) : Quaterniond::Identity();
    if (!turn.coeffs().allFinite()) turn.setIdentity();
    if (!file) file.emplace(path).add("# timestamp tx ty tz qx qy qz qw");
    file->add(fmt::format("{:.9f} {} {} {} {} {} {} {}", time[row], place_m.x(), place_m.y(), place_m.z(),
                          turn.x(), turn.y(), turn.z(), turn.w()));
  }
  if (file) file->finish();
  return file ? 1 : 0;
}

}  // namespace

std::size_t export_csv(const RunFile& run, const std::filesystem::path& folder) {
  const bool has_truth = run.root.has("truth");
  if (has_truth) write_csv(run.root.child("truth"), folder / "truth.csv");
  for (const hdf5::Node& group : run.sensors)
    write_csv(group, folder / "sensors" / (file_name_of(group) + ".csv"));
  std::size_t maps = 0;
  for (const hdf5::Node& group : run.estimators) {
    write_csv(group, folder / "estimates" / (file_name_of(group) + ".csv"));
    if (const std::optional<hdf5::Node> map = map_of(group)) {
      write_map_csv(*map, folder / "maps" / (file_name_of(group) + ".csv"));
      ++maps;
    }
  }
  return (has_truth ? 1 : 0) + run.sensors.size() + run.estimators.size() + maps;
}

std::size_t export_tum(const RunFile& run, const std::filesystem::path& folder) {
  std::size_t count =
      run.root.has("truth") ? write_tum(run.root.child("truth"), "", folder / "truth.tum") : 0;
  for (const hdf5::Node& group : run.estimators) {
    count += write_tum(group, "", folder / (file_name_of(group) + ".estimate.tum"));
    count += write_tum(group, "true_", folder / (file_name_of(group) + ".truth.tum"));
  }
  return count;
}

}  // namespace lobula
