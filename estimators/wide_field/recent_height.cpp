#include "lobula/estimators/wide_field/recent_height.hpp"

#include <algorithm>
#include <cmath>

namespace lobula::wide_field {

void RecentHeight::review(double time_s, const Vector3d& up, double inflation, bool over_relief,
                          Estimate& estimate) {
  constexpr double kMemoryS = 4;
  constexpr double kMostSigmas = 3;         // Beyond this, the ground has stepped.
  constexpr double kChanceInflation = 1.1;  // What nominal noise gives on average.
  const double inverse = 1 / estimate.height_m;
  double variance = estimate.height_variance * square(square(inverse));
  const Vector3d scaled_velocity = inverse * estimate.velocity_body_mps;
  if (!(variance > 0) || !std::isfinite(variance + inflation + scaled_velocity.sum())) return;

  const double step_s = std::min(time_s - time_s_, kMemoryS);
  time_s_ = time_s;
  const double kept = 1 - step_s / kMemoryS;

  frames_ = kept * frames_ + 1;
  log_inflation_ += (std::log(inflation) - log_inflation_) / frames_;
  const double luck = std::max(std::exp(log_inflation_) / (kChanceInflation * inflation), 1.0);
  variance *= luck;
  estimate.height_variance *= luck;
  estimate.velocity_covariance *= luck;

  information_ = kept * information_ + 1 / variance;
  inverse_height_ *= std::clamp(1 - up.dot(scaled_velocity) * step_s, 0.5, 2.0);
  inverse_height_ += (inverse - inverse_height_) / (variance * information_);

  // The error is that of the inverse, times the estimated height, times the true one.
  const double sigma = std::sqrt(variance);
  const double likely_inverse = std::max(
      std::clamp(inverse_height_, inverse - kMostSigmas * sigma, inverse - (over_relief ? sigma : 0)),
      inverse / 100);
  if (!(inverse > 0 && likely_inverse < inverse)) return;
  const double added = (square(inverse / likely_inverse) - 1) * estimate.height_variance;
  estimate.height_variance += added;
  estimate.velocity_covariance += added * scaled_velocity * scaled_velocity.transpose();
}

}  // namespace lobula::wide_field
