#pragma once

#include "lobula/estimators/inertial/flow_health.hpp"
#include "lobula/estimators/inertial/gate.hpp"
#include "lobula/estimators/inertial/inbox.hpp"
#include "lobula/estimators/inertial/patch_tracker.hpp"

namespace lobula::inertial {

/// What the flow samples of one step came to.
struct FlowOutcome {
  bool fused = false;     ///< Flow of the ground, which measures speed.
  bool rejected = false;  ///< Likewise.
  double misfit = 0;      ///< Twice the negative logarithm of their likelihood, up to a constant.
  bool has_flow = false;  ///< Some ray had a reading, and was not too near.
  bool too_near = false;
};

/// Fuses one flow sensor, and keeps track of its health.
class FlowAid {
 public:
  /// It takes up to `most_probes`, from `first_probe` on.
  FlowAid(const Sensor& sensor, const Sensor& imu, double gate_sigmas, int first_probe, int most_probes);

  void post(double time_s, const FlowSample& sample);
  /// A failing sensor is only watched while `others_are_sound`. The caller commits the filter.
  void fuse_due(Filter& filter, bool others_are_sound, FlowOutcome& outcome);

  /// Whether its view of the ground has lately been fused.
  bool tracking(double time_s) const { return time_s - fused_at_s_ < timeout_s_; }
  bool sound(double time_s) const { return tracking(time_s) && !failing(); }
  const FlowHealth& health() const { return health_; }
  double noise_factor() const { return gate_.noise_factor(); }
  int probe_count() const { return tracker_.probe_count(); }

  InnovationRecord record;

 private:
  struct Frame {
    double time_s = 0;
    double interval_s = 0;
    FlowField field;
  };

  /// The regression of a patch's recent residuals on its predicted flow.
  struct Drift {
    double score = 0;
    double variance = 0;
    double information = 0;
  };

  bool failing() const { return health_.too_noisy() || health_.wrong_gain(); }
  bool too_near(const Filter& filter, const Moment& moment) const;
  FlowMeasurement measure(Filter& filter, const Frame& frame, Moment& moment);
  void fuse(Filter& filter, const Frame& frame, bool others_are_sound, FlowOutcome& outcome);
  bool is_frozen(const FlowField& field, const FlowMeasurement& flow);
  void admit_steps(Filter& filter, const FlowMeasurement& flow, const Innovation& innovation);

  FlowSensor model_;
  Vector3d lever_m_;
  double timeout_s_;
  double period_s_;

  Inbox<Frame> inbox_;
  PatchTracker tracker_;
  Gate gate_;
  std::array<Drift, kMaxPatches> drifts_{};
  FlowHealth health_;
  std::vector<ground::ElevationMap::Sighting> sightings_;
  double fused_at_s_ = -kInfinity;
  double checksum_ = kNan;
  int repeats_ = 0;
  bool frozen_ = false;
};

}  // namespace lobula::inertial
