#include "lobula/tools/report/run_report.hpp"

#include <fmt/core.h>

#include <cmath>
#include <filesystem>
#include <set>

#include "lobula/estimators/core/error.hpp"
#include "lobula/files/text.hpp"
#include "lobula/tools/record/summary.hpp"
#include "lobula/tools/report/page.hpp"
#include "lobula/tools/report/page_data.hpp"

namespace lobula {
namespace {

constexpr std::size_t kMaxRuns = 50;
constexpr std::size_t kSeriesNumbersPerPage = 250'000;
constexpr std::size_t kArrowsPerPage = 40'000;
constexpr std::size_t kMaxTerrainSide = 200;

PageBudget budget_for(const RunFile& file, std::size_t runs) {
  std::size_t series = 13;
  std::size_t cameras = 0;
  for (const Sensor& sensor : file.rig.sensors) {
    cameras += is_camera(sensor) ? 1 : 0;
    series += is_camera(sensor) ? 0 : 6;
  }
  for (const hdf5::Node& estimator : file.estimators) {
    series += 10 + 3 * estimator.texts("channels").size();
    for (const QuantityFormat& format : kQuantityFormats) {
      series += estimator.has(format.dataset) ? 4 * format.axes : 0;
    }
  }
  return {std::clamp<std::size_t>(kSeriesNumbersPerPage / (series * runs), 40, 2000),
          kArrowsPerPage / (std::max<std::size_t>(cameras, 1) * runs),
          static_cast<std::size_t>(std::ceil(std::sqrt(static_cast<double>(runs) / 4)))};
}

PageJson truth_data(TruthReader& truth, const PageBudget& budget) {
  const std::array names{"time", "x", "y", "along", "z", "ground", "height"};
  std::vector<Keep> keep(4, Keep::ends);
  keep.resize(names.size(), Keep::extremes);
  double along_m = 0;
  std::optional<Vector2d> previous_m;
  const auto series = thin(truth.rows(), budget.series_points, keep, [&](std::size_t row, auto values) {
    const TruthState state = truth.row(row);
    const Vector3d& position_m = state.position_m;
    if (position_m.allFinite()) {
      if (previous_m) along_m += (position_m.head<2>() - *previous_m).norm();
      previous_m = position_m.head<2>();
    }
    const std::array all{state.time_s,  position_m.x(), position_m.y(),
                         along_m,       position_m.z(), position_m.z() - state.height_m,
                         state.height_m};
    std::copy(all.begin(), all.end(), values.begin());
  });
  PageJson data;
  for (std::size_t index = 0; index < names.size(); ++index) data[names[index]] = rounded(series[index]);
  const PageJson path = path_data(truth.rows(), budget, [&](std::size_t row) {
    const TruthState state = truth.row(row);
    return std::pair{state.position_m, state.world_from_body};
  });
  data["pathZ"] = path["z"];  // `z` keeps the extremes, which are not at the times of x and y.
  data["attitude"] = path["attitude"];
  return data;
}

PageJson terrain_data(const hdf5::Node& group, const PageBudget& budget) {
  hdf5::ColumnReader<double> east(group, "x_m");
  hdf5::ColumnReader<double> north(group, "y_m");
  hdf5::ColumnReader<double> elevation(group, "elevation_m", east.rows());
  const std::size_t stride =
      budget.terrain_stride * (1 + std::max(east.rows(), north.rows()) / kMaxTerrainSide);
  std::vector<double> x_m;
  std::vector<double> y_m;
  std::vector<double> elevation_m;
  for (std::size_t column = 0; column < east.rows(); column += stride) x_m.push_back(east[column]);
  for (std::size_t row = 0; row < north.rows(); row += stride) {
    y_m.push_back(north[row]);
    for (std::size_t column = 0; column < east.rows(); column += stride) {
      elevation_m.push_back(elevation.row(row)[column]);
    }
  }
  return {{"x", rounded(x_m)}, {"y", rounded(y_m)}, {"elevation", rounded(elevation_m)}};
}

Eigen::AlignedBox2d area_of_terrain(const hdf5::Node& group) {
  hdf5::ColumnReader<double> east(group, "x_m");
  hdf5::ColumnReader<double> north(group, "y_m");
  return {Vector2d(east[0], north[0]), Vector2d(east[east.rows() - 1], north[north.rows() - 1])};
}

PageJson summary_data(const RunFile& file) {
  flight_in_summary(file.summary, file.root.file_path());  // Refuses one that is damaged.
  PageJson summary = PageJson::parse(file.summary);
  summary["seed"] = summary["seed"].dump();  // As a JavaScript number it would lose digits.
  return summary;
}

PageJson run_data(const std::string& path, const std::string& name, std::size_t runs) {
  const RunFile file(path);
  PageBudget budget = budget_for(file, runs);
  PageJson run{{"name", name},
               {"source", file.root.text("source")},
               {"scenario", file.root.text("scenario")},
               {"settle", file.root.number("settle_s")},
               {"controller", file.root.text("controlling_estimator")},
               {"rig", PageJson::parse(rig_json(file.rig))},
               {"sensors", PageJson::array()},
               {"estimators", PageJson::array()}};
  if (!file.summary.empty()) run["summary"] = summary_data(file);
  std::optional<TruthReader> truth;
  if (file.root.has("truth")) run["truth"] = truth_data(truth.emplace(file.root.child("truth")), budget);
  if (file.root.has("terrain") && !file.summary.empty()) {
    run["terrain"] = terrain_data(file.root.child("terrain"), budget);
    budget.ground_area_m = area_of_terrain(file.root.child("terrain"));
  }
  for (std::size_t index = 0; index < file.sensors.size(); ++index) {
    run["sensors"].push_back(sensor_data(file.sensors[index], file.rig.sensors[index], budget));
  }
  for (const hdf5::Node& group : file.estimators) {
    run["estimators"].push_back(estimator_data(group, truth ? &*truth : nullptr, budget));
  }
  return run;
}

/// Each run's folder, or its file if that was renamed; the paths as given if those would not tell them apart.
std::vector<std::string> run_names(const std::vector<std::string>& run_files) {
  std::vector<std::string> names;
  for (const std::string& file : run_files) {
    const std::filesystem::path path = std::filesystem::absolute(file).lexically_normal();
    names.push_back((path.filename() == "run.h5" ? path.parent_path().filename() : path.stem()).string());
  }
  return std::set(names.begin(), names.end()).size() == names.size() ? names : run_files;
}

}  // namespace

void write_run_report(const std::vector<std::string>& run_files, const std::string& html_path) {
  if (run_files.empty() || run_files.size() > kMaxRuns) {
    throw InputError(fmt::format("a report shows 1 to {} runs, not {}", kMaxRuns, run_files.size()));
  }
  const std::vector<std::string> names = run_names(run_files);
  PageJson data;
  for (std::size_t index = 0; index < names.size(); ++index) {
    data["runs"].push_back(run_data(run_files[index], names[index], names.size()));
  }
  std::string script;
  for (const char* part : {"timeline.js", "run_summary.js", "run_verdict.js", "run_flight.js", "run_map.js",
                           "run_estimates.js", "run_sensors.js", "run_images.js", "scene_parts.js",
                           "scene_view.js", "run_playback.js", "run_page.js"}) {
    script += web_file(part);
  }
  const std::string title = names.size() == 1 ? names.front() : fmt::format("{} runs compared", names.size());
  write_file(html_path, render_page(title, page_text(data), script, three_js()));
}

}  // namespace lobula
