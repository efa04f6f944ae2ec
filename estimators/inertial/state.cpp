#include "lobula/estimators/inertial/state.hpp"

#include <algorithm>

namespace lobula::inertial {

State corrected(const State& state, const SharedErrors& error) {
  constexpr double kSteepest = 3;  // Keeps the ground from becoming a wall.
  const Quaterniond turn = from_rotation_vector(error.segment<3>(kAttitude));
  const Vector2d slope = state.slope + error.segment<2>(kSlope);
  const Vector3d up = turn * Vector3d(-slope.x(), -slope.y(), 1);
  const double rise = std::max(up.z(), up.head<2>().norm() / kSteepest);
  return {.velocity_mps = turn * (state.velocity_mps + error.segment<3>(kVelocity)),
          .height_m = (state.height_m + error[kHeight]) / rise,
          .slope = -up.head<2>() / rise,
          .gyro_bias_radps = state.gyro_bias_radps + error.segment<3>(kGyroBias),
          .accel_bias_mps2 = state.accel_bias_mps2 + error.segment<3>(kAccelBias),
          .world_from_body = (turn * state.world_from_body).normalized(),
          .position_m = state.position_m + error.segment<3>(kPosition),
          .distance_m = state.distance_m + error[kDistance],
          .map_scale = state.map_scale + error[kMapScale]};
}

Eigen::Matrix<double, 2, 3> slope_by_rotation(const Vector2d& slope) {
  const double x = slope.x();
  const double y = slope.y();
  Eigen::Matrix<double, 2, 3> jacobian;
  jacobian << x * y, -1 - x * x, -y, 1 + y * y, -x * y, x;
  return jacobian;
}

Vector3d height_by_rotation(const State& state) {
  return state.height_m * Vector3d(state.slope.y(), -state.slope.x(), 0);
}

Vector3d level_forward(const Matrix3d& world_from_body) {
  return Vector3d(world_from_body(0, 0), world_from_body(1, 0), 0).normalized();
}

}  // namespace lobula::inertial
