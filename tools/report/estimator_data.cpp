#include <cmath>
#include <map>

#include "lobula/tools/report/page_data.hpp"

namespace lobula {
namespace {

using Column = hdf5::ColumnReader<double>;

/// The series that each axis of a quantity has, in the order in which they are thinned.
constexpr std::array<const char*, 4> kAxisSeries{"value", "truth", "error", "sigma"};

/// Each axis's entries of kAxisSeries. Attitude is shown as roll, pitch and yaw in degrees, but its error and
/// sigma are about the level frame's axes, as its covariance is.
void fill_quantity_row(const QuantityFormat& format, std::span<const double> value,
                       std::span<const double> truth, std::span<const double> covariance,
                       std::span<double> row) {
  Vector3d shown = Vector3d::Zero();
  Vector3d true_shown = Vector3d::Zero();
  Vector3d error;
  const bool attitude = format.quantity == Quantity::attitude;
  if (attitude) {
    shown = roll_pitch_yaw(quaternion_from(value));
    true_shown = roll_pitch_yaw(quaternion_from(truth));
    error = rotation_vector(quaternion_from(value) * quaternion_from(truth).conjugate());
  } else {
    std::copy(value.begin(), value.end(), shown.data());
    std::copy(truth.begin(), truth.end(), true_shown.data());
    error = shown - true_shown;
  }
  if (attitude && std::isnan(value[0] + truth[0])) error.setConstant(kNan);
  for (std::size_t axis = 0; axis < format.axes; ++axis) {
    const auto index = static_cast<Eigen::Index>(axis);
    const double sigma = std::sqrt(covariance[axis * (format.axes + 1)]);
    Eigen::Vector4d::Map(&row[axis * kAxisSeries.size()]) =
        Eigen::Vector4d(shown[index], true_shown[index], error[index], sigma) * (attitude ? degrees(1) : 1);
  }
}

PageJson quantity_data(const hdf5::Node& group, const QuantityFormat& format, const PageBudget& budget) {
  Column value(group, format.dataset, format.width);
  Column covariance(group, format.covariance(), format.axes * format.axes);
  std::optional<Column> truth;
  if (group.has(format.truth())) truth.emplace(group, format.truth(), format.width);
  const std::vector<double> unknown(format.width, kNan);

  std::vector<Keep> keep;
  for (std::size_t axis = 0; axis < format.axes; ++axis) {
    keep.insert(keep.end(), {Keep::extremes, Keep::extremes, Keep::extremes, Keep::greatest});
  }
  const auto series = thin(value.rows(), budget.series_points, keep, [&](std::size_t row, auto values) {
    fill_quantity_row(format, value.row(row), truth ? truth->row(row) : unknown, covariance.row(row), values);
  });
  PageJson data{{"unit", format.quantity == Quantity::attitude ? "deg" : format.unit}};
  for (std::size_t index = 0; index < series.size(); ++index) {
    data["axes"][index / kAxisSeries.size()][kAxisSeries[index % kAxisSeries.size()]] =
        rounded(series[index]);
  }
  return data;
}

/// An estimator counts position and heading from its own start. The truth, stored in both frames, links them.
std::optional<Eigen::Isometry3d> world_from_start(const hdf5::Node& group, TruthReader& world_truth) {
  if (!group.has("true_position_m") || world_truth.rows() == 0) return std::nullopt;
  Column time(group, "time_s");
  Column position(group, "true_position_m", 3);
  Column attitude(group, "true_quaternion_wxyz", 4);
  for (std::size_t row = 0; row < time.rows(); ++row) {
    const Vector3d position_m = vector_from(position.row(row));
    if (!position_m.allFinite()) continue;
    const TruthState truth = world_truth.at(time[row]);
    Quaterniond turn = truth.world_from_body * quaternion_from(attitude.row(row)).conjugate();
    if (!turn.coeffs().allFinite()) turn.setIdentity();
    if (truth.position_m.allFinite())
      return Eigen::Translation3d(truth.position_m - turn * position_m) * turn;
  }
  return std::nullopt;
}

PageJson estimated_path(const hdf5::Node& group, const Eigen::Isometry3d& page_from_start,
                        const PageBudget& budget) {
  Column position(group, "position_m", 3);
  std::optional<Column> attitude;
  if (group.has("quaternion_wxyz")) attitude.emplace(group, "quaternion_wxyz", 4);
  const Quaterniond turn(page_from_start.linear());
  return path_data(position.rows(), budget, [&](std::size_t row) {
    return std::pair<Vector3d, Quaterniond>{page_from_start * vector_from(position.row(row)),
                                            attitude ? turn * quaternion_from(attitude->row(row)) : turn};
  });
}

/// Adds each cause of invalid estimates with its count, and for each point the share invalid and one cause.
void add_validity(PageJson& data, const hdf5::Node& group, const PageBudget& budget) {
  Column status(group, "status");
  Column reason(group, "reason");
  const std::vector<std::string> status_names = group.child("status").texts("names");
  const std::vector<std::string> reasons = group.texts("reasons");
  const auto text_at = [](const std::vector<std::string>& texts, double index) {
    return index >= 0 && index < static_cast<double>(texts.size()) ? texts[static_cast<std::size_t>(index)]
                                                                   : "";
  };

  std::map<std::pair<std::string, std::string>, std::size_t> cause_index;
  std::vector<std::size_t> counts;
  const auto read = [&](std::size_t row, std::span<double> values) {
    values[0] = status[row] == 0 ? 0 : 1;
    values[1] = kNan;
    if (status[row] == 0) return;
    const std::pair key{text_at(status_names, status[row]), text_at(reasons, reason[row])};
    const std::size_t index = cause_index.try_emplace(key, counts.size()).first->second;
    counts.resize(cause_index.size());
    ++counts[index];
    values[1] = static_cast<double>(index);
  };
  const auto series = thin(status.rows(), budget.series_points, {Keep::mean, Keep::greatest}, read);
  PageJson causes = PageJson::array();
  for (const auto& [key, index] : cause_index) {
    causes[index] = {{"status", key.first}, {"reason", key.second}, {"rows", counts[index]}};
  }
  data["rows"] = status.rows();
  data["causes"] = causes;
  data["invalidShare"] = rounded(series[0]);
  data["cause"] = series[1];
}

}  // namespace

PageJson path_data(std::size_t rows, const PageBudget& budget,
                   const std::function<std::pair<Vector3d, Quaterniond>(std::size_t row)>& pose_in) {
  auto series = thin(
      rows, budget.series_points, std::vector(7, Keep::ends), [&](std::size_t row, std::span<double> values) {
        const auto [place_m, turn] = pose_in(row);
        std::ranges::copy(
            std::array{place_m.x(), place_m.y(), place_m.z(), turn.w(), turn.x(), turn.y(), turn.z()},
            values.begin());
      });
  PageJson attitude = PageJson::array();
  for (std::vector<double>& part : std::span(series).subspan(3)) {
    for (double& value : part) value = std::round(value * 1e4) / 1e4;
    attitude.push_back(part);
  }
  return {{"x", rounded(series[0])},
          {"y", rounded(series[1])},
          {"z", rounded(series[2])},
          {"attitude", attitude}};
}

PageJson estimator_data(const hdf5::Node& group, TruthReader* world_truth, const PageBudget& budget) {
  PageJson data{{"name", group.text("name")},         {"type", group.text("type")},
                {"sensors", group.texts("sensors")},  {"truthAids", group.texts("truth_aids")},
                {"time", time_series(group, budget)}, {"quantities", PageJson::object()},
                {"channels", PageJson::array()}};
  add_validity(data, group, budget);
  const auto placement = world_truth != nullptr ? world_from_start(group, *world_truth) : std::nullopt;
  const Eigen::Isometry3d page_from_start = placement.value_or(Eigen::Isometry3d::Identity());
  data["inWorld"] = placement.has_value();
  if (const std::optional<hdf5::Node> map = map_of(group))
    data["map"] = map_data(group, *map, page_from_start, placement ? world_truth : nullptr, budget);
  for (const QuantityFormat& format : kQuantityFormats) {
    if (!group.has(format.dataset) || !group.has(format.covariance())) continue;
    data["quantities"][format.name] = quantity_data(group, format, budget);
    if (format.quantity == Quantity::position) data["path"] = estimated_path(group, page_from_start, budget);
  }
  for (const std::string& channel : group.texts("channels")) {
    data["channels"].push_back(dataset_series(group, channel, budget));
  }
  return data;
}

}  // namespace lobula
