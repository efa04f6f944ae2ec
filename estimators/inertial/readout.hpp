#pragma once

#include "lobula/estimators/core/estimate.hpp"
#include "lobula/estimators/inertial/filter.hpp"

namespace lobula::inertial {

/// The vertical distance from the body origin to the datum, and its derivative by the errors.
struct DatumHeight {
  double height_m;
  Gradient gradient;

  DatumHeight(const State& state, const Platform& platform);
};

/// Fills in every quantity and covariance, for the body origin. Leaves status and channels alone.
/// The height is that which the observer of `below_like` would see straight below.
void read_out(const Filter& filter, const ground::Footprint& below_like, Estimate& estimate);

}  // namespace lobula::inertial
