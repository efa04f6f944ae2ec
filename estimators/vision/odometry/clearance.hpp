#pragma once

#include "lobula/estimators/aiding/spike_gate.hpp"

namespace lobula::vision {

/// The camera's height over the ground: a Kalman filter that the image's zoom carries from one range reading
/// to the next. So a slow or noisy range sensor still gives every frame its scale.
class Clearance {
 public:
  bool known() const { return height_m_ > 0; }
  double height_m() const { return height_m_; }
  double variance() const { return variance_; }
  /// Until the next readings tell, what was left out as a spike may be a step.
  double doubted_variance() const { return variance_ + square(gate_.suspected_step_m()); }

  void zoom(double scale, double added_variance) {
    height_m_ *= scale;
    variance_ = square(scale) * variance_ + added_variance;
  }

  /// A lone wild reading is ignored; several that agree are a step in the ground.
  void correct(double time_s, double height_m, double variance) {
    constexpr double kGateSigmas = 5;
    if (!(height_m > 0)) return;
    const double surprise_m = height_m - height_m_;
    if (known() && square(surprise_m) < square(kGateSigmas) * (variance_ + variance)) {
      const double gain = variance_ / (variance_ + variance);
      height_m_ += gain * surprise_m;
      variance_ *= 1 - gain;
    } else if (known() && !gate_.confirms_step(time_s, surprise_m, variance)) {
      return;
    } else {
      height_m_ = height_m;
      variance_ = variance;
    }
    gate_.accept(time_s);
  }

 private:
  double height_m_ = kNan;
  double variance_ = kNan;
  aiding::SpikeGate gate_;
};

}  // namespace lobula::vision
