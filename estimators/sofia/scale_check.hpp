#pragma once

#include <optional>

#include "lobula/estimators/sofia/flow_check.hpp"

namespace lobula::sofia {

/// Finds a filter that is sure of a wrong height, as it can be after a step in the ground, a wild first guess
/// or a fault. Divergence times the estimated height is a rate of climb, which must swing as the
/// accelerometer's.
class ScaleCheck {
 public:
  /// The specific force along the vertical, less gravity, over `duration_s`.
  void add_acceleration(double accel_mps2, double duration_s) { impulse_mps_ += accel_mps2 * duration_s; }
  /// The height that the swings show, once it has plainly been twice or half of `height_m` for a while.
  std::optional<double> contradict(const FlowCheck::Look& look, double height_m);

 private:
  /// Sums changes of the rate of climb, and lets go of a bias and of the start.
  struct Swing {
    double add(double change_mps, double duration_s);

    double sum_mps = 0;
    double mean_mps = 0;
  };

  double impulse_mps_ = 0;
  double impulse_before_mps_ = 0;
  std::optional<double> divergence_before_radps_;
  Swing felt_;
  Swing seen_;
  double felt_power_ = 0;
  double seen_power_ = 0;
  double product_ = 0;
  double age_s_ = 0;
  double contradicted_s_ = 0;
};

}  // namespace lobula::sofia
