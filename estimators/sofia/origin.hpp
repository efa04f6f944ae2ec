#pragma once

#include "lobula/estimators/core/geometry.hpp"
#include "lobula/estimators/core/units.hpp"

namespace lobula::sofia {

/// Where a run of the filter begins, and how well that is known.
struct Origin {
  double time_s = kNan;
  double speed_mps = 0;
  Vector3d position_m = Vector3d::Zero();
  Matrix3d position_covariance = Matrix3d::Zero();
  double heading_rad = 0;
  double heading_variance = 0;
  double distance_m = 0;
  double distance_variance = 0;
  double flow_integral_rad = 0;

  /// The same place, known less well at a later time.
  Origin left_until(double later_s) const {
    constexpr double kUnknownSpeedMps = 1;
    constexpr double kUnknownTurnRadps = 0.3;
    const double lost_s = later_s - time_s;
    const double lost_variance = square((speed_mps + kUnknownSpeedMps) * lost_s);
    Origin later = *this;
    later.time_s = later_s;
    later.position_covariance.diagonal().array() += lost_variance;
    later.distance_variance += lost_variance;
    later.heading_variance += square(kUnknownTurnRadps * lost_s);
    return later;
  }
};

}  // namespace lobula::sofia
