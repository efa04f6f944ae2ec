#pragma once

#include "lobula/estimators/core/units.hpp"

namespace lobula::aiding {

/// A reading outside its gate is a spike, unless the next few agree with it: then the ground has a step, or
/// the prediction is wrong. The caller owns the prediction and the gate's width.
class SpikeGate {
 public:
  struct Proof {
    int readings = 3;
    double span_s = 0.08;  ///< A fast sensor's spike can last for several readings.
  };

  SpikeGate() = default;
  explicit SpikeGate(const Proof& proof) : proof_(proof) {}

  /// Notes a reading that was taken, so that the prediction now agrees with it.
  void accept(double time_s);
  /// Notes a reading outside the gate, `residual_m` from the prediction and with `variance` of noise. Whether
  /// it completes the proof; the caller then takes it and calls accept(). Readings agree if their residuals
  /// differ by no more than noise and `drift_mps` allow, or grow at a steady rate.
  bool confirms_step(double time_s, double residual_m, double variance, double drift_mps = 1);

  /// Whether the newest reading was outside the gate, and has not been taken.
  bool suspects_step() const { return outliers_ > 0; }
  /// That reading's residual; otherwise zero.
  double suspected_step_m() const { return last_m_; }

 private:
  Proof proof_;
  int outliers_ = 0;  ///< In a row, and in agreement with each other.
  double first_s_ = 0;
  double last_s_ = -kInfinity;
  double last_m_ = 0;
  double trend_mps_ = 0;
};

}  // namespace lobula::aiding
