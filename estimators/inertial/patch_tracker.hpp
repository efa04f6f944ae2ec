#pragma once

#include <vector>

#include "lobula/estimators/inertial/filter.hpp"
#include "lobula/estimators/inertial/flow_model.hpp"

namespace lobula::inertial {

/// Shares a flow sensor's view among its probes. A dense field follows each piece of ground for as long as it
/// is in view, which holds the scale steady. A chip, or a field of few rays, carries its probes along.
class PatchTracker {
 public:
  /// It takes up to `most` probes, from `first_probe` on.
  PatchTracker(const FlowSensor& sensor, int first_probe, int most);

  int probe_count() const { return patches_.count; }
  int probe_of(int patch) const { return first_probe_ + patch; }
  /// Aims the probes for a sample.
  const Patches& aim(Filter& filter, const Moment& moment, const Vector3d& lever_m);
  /// Learns how uneven each patch is, and lets its probe drift as far as a new viewpoint can change its mean.
  void review(Filter& filter, const FlowMeasurement& flow, double way_m);

 private:
  bool follows_ground() const { return patches_.radius_rad > 0; }
  void follow(Filter& filter, const Moment& moment, const Vector3d& origin_m);
  /// The greatest cosine between a bearing and the patches in use before the one numbered `before`.
  double nearest_cosine(const Vector3d& bearing, int before) const;

  int first_probe_;
  Patches patches_;
  ground::Footprint footprint_;
  /// Where a patch may lie, each as far as can be from those before it.
  std::vector<Vector3d> seats_;
  double seat_cosine_ = 1;  ///< No place in view is further than this from a seat.
};

}  // namespace lobula::inertial
