#include "lobula/estimators/aiding/imu_attitude.hpp"

namespace lobula::aiding {

ImuAttitude::ImuAttitude(const Sensor* imu, double gravity_mps2, double memory_s) {
  if (imu == nullptr) return;
  model_ = *imu->as<ImuSensor>();
  level_force_mps2_ = gravity_mps2 * imu->mount.body_from_sensor.row(2).transpose();
  period_s_ = period_of(*imu);
  patience_s_ = std::max(0.1, 3 * period_s_ + imu->latency_s);
  tilt_.emplace(*imu, gravity_mps2);
  gyro_ = GyroHistory(*imu, memory_s);
}

void ImuAttitude::add(double time_s, ImuSample sample) {
  // With a gyro alone, the body is taken to be level on average.
  if (!model_.has_accelerometer || !sample.accel_mps2.allFinite()) sample.accel_mps2 = level_force_mps2_;
  if (tilt_ && tilt_->add(time_s, sample)) gyro_.add(time_s, sample);
}

Quaterniond ImuAttitude::level_from_body(double time_s) const {
  if (!tilt_ || !covers(time_s)) return Quaterniond::Identity();
  const Vector3d angles_rad =
      roll_pitch_yaw(tilt_->attitude().world_from_body * gyro_from_body(gyro_.newest().end_s).conjugate() *
                     gyro_from_body(time_s));
  return from_roll_pitch_yaw({angles_rad.x(), angles_rad.y(), 0});
}

double ImuAttitude::tilt_variance() const {
  constexpr double kUnsensedTiltRad = radians(3);
  constexpr double kLeastTiltRad = radians(0.01);
  if (!tilt_ || gyro_.empty() || !model_.has_accelerometer) return square(kUnsensedTiltRad);
  return tilt_->attitude().tilt_variance + square(kLeastTiltRad);
}

double ImuAttitude::rate_variance(double interval_s) const {
  return square(model_.gyro_sigma_radps) * std::min(period_s_ / interval_s, 1.0) + bias_variance();
}

}  // namespace lobula::aiding
