#include "lobula/tools/record/run_file.hpp"

#include <fmt/core.h>

#include <map>

#include "lobula/estimators/core/error.hpp"
#include "lobula/tools/record/frames.hpp"
#include "lobula/tools/record/image_border.hpp"

namespace lobula {
namespace {

using RowMajorMatrix3d = Eigen::Matrix<double, 3, 3, Eigen::RowMajor>;

constexpr std::size_t kMaxStoredRays = std::size_t{1} << 24U;

void describe_rays(const hdf5::Node& group, const FlowSensor& flow, const Mount& mount) {
  std::vector<double> bearings;
  for (std::size_t ray = 0; ray < flow.rays->count; ++ray) {
    const Vector3d bearing = (mount.body_from_sensor.transpose() * flow.rays->ray(ray).bearing).normalized();
    bearings.insert(bearings.end(), bearing.begin(), bearing.end());
  }
  group.add_array("bearing", "1", {flow.rays->count, 3}, bearings);
  if (flow.lens) {
    group.set_integer("width_px", flow.lens->width_px);
    group.set_integer("height_px", flow.lens->height_px);
  }
}

void describe_border(const hdf5::Node& group, const Lens& lens) {
  std::vector<double> bearings;
  for (const Vector2d& pixel : border_pixels(lens)) {
    const Vector3d bearing = lens.unproject(pixel).value_or(Vector3d::Constant(kNan));
    bearings.insert(bearings.end(), bearing.begin(), bearing.end());
  }
  group.set_numbers("border_bearing", {kBorderPixels, 3}, bearings);
}

FlowSensor read_rays(const hdf5::Node& group, const Mount& mount) {
  hdf5::ColumnReader<double> stored(group, "bearing", 3);
  if (stored.rows() == 0 || stored.rows() > kMaxStoredRays) {
    throw InputError(
        fmt::format("{}: has {} rays; 1 to {} are allowed", group.place(), stored.rows(), kMaxStoredRays));
  }
  std::vector<Vector3d> bearings(stored.rows());
  for (std::size_t ray = 0; ray < bearings.size(); ++ray) bearings[ray] = vector_from(stored.row(ray));
  FlowSensor flow;
  flow.rays = std::make_shared<RayTable>(
      RayTable::on_sphere(bearings, std::vector<double>(bearings.size()), mount.body_from_sensor));
  if (group.has_attribute("width_px")) {
    const double width = group.number("width_px");
    const double height = group.number("height_px");
    if (width < 1 || height < 1 || width * height != static_cast<double>(bearings.size())) {
      throw InputError(group.place() + ": the image's size does not match its count of rays");
    }
    flow.lens = Lens{.width_px = static_cast<int>(width), .height_px = static_cast<int>(height)};
  }
  return flow;
}

Sensor read_stored_sensor(const hdf5::Node& group) {
  Sensor sensor;
  sensor.name = group.text("name");
  sensor.type = group.text("type");
  sensor.mount.position_m = vector_from(group.numbers("position_m", 3));
  sensor.mount.body_from_sensor = RowMajorMatrix3d(group.numbers("body_from_sensor", 9).data());
  sensor.rate_hz = group.number("rate_hz");
  sensor.latency_s = group.number("latency_s");
  if (group.has("flow")) {
    sensor.model = read_rays(group, sensor.mount);
  } else if (group.has("frames")) {
    sensor.model = read_camera(group);
  } else if (group.has("gyro_radps")) {
    sensor.model = ImuSensor{};
  } else {
    sensor.model = RangeSensor{.beam_rad = group.number("beam_rad")};
  }
  return sensor;
}

/// HDF5 itself lists by name.
std::vector<hdf5::Node> in_stored_order(const hdf5::Node& parent) {
  std::multimap<double, hdf5::Node> by_index;
  for (const hdf5::Node& group : parent.children()) by_index.emplace(group.number("index"), group);
  std::vector<hdf5::Node> groups;
  groups.reserve(by_index.size());
  for (const auto& entry : by_index) groups.push_back(entry.second);
  return groups;
}

}  // namespace

hdf5::Node add_sensor_group(const hdf5::Node& sensors, const Sensor& sensor, std::size_t index) {
  hdf5::Node group = sensors.add_group(hdf5::link_name(sensor.name));
  group.set_text("name", sensor.name);
  group.set_text("type", sensor.type);
  group.set_integer("index", static_cast<std::int64_t>(index));
  group.set_numbers("position_m", {3}, {sensor.mount.position_m.data(), 3});
  const RowMajorMatrix3d rotation = sensor.mount.body_from_sensor;
  group.set_numbers("body_from_sensor", {3, 3}, {rotation.data(), 9});
  group.set_number("rate_hz", sensor.rate_hz);
  group.set_number("latency_s", sensor.latency_s);
  if (const auto* flow = sensor.as<FlowSensor>()) describe_rays(group, *flow, sensor.mount);
  if (const auto* camera = sensor.as<CameraSensor>()) describe_border(group, camera->lens);
  if (const auto* range = sensor.as<RangeSensor>()) group.set_number("beam_rad", range->beam_rad);
  return group;
}

std::optional<hdf5::Node> map_of(const hdf5::Node& estimator) {
  // Another estimator may have a channel of that name.
  if (!estimator.has("map") || estimator.child("map").has_attribute("unit")) return std::nullopt;
  return estimator.child("map");
}

TruthReader::TruthReader(const hdf5::Node& group)
    : time_(group, "time_s"),
      position_(group, "position_m", 3),
      attitude_(group, "quaternion_wxyz", 4),
      velocity_(group, "velocity_body_mps", 3),
      rate_(group, "angular_rate_radps", 3),
      height_(group, "height_m"),
      slope_(group, "ground_slope", 2) {}

TruthState TruthReader::row(std::size_t index) {
  return {time_[index],
          vector_from(position_.row(index)),
          quaternion_from(attitude_.row(index)),
          vector_from(velocity_.row(index)),
          vector_from(rate_.row(index)),
          height_[index],
          Vector2d(slope_.row(index).data())};
}

TruthState TruthReader::at(double time_s) {
  std::size_t before = 0;
  std::size_t after = rows() - 1;
  while (after - before > 1) {
    const std::size_t middle = (before + after) / 2;
    (time_[middle] <= time_s ? before : after) = middle;
  }
  return interpolate(row(before), row(after), time_s);
}

RunFile::RunFile(const std::string& path) : root(hdf5::Node::open_file(path)) {
  const double format = root.has_attribute("format") ? root.number("format") : 0;
  if (format > kResultFormat) {
    throw InputError(fmt::format("{}: has format {}, and this Lobula reads up to format {}; use a newer one",
                                 path, format, kResultFormat));
  }
  if (format != kResultFormat || !root.has("batches")) {
    throw InputError(path + ": is an HDF5 file, but holds no run recorded by `lobula run`");
  }
  sensors = in_stored_order(root.child("sensors"));
  estimators = in_stored_order(root.child("estimates"));
  rig.gravity_mps2 = root.number("gravity_mps2");
  for (const hdf5::Node& group : sensors) rig.sensors.push_back(read_stored_sensor(group));
  if (root.has_attribute("summary")) summary = root.text("summary");
}

}  // namespace lobula
