#pragma once

#include "lobula/estimators/core/estimate.hpp"

namespace lobula::vision {

/// The body's motion from one frame to the next.
struct Stride {
  Vector3d travel_m = Vector3d::Zero();  ///< In the level frame that has the heading halfway through.
  double turn_rad = 0;
  /// Errors that are new in each stride.
  double level_variance = 0;
  double climb_variance = 0;
  double turn_variance = 0;
  /// Errors from relief, which stay much the same for `relief_strides` in a row.
  double relief_level_variance = 0;
  double relief_climb_variance = 0;
  double relief_turn_variance = 0;
  double relief_strides = 1;
  /// Errors that last: of the scale as a fraction, and of the travel from a gyro's bias or from coasting.
  double scale_variance = 0;
  double drift_m = 0;
};

/// Sums strides into a path, with its covariance.
class DeadReckoning {
 public:
  DeadReckoning(const Vector3d& start_m, double heading_rad)
      : start_m_(start_m), position_m_(start_m), heading_rad_(heading_rad) {}

  void add(const Stride& stride);
  /// Writes position, distance and attitude as they were halfway through the last stride.
  void describe(const Quaterniond& level_from_body, double tilt_variance, Estimate& estimate) const;

 private:
  Vector3d start_m_;
  Vector3d position_m_;
  double heading_rad_;
  double distance_m_ = 0;
  Stride last_;
  Vector3d last_travel_m_ = Vector3d::Zero();

  Matrix3d covariance_ = Matrix3d::Zero();  ///< Of x, y and heading.
  double climb_variance_ = 0;
  double distance_variance_ = 0;
  double drift_m_ = 0;
};

}  // namespace lobula::vision
