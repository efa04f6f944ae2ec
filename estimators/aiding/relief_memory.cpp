#include "lobula/estimators/aiding/relief_memory.hpp"

#include <algorithm>
#include <cmath>

#include "lobula/estimators/core/units.hpp"

namespace lobula::aiding {

void ReliefMemory::add(const ReliefEvidence& evidence) {
  if (!std::isfinite(evidence.power + evidence.chance_variance + evidence.signal + evidence.travel_heights))
    return;
  variance_ = std::max(add_to(near_, setup_.near, evidence), add_to(far_, setup_.far, evidence));
}

double ReliefMemory::suspected_variance(double most_relief) const {
  return std::max(variance_, std::min(far_.variance_beyond(1), square(most_relief)));
}

/// Rises from zero at that many standard deviations of chance, and takes little off what stands well above.
double ReliefMemory::Sums::variance_beyond(double sigmas) const {
  if (!(power > 0 && signal > 0)) return 0;
  return std::max(power - square(sigmas) * chance_variance / power, 0.0) / signal;
}

/// Returns the variance that these sums show.
double ReliefMemory::add_to(Sums& sums, const Span& span, const ReliefEvidence& evidence) const {
  const double gain = evidence.travel_heights / (evidence.travel_heights + span.heights);
  // Beyond a usual speed a look counts for no more, or a moment of wild flow would outweigh all that follows.
  constexpr double kUsualSpeedRadps = 0.5;
  const double weight = 1 / std::max(square(evidence.speed_radps / kUsualSpeedRadps), 1.0);
  sums.power += gain * (weight * evidence.power - sums.power);
  sums.signal += gain * (weight * evidence.signal - sums.signal);
  sums.chance_variance =
      square(1 - gain) * sums.chance_variance + square(gain * weight) * evidence.chance_variance;

  const double variance = sums.variance_beyond(setup_.sigmas);
  if (variance == 0) return 0;
  const double kept = std::min(square(span.most_relief) / variance, 1.0);
  sums.power *= kept;
  sums.chance_variance *= square(kept);
  return kept * variance;
}

}  // namespace lobula::aiding
