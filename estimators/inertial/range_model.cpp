#include "lobula/estimators/inertial/range_model.hpp"

#include "lobula/estimators/aiding/range_model.hpp"

namespace lobula::inertial {

std::optional<RangeRay> RangeRay::of(const RangeSensor& sensor, const Mount& mount, const State& state,
                                     double slope_variance) {
  constexpr double kLeastCosine = 0.34;  // 70 degrees from the ground's normal.
  const double squared_slope = state.slope.squaredNorm();
  const Vector2d slope = state.slope * squared_slope / (squared_slope + 9 * slope_variance + 1e-30);
  const Vector3d normal = Vector3d(-slope.x(), -slope.y(), 1).normalized();
  const Vector3d axis = state.world_from_body * mount.body_from_sensor.col(2);
  if (-normal.dot(axis) < kLeastCosine) return std::nullopt;
  const Vector3d direction = aiding::answering_ray(sensor, axis, normal);
  const double cosine = -state.up().dot(direction);
  if (cosine < kLeastCosine) return std::nullopt;
  return RangeRay{state.world_from_body * mount.position_m, direction, cosine};
}

Gradient RangeRay::gradient(double range_m) const {
  // The answering ray is the shortest, so its own turning changes nothing.
  Gradient result = Gradient::of(kHeight, 1 / cosine);
  result.shared.segment<2>(kSlope) = -(origin_m + range_m * direction).head<2>() / cosine;
  return result;
}

}  // namespace lobula::inertial
