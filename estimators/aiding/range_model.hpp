#pragma once

// What a range sensor measures: the nearest ground in its cone answers.

#include "lobula/estimators/core/rig.hpp"

namespace lobula::aiding {

/// Whether a reading is a distance. Many sensors report an end of their reach, or zero, for no echo.
inline bool within_reach(const RangeSensor& sensor, double range_m) {
  return range_m > sensor.min_range_m && range_m < sensor.max_range_m;
}

/// The direction in which a plane answers: against its upward `normal` if the beam covers that, else along
/// the beam's nearest edge. All three are unit vectors in one frame.
Vector3d answering_ray(const RangeSensor& sensor, const Vector3d& axis, const Vector3d& normal);

/// The distance from the body's origin to the plane that gave this reading. `normal_body` is the plane's
/// upward normal in body axes.
double clearance_from_range_m(const RangeSensor& sensor, const Mount& mount, const Vector3d& normal_body,
                              double range_m);

}  // namespace lobula::aiding
