#pragma once

// What a range sensor says about the state.

#include <optional>

#include "lobula/estimators/core/rig.hpp"
#include "lobula/estimators/inertial/kalman.hpp"

namespace lobula::inertial {

/// The ray of a beam that the datum answers, in world axes and from the IMU.
struct RangeRay {
  Vector3d origin_m;
  Vector3d direction;
  double cosine;  ///< The ray's length is the drop to the ground over this.

  /// `mount` is given from the IMU. A slope that does not stand out from its error is not followed. Nothing
  /// if the beam does not meet the ground steeply.
  static std::optional<RangeRay> of(const RangeSensor& sensor, const Mount& mount, const State& state,
                                    double slope_variance = 0);

  double range_m(const State& state, double relief_m) const {
    return (state.height_m + state.up().dot(origin_m) - relief_m) / cosine;
  }
  /// By the datum. That by the relief is the height's, with the sign turned.
  Gradient gradient(double range_m) const;
};

}  // namespace lobula::inertial
