#pragma once

// How the state and its errors move between measurements.

#include "lobula/estimators/aiding/gyro_history.hpp"
#include "lobula/estimators/inertial/kalman.hpp"

namespace lobula::inertial {

using aiding::ImuSpan;
using aiding::ImuStep;
using aiding::kSameInstantS;

/// What the motion depends on besides the IMU's samples.
struct Platform {
  double gravity_mps2 = 0;
  Vector3d imu_position_m = Vector3d::Zero();
};

/// The variance that each quantity gains in a second.
struct Diffusion {
  double velocity = 0;
  double attitude = 0;
  double accel_bias = 0;
  double gyro_bias = 0;
  double heading_share = 1;  ///< Of the turn about the vertical, against those about level axes.

  static Diffusion of(const ImuSensor& imu, double rate_hz);
};

/// Returns the acceleration, in world axes.
Vector3d advance(State& state, const ImuStep& step, const Platform& platform);

/// Maps the errors to those `duration_s` later. It does not depend on the IMU's readings.
ErrorMap transition(const State& state, double duration_s, double gravity_mps2);

void add_diffusion(Eigen::MatrixXd& covariance, const State& state, const Diffusion& diffusion,
                   double duration_s);

/// Standard deviations before the first measurement. Heading, position and distance start exact.
struct Prior {
  double level_speed_mps = 0;
  double climb_mps = 0;
  double height_m = 0;
  double slope = 0;
  double tilt_rad = 0;
};

void set_prior(Eigen::MatrixXd& covariance, const State& state, const Prior& prior, const ImuSensor& imu);

}  // namespace lobula::inertial
