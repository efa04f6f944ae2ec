#pragma once

#include "lobula/sim/terrain/terrain.hpp"
#include "lobula/tools/run/run_types.hpp"

namespace lobula {

/// An estimator's error bound, given only where its assumptions held in this flight.
class CheckedBound {
 public:
  /// The terrain must outlive it.
  CheckedBound(std::unique_ptr<ErrorBound> bound, const Terrain& terrain, bool of_height);

  /// Call it after the estimator's step, with the estimate of that step or null. An instant counts while the
  /// newest estimate is valid and scored, so that the bound covers the same time as the error beside it.
  void add(const TruthState& truth, const Estimate* estimate, double scored_from_s);
  /// Adds the bounds to a summary that holds the errors; or NaN, and the reason.
  void report(EstimatorSummary& summary) const;

 private:
  void probe_ground(const TruthState& truth);
  /// Empty if there is none.
  std::string_view objection_to(const ErrorBound::Result& bound, const Metrics& errors) const;

  std::unique_ptr<ErrorBound> bound_;
  const Terrain* terrain_;
  bool of_height_;
  bool counts_ = false;
  double instants_ = 0;
  double height_sum_m2_ = 0;
  double estimates_ = 0;
  double stated_height_sum_m2_ = 0;
  double stated_velocity_sum_m2ps2_ = 0;
  double next_probe_s_ = -kInfinity;
  double probes_ = 0;
  double relief_square_sum_ = 0;  ///< Of the ground's distance from its tangent plane, in flying heights.
};

}  // namespace lobula
