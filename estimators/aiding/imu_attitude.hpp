#pragma once

#include "lobula/estimators/aiding/gyro_history.hpp"
#include "lobula/estimators/aiding/tilt.hpp"

namespace lobula::aiding {

/// How the body has lately turned and leant, by its IMU. Without one, the body is level and does not turn.
class ImuAttitude {
 public:
  /// `imu` may be null. It remembers `memory_s`.
  ImuAttitude(const Sensor* imu, double gravity_mps2, double memory_s);

  void add(double time_s, ImuSample sample);
  /// Whether the gyro has spoken near this time.
  bool covers(double time_s) const { return gyro_.gap_s(time_s) <= patience_s_; }
  /// As GyroHistory's.
  Quaterniond gyro_from_body(double time_s) const { return gyro_.gyro_from_body(time_s, patience_s_); }
  /// Roll and pitch, with a yaw of zero.
  Quaterniond level_from_body(double time_s) const;
  double tilt_variance() const;
  /// Of the mean rate over an interval, along each axis: white noise and bias.
  double rate_variance(double interval_s) const;
  double bias_variance() const { return square(model_.gyro_bias_sigma_radps); }

 private:
  ImuSensor model_;
  Vector3d level_force_mps2_ = Vector3d::Zero();  ///< What a level IMU at rest would read.
  double period_s_ = 0;
  double patience_s_ = 0;
  std::optional<TiltFilter> tilt_;
  GyroHistory gyro_{1};
};

}  // namespace lobula::aiding
