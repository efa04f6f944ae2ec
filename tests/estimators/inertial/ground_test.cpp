// The relief's model against dense algebra, and the map against a known ground.

#include <gtest/gtest.h>

#include <Eigen/LU>

#include "lobula/estimators/ground/elevation_map.hpp"
#include "lobula/estimators/ground/relief.hpp"

namespace lobula::ground {
namespace {

TEST(Relief, KrigingConditionsOnTheNearestPlaces) {
  const std::vector<Footprint> known{{{9, 9}, 0},      {{0.3, 0}, 0, 0.2}, {{0, 0}, Footprint::kNobody},
                                     {{-0.2, 0.4}, 1}, {{0.5, 0.5}, 2},    {{0, -0.6}, 0, 0.2}};
  const Footprint wanted{{0.1, 0.1}, 0, 0.2};
  const Kriging kriging = krige(known, wanted, 2, false);
  ASSERT_EQ(kriging.index, (std::array{1, 3, 4, 5}));

  const auto covariance = [](const Footprint& one, const Footprint& other) {
    return std::exp(-(one.offset_m - other.offset_m).norm()) * (one.observer + other.observer == 0 ? 1.2 : 1);
  };
  Eigen::Matrix4d among;
  Eigen::Vector4d with_wanted;
  for (int row = 0; row < 4; ++row) {
    with_wanted[row] = covariance(wanted, known[kriging.index[row]]);
    for (int column = 0; column < 4; ++column) {
      among(row, column) = covariance(known[kriging.index[row]], known[kriging.index[column]]);
    }
  }
  const Eigen::Vector4d weights = among.inverse() * with_wanted;
  EXPECT_LT((Eigen::Vector4d(kriging.weight.data()) - weights).norm(), 1e-5);
  EXPECT_NEAR(kriging.variance, 1.2 - weights.dot(with_wanted), 1e-5);
}

TEST(Relief, WithNothingKnownAllIsUnseen) { EXPECT_EQ(krige({}, {}, 1, true).variance, 1); }

double ramp_m(const Vector2d& place_m) { return 0.1 * place_m.x() - 0.05 * place_m.y(); }

/// Exact sightings of the ramp, every 5 cm within a metre of the vehicle.
void survey(ElevationMap& map, const Vector3d& vehicle_m) {
  for (int point = 0; point < 41 * 41; ++point) {
    const Vector2d offset_m = 0.05 * Eigen::Vector2i(point % 41 - 20, point / 41 - 20).cast<double>();
    const Vector3d sight_m(offset_m.x(), offset_m.y(),
                           ramp_m(vehicle_m.head<2>() + offset_m) - vehicle_m.z());
    map.add({Vector3d::Zero(), sight_m.normalized(), 1 / sight_m.norm(), 1e-8, 1});
  }
}

TEST(ElevationMap, KeepsTheGroundInPlaceThroughLongWaysAndClimbs) {
  ElevationMap map;
  std::vector<GroundCell> cells;
  Vector3d vehicle_m(0, 0, 2);
  for (int step = 0; step < 150; ++step) {
    const Vector3d way_m(-0.2, 0.1, step < 75 ? 0.02 : -0.06);
    vehicle_m += way_m;
    const double height_m = vehicle_m.z() - ramp_m(vehicle_m.head<2>());
    map.move(way_m, 0, 0.1, height_m, {vehicle_m, 0});
    for (const GroundCell& cell : map.take_finished()) cells.push_back(cell);
    survey(map, vehicle_m);
    ASSERT_NEAR(map.elevation_at(Vector2d::Zero(), 0.01).value().elevation_m, -height_m, 0.02) << step;
  }
  ASSERT_GT(cells.size(), 1000);
  for (const GroundCell& cell : cells) ASSERT_NEAR(cell.elevation_m, ramp_m({cell.x_m, cell.y_m}), 0.04);
}

TEST(ElevationMap, ScalesAboutTheVehicleAndGivesNoCellsWithoutAScale) {
  ElevationMap map;
  map.move(Vector3d::Zero(), 0, 0, 2, {});
  survey(map, {0, 0, 2});
  map.rescale(1.5);
  EXPECT_NEAR(map.elevation_at({0.9, 0}, 0.01).value().elevation_m, 1.5 * (0.06 - 2), 0.01);
  EXPECT_FALSE(map.elevation_at({3.5, 0}, 0.01));
  EXPECT_TRUE(map.cells({}).empty());
  EXPECT_FALSE(map.cells({Vector3d::Zero(), 0}).empty());
}

}  // namespace
}  // namespace lobula::ground
