#pragma once

#include "lobula/estimators/inertial/motion.hpp"

namespace lobula::inertial {

/// The vehicle as a sample saw it: at its instant, or in the middle of its interval.
struct Moment {
  State state;
  Vector3d rate_radps = Vector3d::Zero();  ///< The mean over the interval, without the bias.
  double rate_variance = 0;
  double age_s = 0;
};

/// Takes `present`, the state at the end of the newest span, back to a late sample. Nothing if its interval
/// is no longer held.
std::optional<Moment> recall(const aiding::GyroHistory& history, const State& present,
                             const Platform& platform, double end_s, double interval_s);

}  // namespace lobula::inertial
