#include <algorithm>
#include <cmath>

#include "lobula/tools/report/page_data.hpp"

namespace lobula {
namespace {

constexpr double kCellsPerHeight = 16;
constexpr double kMostMapPixels = 160;  // Along the longer side.
constexpr std::size_t kMostProfilePoints = 600;

/// Visits the cells that are whole, in the order in which they came.
template <class Visit>
void for_each_cell(const hdf5::Node& map, const Eigen::Isometry3d& page_from_start, const Visit& visit) {
  hdf5::ColumnReader<double> x_m(map, "x_m");
  hdf5::ColumnReader<double> y_m(map, "y_m");
  hdf5::ColumnReader<double> elevation_m(map, "elevation_m");
  hdf5::ColumnReader<double> sigma_m(map, "sigma_m");
  for (std::size_t row = 0; row < x_m.rows(); ++row) {
    const Vector3d place_m = page_from_start * Vector3d(x_m[row], y_m[row], elevation_m[row]);
    if (place_m.allFinite()) visit(GroundCell{place_m.x(), place_m.y(), place_m.z(), sigma_m[row]});
  }
}

/// An estimated position, and the map's cell below it.
struct ProfilePoint {
  double time_s = 0;
  Vector3d position_m;
  double cell_m = kNan;  ///< The size that cells have at this height.
  double true_ground_m = kNan;
  double climb_error_m = kNan;  ///< Of the estimated position.
  double nearest_m = kInfinity;
  GroundCell below{kNan, kNan, kNan, kNan};

  /// A later cell at about the same place replaces an earlier one.
  void offer(const GroundCell& cell) {
    const double distance_m = (Vector2d(cell.x_m, cell.y_m) - position_m.head<2>()).norm();
    if (!(distance_m <= std::min(cell_m, nearest_m + cell_m / 4))) return;
    nearest_m = std::min(nearest_m, distance_m);
    below = cell;
  }
};

std::vector<ProfilePoint> profile_points(const hdf5::Node& group, const Eigen::Isometry3d& page_from_start,
                                         TruthReader* world_truth, std::size_t most) {
  if (!group.has("position_m") || !group.has("height_m")) return {};
  hdf5::ColumnReader<double> time(group, "time_s");
  hdf5::ColumnReader<double> position(group, "position_m", 3);
  hdf5::ColumnReader<double> height(group, "height_m");
  const std::size_t count = std::min(time.rows(), most);
  std::vector<ProfilePoint> points;
  for (std::size_t index = 0; index < count; ++index) {
    const std::size_t row = index * (time.rows() - 1) / std::max<std::size_t>(count - 1, 1);
    ProfilePoint point{time[row], page_from_start * vector_from(position.row(row)),
                       height[row] / kCellsPerHeight};
    if (!point.position_m.allFinite() || !std::isfinite(point.cell_m) || point.cell_m <= 0) continue;
    if (world_truth != nullptr) {
      const TruthState truth = world_truth->at(point.time_s);
      point.true_ground_m = truth.position_m.z() - truth.height_m;
      point.climb_error_m = point.position_m.z() - truth.position_m.z();
    }
    points.push_back(point);
  }
  return points;
}

/// Finds each point's cell. The points are sorted along one axis, so that a cell is offered only to a few.
class ProfileFinder {
 public:
  explicit ProfileFinder(std::vector<ProfilePoint>& points) {
    Eigen::AlignedBox2d area_m;
    for (ProfilePoint& point : points) {
      sorted_.push_back(&point);
      area_m.extend(point.position_m.head<2>());
      reach_m_ = std::max(reach_m_, point.cell_m);
    }
    axis_ = area_m.sizes().x() >= area_m.sizes().y() ? 0 : 1;
    std::ranges::sort(sorted_, {}, [&](const ProfilePoint* point) { return point->position_m[axis_]; });
  }

  void offer(const GroundCell& cell) const {
    const double place_m = axis_ == 0 ? cell.x_m : cell.y_m;
    auto next = std::partition_point(sorted_.begin(), sorted_.end(), [&](const ProfilePoint* point) {
      return point->position_m[axis_] < place_m - reach_m_;
    });
    for (; next != sorted_.end() && (*next)->position_m[axis_] <= place_m + reach_m_; ++next)
      (*next)->offer(cell);
  }

 private:
  std::vector<ProfilePoint*> sorted_;
  double reach_m_ = 0;
  int axis_ = 0;
};

/// The map on an even grid, with x running first.
class MapPicture {
 public:
  MapPicture(const Eigen::AlignedBox2d& area_m, double pixel_m)
      : first_m_(area_m.min()),
        pixel_m_(pixel_m),
        width_(2 + static_cast<std::size_t>(area_m.sizes().x() / pixel_m)),
        height_(2 + static_cast<std::size_t>(area_m.sizes().y() / pixel_m)),
        elevation_m_(width_ * height_, kNan) {}

  void draw(const GroundCell& cell) {
    const Vector2d pixel = ((Vector2d(cell.x_m, cell.y_m) - first_m_) / pixel_m_).array().round();
    if (pixel.minCoeff() < 0 || pixel.x() >= static_cast<double>(width_) ||
        pixel.y() >= static_cast<double>(height_)) {
      return;
    }
    const auto index = static_cast<std::size_t>(pixel.y() * static_cast<double>(width_) + pixel.x());
    elevation_m_[index] = cell.elevation_m;
  }

  /// The cells are in no lattice, so some pixels between two of them are missed.
  void close_gaps() {
    for (const bool along_x : {true, false}) {
      const std::size_t step = along_x ? 1 : width_;
      for (std::size_t index = step; index + step < elevation_m_.size(); ++index) {
        const bool at_side = index % width_ == 0 || index % width_ == width_ - 1;
        if (!std::isnan(elevation_m_[index]) || (along_x && at_side)) continue;
        elevation_m_[index] = (elevation_m_[index - step] + elevation_m_[index + step]) / 2;
      }
    }
  }

  PageJson data() const {
    const auto centres = [&](double first_m, std::size_t count) {
      std::vector<double> places_m(count);
      for (std::size_t index = 0; index < count; ++index)
        places_m[index] = first_m + pixel_m_ * static_cast<double>(index);
      return rounded(places_m);
    };
    return {{"x", centres(first_m_.x(), width_)},
            {"y", centres(first_m_.y(), height_)},
            {"elevation", rounded(elevation_m_)}};
  }

 private:
  Vector2d first_m_;
  double pixel_m_;
  std::size_t width_;
  std::size_t height_;
  std::vector<double> elevation_m_;
};

/// Of the cells from the higher part of the flight, which are the wider; zero if that is unknown.
double usual_cell_m(std::vector<ProfilePoint> points) {
  if (points.empty()) return 0;
  const auto chosen = points.begin() + std::ssize(points) * 3 / 4;
  std::ranges::nth_element(points, chosen, {}, &ProfilePoint::cell_m);
  return chosen->cell_m;
}

PageJson profile_data(const std::vector<ProfilePoint>& points) {
  const auto series = [&](const auto& value_of) {
    std::vector<double> values(points.size());
    std::transform(points.begin(), points.end(), values.begin(), value_of);
    return rounded(values);
  };
  return {{"time", series([](const ProfilePoint& point) { return point.time_s; })},
          {"elevation", series([](const ProfilePoint& point) { return point.below.elevation_m; })},
          {"sigma", series([](const ProfilePoint& point) { return point.below.sigma_m; })},
          {"truth", series([](const ProfilePoint& point) { return point.true_ground_m; })},
          {"drift", series([](const ProfilePoint& point) { return point.climb_error_m; })}};
}

}  // namespace

PageJson map_data(const hdf5::Node& group, const hdf5::Node& map, const Eigen::Isometry3d& page_from_start,
                  TruthReader* world_truth, const PageBudget& budget) {
  std::vector<ProfilePoint> points =
      profile_points(group, page_from_start, world_truth, std::min(budget.series_points, kMostProfilePoints));
  const ProfileFinder finder(points);
  Eigen::AlignedBox2d area_m;
  std::size_t cells = 0;
  for_each_cell(map, page_from_start, [&](const GroundCell& cell) {
    area_m.extend(Vector2d(cell.x_m, cell.y_m));
    finder.offer(cell);
    ++cells;
  });
  if (cells == 0 || !area_m.sizes().allFinite()) return {{"cells", 0}};

  // Cells of a filter that ran away must not shrink the rest to a dot.
  if (world_truth != nullptr && budget.ground_area_m.intersects(area_m)) area_m.clamp(budget.ground_area_m);
  const double pixels =
      std::min(kMostMapPixels / static_cast<double>(budget.terrain_stride), static_cast<double>(cells));
  MapPicture picture(area_m, std::max({usual_cell_m(points), area_m.sizes().maxCoeff() / pixels, 1e-3}));
  for_each_cell(map, page_from_start, [&](const GroundCell& cell) { picture.draw(cell); });
  picture.close_gaps();
  PageJson data = picture.data();
  data["cells"] = cells;
  data["profile"] = profile_data(points);
  return data;
}

}  // namespace lobula
