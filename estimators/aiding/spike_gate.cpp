#include "lobula/estimators/aiding/spike_gate.hpp"

#include <algorithm>
#include <cmath>

#include "lobula/estimators/aiding/timing.hpp"

namespace lobula::aiding {

void SpikeGate::accept(double time_s) {
  outliers_ = 0;
  last_s_ = time_s;
  last_m_ = trend_mps_ = 0;
}

bool SpikeGate::confirms_step(double time_s, double residual_m, double variance, double drift_mps) {
  const double elapsed_s = std::max(time_s - last_s_, kSameInstantS);
  const double change_m = residual_m - last_m_;
  const double allowed_m = 4 * std::sqrt(2 * variance) + drift_mps * elapsed_s;
  if (outliers_ == 0 ||
      std::min(std::abs(change_m), std::abs(change_m - trend_mps_ * elapsed_s)) > allowed_m) {
    outliers_ = 0;
    first_s_ = time_s;
  }
  last_s_ = time_s;
  last_m_ = residual_m;
  trend_mps_ = change_m / elapsed_s;
  return ++outliers_ >= proof_.readings && time_s - first_s_ > proof_.span_s - kSameInstantS;
}

}  // namespace lobula::aiding
