#include "lobula/estimators/aiding/range_track.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace lobula::aiding {

bool RangeTrack::add(const RangeReading& reading) {
  constexpr double kLeastSigmaM = 0.0035;
  if (!std::isfinite(reading.range_m) || !(reading.time_s > seen_.time_s)) return false;
  const RangeReading before = std::exchange(seen_, reading);
  if (!std::isnan(taken_.range_m)) {
    const double elapsed_s = reading.time_s - taken_.time_s;
    const double change_m = reading.range_m - taken_.range_m;
    const double drift_mps = slack_.climb_mps + slack_.relative_hz * taken_.range_m;
    const double variance = square(std::sqrt(variance_) + kLeastSigmaM);
    const bool inside = std::min(std::abs(change_m), std::abs(change_m - rate_mps_ * elapsed_s)) <=
                        6 * std::sqrt(variance) + drift_mps * elapsed_s;
    if (!inside && !gate_.confirms_step(reading.time_s, change_m, variance, drift_mps)) return false;
    const RangeReading& from = inside ? taken_ : before;
    rate_mps_ = (reading.range_m - from.range_m) / (reading.time_s - from.time_s);
  }
  taken_ = reading;
  gate_.accept(reading.time_s);
  return true;
}

}  // namespace lobula::aiding
