#include "lobula/estimators/inertial/gate.hpp"

#include <algorithm>
#include <cmath>

namespace lobula::inertial {

// The noise is judged over two seconds, or twenty samples if that is longer.
Gate::Gate(double sigmas, double rate_hz) : sigmas_(sigmas), gain_(1 / std::max(2 * rate_hz, 20.0)) {}

double Gate::ratio(const Innovation& innovation, int rows) const {
  // Fisher's approximation to the chi-square quantile, which is exact for one row.
  return innovation.normalised_square(rows) / square(sigmas_ + std::sqrt(rows - 0.5) - std::sqrt(0.5));
}

void Gate::learn(const Innovation& innovation, int rows) {
  constexpr double kMostSurprise = 10;  // So that a spike counts for little.
  constexpr double kMostFactor = 1e4;
  const double surprise = std::min(innovation.normalised_square(rows) / rows, kMostSurprise);
  excess_ = std::min(excess_ + gain_ * (surprise * noise_factor() - excess_), kMostFactor);
}

}  // namespace lobula::inertial
