#include "lobula/estimators/aiding/tilt.hpp"

#include <algorithm>
#include <cmath>

namespace lobula::aiding {

TiltFilter::TiltFilter(const Sensor& imu, double gravity_mps2)
    : body_from_imu_(imu.mount.body_from_sensor),
      sample_variance_(square(imu.as<ImuSensor>()->accel_sigma_mps2 / gravity_mps2)),
      bias_variance_(square(imu.as<ImuSensor>()->accel_bias_sigma_mps2 / gravity_mps2)),
      gravity_mps2_(gravity_mps2) {}

bool TiltFilter::add(double time_s, const ImuSample& sample) {
  constexpr double kLevellingTimeS = 5;
  const Vector3d rate_radps = body_from_imu_ * sample.gyro_radps;
  const Vector3d force_mps2 = body_from_imu_ * sample.accel_mps2;
  if (!rate_radps.allFinite() || !force_mps2.allFinite()) return false;
  const double step_s = time_s - last_time_s_;
  if (count_ == 0) {
    const double roll_rad = std::atan2(force_mps2.y(), force_mps2.z());
    const double pitch_rad = std::atan2(-force_mps2.x(), force_mps2.tail<2>().norm());
    world_from_body_ = from_roll_pitch_yaw({roll_rad, pitch_rad, 0});
    noise_variance_ = sample_variance_;
  } else if (step_s > 0) {
    const Vector3d mean_radps = sample.interval_s > 0 ? rate_radps : (rate_radps + last_rate_radps_) / 2;
    world_from_body_ *= from_rotation_vector(mean_radps * step_s);
    // A plain mean at first, so that the first sample's noise does not linger.
    const double gain = std::clamp(step_s / kLevellingTimeS, 1 / (count_ + 1), 1.0);
    const Vector3d correction_rad =
        gain / gravity_mps2_ * (world_from_body_ * force_mps2).cross(Vector3d::UnitZ());
    world_from_body_ = (from_rotation_vector(correction_rad) * world_from_body_).normalized();
    recent_correction_rad_ = (1 - gain) * recent_correction_rad_ + correction_rad;
    noise_variance_ = square(1 - gain) * noise_variance_ + square(gain) * sample_variance_;
  } else {
    return false;
  }
  ++count_;
  last_time_s_ = time_s;
  last_rate_radps_ = rate_radps;
  return true;
}

Attitude TiltFilter::attitude() const {
  // Manoeuvres and gyro bias both tilt the estimate by about as much as it has lately been corrected.
  return {world_from_body_, noise_variance_ + bias_variance_ + recent_correction_rad_.squaredNorm() / 2};
}

}  // namespace lobula::aiding
