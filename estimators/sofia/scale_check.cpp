#include "lobula/estimators/sofia/scale_check.hpp"

#include <cmath>
#include <utility>

namespace lobula::sofia {

double ScaleCheck::Swing::add(double change_mps, double duration_s) {
  constexpr double kLeakS = 1.5;
  const double gain = duration_s / (duration_s + kLeakS);
  sum_mps = (1 - gain) * (sum_mps + change_mps);
  mean_mps += gain * (sum_mps - mean_mps);
  return sum_mps - mean_mps;
}

std::optional<double> ScaleCheck::contradict(const FlowCheck::Look& look, double height_m) {
  constexpr double kMemoryS = 3;
  constexpr double kProofS = 3;
  constexpr double kLeastCorrelation = 0.7;
  constexpr double kLeastSwingMps = 0.05;
  constexpr double kWrongRatio = 2;
  constexpr double kLongestLookS = 1;

  // The divergences are means over two looks, so their difference spans half of each.
  const double impulse_mps = std::exchange(impulse_mps_, 0);
  const double felt_change_mps = (impulse_mps + std::exchange(impulse_before_mps_, impulse_mps)) / 2;
  const std::optional<double> before_radps = std::exchange(divergence_before_radps_, look.divergence_radps);
  age_s_ += look.duration_s;
  if (!before_radps || look.duration_s > kLongestLookS) return std::nullopt;
  // With the divergence y, dy/dt + y^2 is the acceleration over the height.
  const double seen_change_mps = height_m * (look.divergence_radps - *before_radps +
                                             look.divergence_radps * *before_radps * look.duration_s);
  const double felt_mps = felt_.add(felt_change_mps, look.duration_s);
  const double seen_mps = seen_.add(seen_change_mps, look.duration_s);

  if (age_s_ < kProofS) return std::nullopt;  // A filter that has just started gets its own chance first.

  const double gain = look.duration_s / (look.duration_s + kMemoryS);
  felt_power_ += gain * (square(felt_mps) - felt_power_);
  seen_power_ += gain * (square(seen_mps) - seen_power_);
  product_ += gain * (felt_mps * seen_mps - product_);
  const double ratio = product_ / felt_power_;
  const bool contradicts = felt_power_ > square(kLeastSwingMps) &&
                           product_ > kLeastCorrelation * std::sqrt(felt_power_ * seen_power_) &&
                           (ratio > kWrongRatio || ratio < 1 / kWrongRatio);
  contradicted_s_ = contradicts ? contradicted_s_ + look.duration_s : 0;
  return contradicted_s_ > kProofS ? std::optional(height_m / ratio) : std::nullopt;
}

}  // namespace lobula::sofia
