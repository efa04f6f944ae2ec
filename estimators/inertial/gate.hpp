#pragma once

#include <algorithm>

#include "lobula/estimators/core/units.hpp"
#include "lobula/estimators/inertial/kalman.hpp"

namespace lobula::inertial {

/// What became of a sensor's newest sample.
struct InnovationRecord {
  Vector2d innovation = Vector2d::Constant(kNan);  ///< A range uses the first alone.
  double gate_ratio = kNan;                        ///< Over 1 outside the gate.
  bool fused = false;
};

/// Judges one sensor's innovations, and raises its noise for as long as they are larger than it allows.
class Gate {
 public:
  Gate(double sigmas, double rate_hz);

  /// Over 1 if the first `rows` are as unlikely as a single one beyond the gate's sigmas.
  double ratio(const Innovation& innovation, int rows) const;
  void learn(const Innovation& innovation, int rows);

  /// The factor on the nominal variance; at least 1.
  double noise_factor() const { return std::max(excess_ / kChanceExcess, 1.0); }

 private:
  /// What chance alone often gives; acting on it would make the covariance too cautious.
  static constexpr double kChanceExcess = 1.2;

  double sigmas_;
  double gain_;
  double excess_ = 1;  ///< The recent variance of the innovations, over the nominal one.
};

}  // namespace lobula::inertial
