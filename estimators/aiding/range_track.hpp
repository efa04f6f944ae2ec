#pragma once

#include "lobula/estimators/aiding/spike_gate.hpp"
#include "lobula/estimators/core/rig.hpp"

namespace lobula::aiding {

struct RangeReading {
  double time_s = -kInfinity;
  double range_m = kNan;
};

/// Keeps spikes out of a range sensor's readings where no filter predicts them: the range is expected to
/// stay, or to go on changing as it did.
class RangeTrack {
 public:
  /// How fast the range may leave that course: `climb_mps`, and `relative_hz` of itself for tilting and for
  /// relief that passes below.
  struct Slack {
    double climb_mps = 0;
    double relative_hz = 0;
  };

  RangeTrack(const RangeSensor& model, const Slack& slack, const SpikeGate::Proof& proof = {})
      : variance_(square(model.sigma_m)), slack_(slack), gate_(proof) {}

  /// Whether the reading was taken. The caller has checked that it is within reach.
  bool add(const RangeReading& reading);
  const RangeReading& latest() const { return taken_; }
  /// How far the newest reading lay from latest(), if it was not taken; otherwise zero.
  double suspected_step_m() const { return gate_.suspected_step_m(); }

 private:
  double variance_;
  Slack slack_;
  SpikeGate gate_;
  RangeReading taken_;
  RangeReading seen_;
  double rate_mps_ = 0;
};

}  // namespace lobula::aiding
