#include "lobula/estimators/aiding/lasting_misfit.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "lobula/estimators/core/units.hpp"

namespace lobula::aiding {

ReliefEvidence LastingMisfit::add(std::span<const double> residuals, double signal, double travel_heights) {
  constexpr double kLeastGain = 0.05;
  if (!std::isfinite(std::accumulate(residuals.begin(), residuals.end(), signal + travel_heights))) return {};
  // Both are plain means at first.
  const double gain_at_first = looks_ > 0 ? 1 / looks_ : 0;
  const double noise_gain = std::max(gain_at_first, kLeastGain);
  const double mean_gain = std::max(noise_gain, travel_heights / (travel_heights + smoothing_heights_));
  ReliefEvidence evidence{.signal = signal, .travel_heights = travel_heights};
  for (std::size_t index = 0; index < tracks_.size(); ++index) {
    Track& track = tracks_[index];
    const double residual = residuals[index];
    track.noise_variance += noise_gain * (square(residual - track.last) / 2 - track.noise_variance);
    evidence.power += residual * track.mean;
    evidence.chance_variance += track.noise_variance * square(track.mean);
    track.mean += mean_gain * (track.last - track.mean);
    track.last = residual;
  }
  return ++looks_ > 2 ? evidence : ReliefEvidence{};
}

}  // namespace lobula::aiding
