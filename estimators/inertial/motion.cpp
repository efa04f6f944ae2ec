#include "lobula/estimators/inertial/motion.hpp"

#include <algorithm>

namespace lobula::inertial {

Diffusion Diffusion::of(const ImuSensor& imu, double rate_hz) {
  return {.velocity = square(imu.accel_sigma_mps2) / rate_hz,
          .attitude = square(imu.gyro_sigma_radps) / rate_hz,
          .accel_bias = square(imu.accel_bias_walk_mps2),
          .gyro_bias = square(imu.gyro_bias_walk_radps)};
}

Vector3d advance(State& state, const ImuStep& step, const Platform& platform) {
  const Vector3d rate_radps = step.gyro_radps - state.gyro_bias_radps;
  const Quaterniond half_turn = from_rotation_vector(rate_radps * (step.duration_s / 2));
  const Quaterniond midway = state.world_from_body * half_turn;
  const Matrix3d world_from_body = midway.toRotationMatrix();
  Vector3d acceleration_mps2 = world_from_body * (step.accel_mps2 - state.accel_bias_mps2);
  acceleration_mps2.z() -= platform.gravity_mps2;

  const Vector3d mean_velocity_mps = state.velocity_mps + acceleration_mps2 * (step.duration_s / 2);
  const Vector3d origin_velocity_mps =
      mean_velocity_mps - world_from_body * rate_radps.cross(platform.imu_position_m);
  state.position_m += mean_velocity_mps * step.duration_s;
  state.height_m += state.up().dot(mean_velocity_mps) * step.duration_s;
  state.distance_m += level_forward(world_from_body).dot(origin_velocity_mps) * step.duration_s;
  state.velocity_mps += acceleration_mps2 * step.duration_s;
  state.world_from_body = (midway * half_turn).normalized();
  return acceleration_mps2;
}

ErrorMap transition(const State& state, double duration_s, double gravity_mps2) {
  const Matrix3d world_from_body = state.world_from_body.toRotationMatrix();
  const Vector3d& velocity = state.velocity_mps;
  const Vector3d up = state.up();
  const Vector3d forward = level_forward(world_from_body);
  const Vector3d left(-forward.y(), forward.x(), 0);
  const double tan_pitch = world_from_body(2, 0) / std::max(forward.dot(world_from_body.col(0)), 0.1);
  const Vector3d forward_speed_by_attitude =
      velocity.cross(forward) + velocity.dot(left) * (Vector3d::UnitZ() - tan_pitch * forward);
  const Matrix3d by_bias = -duration_s * world_from_body;

  // Each error is moved before those that drive it. The height takes the mean of the velocity errors
  // before and after, since scale is read from how the two differ.
  ErrorMap map;
  map.add_block(kDistance, kVelocity, duration_s * forward.transpose());
  map.add_block(kDistance, kAttitude, duration_s * forward_speed_by_attitude.transpose());
  for (int axis = 0; axis < 3; ++axis) map.add(kPosition + axis, kVelocity + axis, duration_s);
  map.add_block(kPosition, kAttitude, cross_matrix(-duration_s * velocity));
  map.add_block(kHeight, kSlope, -duration_s * velocity.head<2>().transpose());
  map.add_block(kHeight, kVelocity, duration_s / 2 * up.transpose());
  map.add(kVelocity, kAttitude + 1, gravity_mps2 * duration_s);
  map.add(kVelocity + 1, kAttitude, -gravity_mps2 * duration_s);
  map.add_block(kVelocity, kAccelBias, by_bias);
  map.add_block(kVelocity, kGyroBias, (cross_matrix(velocity) * by_bias).eval());
  map.add_block(kHeight, kVelocity, duration_s / 2 * up.transpose());
  map.add_block(kHeight, kGyroBias, (-height_by_rotation(state).transpose() * by_bias).eval());
  map.add_block(kSlope, kGyroBias, (-slope_by_rotation(state.slope) * by_bias).eval());
  map.add_block(kAttitude, kGyroBias, by_bias);
  return map;
}

void add_diffusion(Eigen::MatrixXd& covariance, const State& state, const Diffusion& diffusion,
                   double duration_s) {
  // The gyro's noise turns the body but not the velocity or the ground, whose errors must undo the turn.
  constexpr int kCount = 9;
  constexpr std::array<int, kCount> kTurned = {kVelocity,  kVelocity + 1, kVelocity + 2, kHeight,      kSlope,
                                               kSlope + 1, kAttitude,     kAttitude + 1, kAttitude + 2};
  Eigen::Matrix<double, 3, kCount> by_turn;
  by_turn.leftCols<3>() = cross_matrix(-state.velocity_mps);
  by_turn.col(3) = -height_by_rotation(state);
  by_turn.middleCols<2>(4) = -slope_by_rotation(state.slope).transpose();
  by_turn.rightCols<3>().setIdentity();
  by_turn.row(2) *= diffusion.heading_share;
  const double turn_variance = diffusion.attitude * duration_s;
  for (int column = 0; column < kCount; ++column) {
    for (int row = 0; row < kCount; ++row) {
      covariance(kTurned[row], kTurned[column]) += turn_variance * by_turn.col(row).dot(by_turn.col(column));
    }
  }
  for (int axis = 0; axis < 3; ++axis) {
    covariance(kVelocity + axis, kVelocity + axis) += diffusion.velocity * duration_s;
    covariance(kAccelBias + axis, kAccelBias + axis) += diffusion.accel_bias * duration_s;
    covariance(kGyroBias + axis, kGyroBias + axis) += diffusion.gyro_bias * duration_s;
  }
}

void set_prior(Eigen::MatrixXd& covariance, const State& state, const Prior& prior, const ImuSensor& imu) {
  SharedErrors sigma = SharedErrors::Zero();
  sigma.segment<3>(kVelocity) = Vector3d(prior.level_speed_mps, prior.level_speed_mps, prior.climb_mps);
  sigma[kHeight] = prior.height_m;
  sigma.segment<2>(kSlope).setConstant(prior.slope);
  sigma.segment<3>(kGyroBias).setConstant(imu.gyro_bias_sigma_radps);
  sigma.segment<3>(kAccelBias).setConstant(imu.accel_bias_sigma_mps2);
  sigma.segment<2>(kAttitude).setConstant(prior.tilt_rad);
  covariance.setZero();
  covariance.diagonal().head<kSharedStates>() = sigma.cwiseAbs2();

  // The slope's prior is about the true vertical, not the body's idea of it.
  ErrorMap to_errors;
  to_errors.add_block(kSlope, kAttitude, -slope_by_rotation(state.slope));
  to_errors.transform(covariance);
}

}  // namespace lobula::inertial
