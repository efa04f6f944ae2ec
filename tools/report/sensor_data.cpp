#include <cmath>
#include <map>
#include <numeric>
#include <utility>

#include "lobula/tools/record/image_border.hpp"
#include "lobula/tools/report/page.hpp"
#include "lobula/tools/report/page_data.hpp"

namespace lobula {
namespace {

constexpr double kArrowsPerFrame = 260;
constexpr std::size_t kMaxFrames = 100;
constexpr std::size_t kMaxColumnsShown = 12;
constexpr int kOutlineCorners = 32;

/// The rays that reach furthest in each direction of the top and side views; their hull is the field of view.
PageJson outline_of(const RayTable& rays) {
  PageJson outline = PageJson::array();
  std::size_t previous = rays.count;
  for (const int across : {1, 2}) {
    for (int corner = 0; corner < kOutlineCorners; ++corner) {
      const Vector2d toward = Eigen::Rotation2Dd(2 * kPi * corner / kOutlineCorners) * Vector2d::UnitX();
      const auto reach = [&](std::size_t ray) {
        return toward.x() * rays.bearing[0][ray] + toward.y() * rays.bearing[across][ray];
      };
      std::size_t furthest = 0;
      for (std::size_t ray = 1; ray < rays.count; ++ray)
        furthest = reach(ray) > reach(furthest) ? ray : furthest;
      if (furthest == std::exchange(previous, furthest)) continue;
      outline.push_back(
          rounded({rays.bearing[0][furthest], rays.bearing[1][furthest], rays.bearing[2][furthest]}));
    }
  }
  return outline;
}

/// Where each ray is drawn: at its pixel, or at its azimuth and polar angle in degrees.
std::vector<Vector2d> image_positions(const FlowSensor& flow, const Mount& mount) {
  const Vector3d axis = mount.body_from_sensor.col(2);
  const double centre_rad = axis.head<2>().norm() < 1e-6 ? 0 : std::atan2(axis.y(), axis.x());
  std::vector<Vector2d> positions;
  for (std::size_t ray = 0; ray < flow.rays->count; ++ray) {
    if (flow.lens) {
      const std::size_t row = ray / flow.lens->width_px;
      positions.emplace_back(ray % flow.lens->width_px, row);
    } else {
      const Vector3d bearing = flow.rays->ray(ray).bearing;
      const double aside_rad = std::remainder(std::atan2(bearing.y(), bearing.x()) - centre_rad, 2 * kPi);
      positions.emplace_back(degrees(centre_rad + aside_rad),
                             degrees(std::atan2(bearing.head<2>().norm(), bearing.z())));
    }
  }
  return positions;
}

/// The rays that are drawn. If there are too many, the one nearest to the centre of each square cell of the
/// image stands for that cell.
struct ArrowGrid {
  double cell = 1;
  bool tiled = true;  ///< False if the positions are those of scattered rays.
  std::vector<std::size_t> rays;
  std::vector<Vector2d> positions;
};

ArrowGrid choose_arrows(const std::vector<Vector2d>& positions, bool in_pixels) {
  Eigen::AlignedBox2d box;
  for (const Vector2d& position : positions) box.extend(position);
  const double count = std::min(kArrowsPerFrame, static_cast<double>(positions.size()));
  ArrowGrid grid;
  grid.cell = std::max({std::sqrt(box.volume() / count), box.sizes().maxCoeff() / count, 1e-3});
  if (in_pixels) grid.cell = std::ceil(grid.cell);
  if (static_cast<double>(positions.size()) <= kArrowsPerFrame) {
    grid.tiled = in_pixels;
    grid.positions = positions;
    grid.rays.resize(positions.size());
    std::iota(grid.rays.begin(), grid.rays.end(), 0);
    return grid;
  }

  // The cells are centred on the image, and on whole pixels.
  const Vector2d spare = box.sizes() - grid.cell * (box.sizes() / grid.cell).array().floor().matrix();
  Vector2d origin = box.min() + spare / 2;
  if (in_pixels) origin = origin.array().floor();
  std::map<std::pair<double, double>, std::pair<double, std::size_t>> nearest;
  for (std::size_t ray = 0; ray < positions.size(); ++ray) {
    const Vector2d centre =
        origin + grid.cell * ((positions[ray] - origin) / grid.cell).array().round().matrix();
    if (!(box.exteriorDistance(centre) < grid.cell / 100)) continue;
    const std::pair candidate{(positions[ray] - centre).norm(), ray};
    auto& kept = nearest.try_emplace({centre.y(), centre.x()}, candidate).first->second;
    kept = std::min(kept, candidate);
  }
  for (const auto& [centre, chosen] : nearest) {
    grid.rays.push_back(chosen.second);
    grid.positions.emplace_back(centre.second, centre.first);
  }
  return grid;
}

PageJson vector_data(const Vector3d& vector) { return rounded({vector.x(), vector.y(), vector.z()}); }

/// A ray's bearing in body axes, and how fast that turns for a unit of each component of its flow.
PageJson tangents_of(const FlowSensor& flow, std::size_t ray) {
  const auto bearing_of = [&](std::size_t index) { return flow.rays->ray(index).bearing; };
  const Vector3d bearing = bearing_of(ray);
  Vector3d by_u = Vector3d::UnitZ().cross(bearing).normalized();
  Vector3d by_v = by_u.cross(bearing);
  if (flow.lens) {
    // A run keeps the rays and not the lens, so its derivative comes from the neighbours.
    const auto per_pixel = [&](std::size_t place, std::size_t count, std::size_t stride) -> Vector3d {
      const std::size_t back = place > 0 ? 1 : 0;
      const std::size_t on = place + 1 < count ? 1 : 0;
      return (bearing_of(ray + on * stride) - bearing_of(ray - back * stride)) /
             std::max(static_cast<double>(back + on), 1.0);
    };
    const std::size_t width = flow.lens->width_px;
    by_u = per_pixel(ray % width, width, 1);
    by_v = per_pixel(ray / width, flow.lens->height_px, width);
  }
  return {{"bearing", vector_data(bearing)}, {"byU", vector_data(by_u)}, {"byV", vector_data(by_v)}};
}

/// The bearings round the edge of a sensor's image, in body axes; none for a sensor without one.
PageJson border_of(const hdf5::Node& group, const Sensor& sensor) {
  std::vector<Vector3d> bearings;
  if (const auto* flow = sensor.as<FlowSensor>(); flow != nullptr && flow->lens && is_camera(sensor)) {
    for (const Vector2d& pixel : border_pixels(*flow->lens))
      bearings.push_back(
          flow->rays->ray(static_cast<std::size_t>(pixel.y() * flow->lens->width_px + pixel.x())).bearing);
  } else if (group.has_attribute("border_bearing")) {
    const std::vector<double> stored = group.numbers("border_bearing", 3 * kBorderPixels);
    for (std::size_t pixel = 0; pixel < kBorderPixels; ++pixel)
      bearings.emplace_back(sensor.mount.body_from_sensor *
                            vector_from(std::span(stored).subspan(3 * pixel)));
  }
  PageJson border = PageJson::array();
  for (const Vector3d& bearing : bearings) {
    if (bearing.allFinite()) border.push_back(vector_data(bearing));
  }
  return border;
}

PageJson camera_data(const hdf5::Node& group, const Sensor& sensor, const PageBudget& budget) {
  const FlowSensor& camera = *sensor.as<FlowSensor>();
  const std::vector<Vector2d> positions = image_positions(camera, sensor.mount);
  const ArrowGrid grid = choose_arrows(positions, camera.lens.has_value());
  const auto at_arrows = [&](const std::function<double(std::size_t)>& value_at) {
    std::vector<double> values(grid.rays.size());
    std::transform(grid.rays.begin(), grid.rays.end(), values.begin(), value_at);
    return rounded(values);
  };
  const auto coordinates = [&](int axis) {
    std::vector<double> values(grid.positions.size());
    for (std::size_t arrow = 0; arrow < values.size(); ++arrow) values[arrow] = grid.positions[arrow][axis];
    return rounded(values);
  };

  hdf5::ColumnReader<double> time(group, "time_s");
  hdf5::ColumnReader<double> range_known(group, "range_known");
  hdf5::ColumnReader<float> flow(group, "flow", 2 * positions.size());
  hdf5::ColumnReader<float> quality(group, "quality", positions.size());
  hdf5::ColumnReader<float> range(group, "range_m", positions.size());
  const std::size_t affordable = budget.arrows_per_camera / std::max<std::size_t>(grid.rays.size(), 1);
  const std::size_t count = std::min(time.rows(), std::clamp<std::size_t>(affordable, 2, kMaxFrames));
  PageJson frames = PageJson::array();
  for (std::size_t index = 0; index < count; ++index) {
    const std::size_t row = index * (time.rows() - 1) / std::max<std::size_t>(count - 1, 1);
    PageJson frame{{"time", time[row]}};
    for (const std::size_t axis : {0, 1}) {
      frame[axis == 0 ? "u" : "v"] = at_arrows(
          [&](std::size_t ray) { return quality.row(row)[ray] > 0 ? flow.row(row)[2 * ray + axis] : kNan; });
    }
    if (range_known[row] != 0)
      frame["range"] = at_arrows([&](std::size_t ray) { return range.row(row)[ray]; });
    frames.push_back(std::move(frame));
  }
  PageJson tangents = PageJson::array();
  for (const std::size_t ray : grid.rays) tangents.push_back(tangents_of(camera, ray));
  return {{"unit", group.child("flow").text("unit")},
          {"lens", camera.lens.has_value()},
          {"rays", positions.size()},
          {"cell", grid.cell},
          {"tiled", grid.tiled},
          {"x", coordinates(0)},
          {"y", coordinates(1)},
          {"tangents", std::move(tangents)},
          {"frames", std::move(frames)}};
}

}  // namespace

std::string page_text(const PageJson& json) {
  return json.dump(-1, ' ', false, PageJson::error_handler_t::replace);
}

bool is_camera(const Sensor& sensor) {
  const auto* flow = sensor.as<FlowSensor>();
  return flow != nullptr && flow->rays->count > 1;
}

PageJson time_series(const hdf5::Node& group, const PageBudget& budget) {
  hdf5::ColumnReader<double> time(group, "time_s");
  return rounded(thin(time.rows(), budget.series_points, {Keep::ends}, [&](std::size_t row, auto values) {
                   values[0] = time[row];
                 }).front());
}

PageJson dataset_series(const hdf5::Node& group, const std::string& name, const PageBudget& budget) {
  const hdf5::Node dataset = group.child(name);
  const hdf5::Shape shape = dataset.shape();
  const std::size_t width = hdf5::element_count({shape.begin() + 1, shape.end()});
  hdf5::ColumnReader<double> column(dataset, width);
  const std::vector<Keep> keep(std::min(width, kMaxColumnsShown), Keep::extremes);
  const auto read = [&](std::size_t row, std::span<double> values) {
    std::copy_n(column.row(row).begin(), values.size(), values.begin());
  };
  PageJson series{{"name", name}, {"unit", dataset.text("unit")}, {"width", width}};
  if (dataset.has_attribute("scored_as")) series["scoredAs"] = dataset.text("scored_as");
  for (const std::vector<double>& values : thin(column.rows(), budget.series_points, keep, read)) {
    series["columns"].push_back(rounded(values));
  }
  return series;
}

PageJson sensor_data(const hdf5::Node& group, const Sensor& sensor, const PageBudget& budget) {
  PageJson data{
      {"name", sensor.name}, {"type", sensor.type}, {"rows", group.child("time_s").shape().front()}};
  data["time"] = time_series(group, budget);
  data["border"] = border_of(group, sensor);
  if (const auto* camera = sensor.as<CameraSensor>()) {
    data["images"] = image_data(group, *camera);
    return data;
  }
  if (is_camera(sensor)) {
    data["camera"] = camera_data(group, sensor, budget);
    return data;
  }
  std::vector<std::string> datasets{"range_m"};
  if (sensor.as<FlowSensor>() != nullptr) datasets = {"flow", "quality", "range_m"};
  if (sensor.as<ImuSensor>() != nullptr) datasets = {"accel_mps2", "gyro_radps"};
  for (const std::string& name : datasets) data["series"].push_back(dataset_series(group, name, budget));
  return data;
}

std::string rig_json(const Rig& rig) {
  PageJson sensors = PageJson::array();
  for (const Sensor& sensor : rig.sensors) {
    const Vector3d& position_m = sensor.mount.position_m;
    const Vector3d axis = sensor.mount.body_from_sensor.col(2);
    PageJson entry{{"name", sensor.name},
                   {"type", sensor.type},
                   {"rate", sensor.rate_hz},
                   {"latency", sensor.latency_s},
                   {"position", std::vector(position_m.begin(), position_m.end())}};
    if (sensor.as<ImuSensor>() == nullptr) entry["axis"] = std::vector(axis.begin(), axis.end());
    if (const auto* flow = sensor.as<FlowSensor>()) {
      entry["right"] = vector_data(sensor.mount.body_from_sensor.col(0));
      entry["rays"] = flow->rays->count;
      entry["outline"] = outline_of(*flow->rays);
    }
    sensors.push_back(std::move(entry));
  }
  return page_text(sensors);
}

}  // namespace lobula
