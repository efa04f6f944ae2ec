#pragma once

#include <span>
#include <vector>

#include "lobula/estimators/aiding/relief_memory.hpp"

namespace lobula::aiding {

/// Tells relief from noise in a series of residuals: relief lasts from one look to the next, and noise of any
/// size does not. Each look is multiplied with a mean of earlier ones.
class LastingMisfit {
 public:
  /// For `size` residuals a look, whose mean is taken over `smoothing_heights` of travel.
  LastingMisfit(std::size_t size, double smoothing_heights)
      : tracks_(size), smoothing_heights_(smoothing_heights) {}

  /// A residual that is missing is zero. `signal` and `travel_heights` are as in ReliefEvidence.
  ReliefEvidence add(std::span<const double> residuals, double signal, double travel_heights);

 private:
  struct Track {
    double last = 0;
    double mean = 0;  ///< Without the last, which may share an interpolated frame with the next.
    double noise_variance = 0;
  };

  std::vector<Track> tracks_;
  double smoothing_heights_;
  double looks_ = 0;
};

}  // namespace lobula::aiding
