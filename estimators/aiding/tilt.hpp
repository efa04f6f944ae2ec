#pragma once

#include "lobula/estimators/core/rig.hpp"
#include "lobula/estimators/core/sample.hpp"

namespace lobula::aiding {

struct Attitude {
  Quaterniond world_from_body = Quaterniond::Identity();
  double tilt_variance = 0;  ///< About each level axis.
};

/// Integrates the gyro, and leans slowly toward the accelerometer's vertical. Heading starts at zero.
class TiltFilter {
 public:
  TiltFilter(const Sensor& imu, double gravity_mps2);
  /// Whether the sample was taken.
  bool add(double time_s, const ImuSample& sample);
  Attitude attitude() const;

 private:
  Matrix3d body_from_imu_;
  double sample_variance_;
  double bias_variance_;
  double gravity_mps2_;

  Quaterniond world_from_body_ = Quaterniond::Identity();
  Vector3d last_rate_radps_ = Vector3d::Zero();
  Vector3d recent_correction_rad_ = Vector3d::Zero();
  double noise_variance_ = 0;
  double last_time_s_ = 0;
  double count_ = 0;
};

}  // namespace lobula::aiding
