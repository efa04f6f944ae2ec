#include "lobula/tools/run/consistency.hpp"

#include <algorithm>
#include <cmath>

namespace lobula {

bool NormalisedError::is_wrong() const {
  // By degrees of freedom, the chi-square quantiles that are passed with a probability of 5.733e-7.
  constexpr std::array kFiveSigmasSquared{0.0, 25.0, 28.7437, 31.8121};
  return misses_exact_claim || !(sigmas.squaredNorm() <= kFiveSigmasSquared[degrees_of_freedom]);
}

NormalisedError normalise(Vector3d error, Matrix3d covariance, int axes) {
  // In SI units. Flow is single precision, so an estimate from exact sensors is off by about this much.
  constexpr double kResolution = 1e-5;
  constexpr double kRoundingShare = 1e-12;
  const Vector3d stated = covariance.diagonal();
  NormalisedError result;
  // Cholesky's elimination: each axis is judged given those before it.
  for (int axis = 0; axis < axes; ++axis) {
    const double variance = covariance(axis, axis);
    if (!std::isfinite(error[axis]) || !std::isfinite(variance)) continue;
    if (variance <= std::max(square(kResolution / 5), kRoundingShare * stated[axis])) {
      const double allowed = std::max(kResolution, 5 * std::sqrt(std::max(variance, 0.0)));
      result.misses_exact_claim = result.misses_exact_claim || std::abs(error[axis]) > allowed;
      continue;
    }
    result.sigmas[axis] = error[axis] / std::sqrt(variance);
    ++result.degrees_of_freedom;
    for (int later = axis + 1; later < axes; ++later) {
      const double gain = covariance(later, axis) / variance;
      error[later] -= gain * error[axis];
      covariance.row(later) -= gain * covariance.row(axis);
    }
  }
  return result;
}

double honest_nees_limit(double draws, Evidence evidence) {
  // Wilson and Hilferty's cube root.
  const double normal_quantile = evidence == Evidence::once_in_2000 ? 3.29 : 1.96;
  const double variance = 2 / (9 * draws);
  return std::pow(1 - variance + normal_quantile * std::sqrt(variance), 3);
}

void ConsistencyScore::add(double time_s, const NormalisedError& error, bool wrong) {
  if (wrong && !wrong_since_s_) wrong_since_s_ = time_s;
  if (wrong_since_s_) {
    if (!longest_wrong_ || time_s - *wrong_since_s_ > longest_wrong_->to_s - longest_wrong_->from_s)
      longest_wrong_ = {{}, *wrong_since_s_, time_s};
    if (!wrong) wrong_since_s_.reset();
  }
  claims_ += wrong || error.degrees_of_freedom > 0 ? 1 : 0;
  wrong_claims_ += wrong ? 1 : 0;
  if (error.degrees_of_freedom == 0) return;
  square_sum_ += error.sigmas.squaredNorm();
  degrees_of_freedom_ += error.degrees_of_freedom;
  keep(error.sigmas);
}

void ConsistencyScore::keep(const Vector3d& sigmas) {
  if (offered_++ % stride_ != 0) return;
  if (kept_count_ == kMostKept) {
    kept_count_ /= 2;
    stride_ *= 2;
    for (std::size_t index = 0; index < kept_count_; ++index) kept_[index] = kept_[2 * index];
  }
  kept_[kept_count_++] = {sigmas.x(), sigmas.y(), sigmas.z()};
}

/// Satterthwaite's count, from the errors' own autocovariance. Their mean stays in, so an offset or a drift
/// is one draw however often it is sampled.
double ConsistencyScore::independent_draws() const {
  const auto count = static_cast<double>(kept_count_);
  double power = 0;
  double spread = 0;
  for (std::size_t axis = 0; axis < 3; ++axis) {
    for (std::size_t lag = 0; lag < kept_count_; ++lag) {
      double sum = 0;
      for (std::size_t index = lag; index < kept_count_; ++index)
        sum += kept_[index][axis] * kept_[index - lag][axis];
      if (lag == 0) power += sum;
      spread += (lag == 0 ? 1 : 2) * square(sum) / (count - static_cast<double>(lag));
    }
  }
  return std::fmax(square(power) / spread, 1);
}

bool ConsistencyScore::is_overconfident(Evidence evidence) const {
  constexpr double kMostWrongShare = 0.02;
  constexpr double kHarmlessNees = 2;  // The errors are 1.4 times what is stated.
  if (static_cast<double>(wrong_claims_) > kMostWrongShare * static_cast<double>(claims_)) return true;
  return nees() > kHarmlessNees && nees() > honest_nees_limit(independent_draws(), evidence);
}

}  // namespace lobula
