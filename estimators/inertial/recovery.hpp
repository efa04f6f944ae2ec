#pragma once

#include "lobula/estimators/inertial/flow_aid.hpp"

namespace lobula::inertial {

/// Watches all flow sensors together for what no single sample shows: a filter that has lost track, a height
/// that drifts unseen, and a vehicle that stands on the ground.
class Recovery {
 public:
  /// Call after each step's flow is committed. Returns whether the filter has had to start again.
  bool review(Filter& filter, const FlowOutcome& outcome, bool some_flow_is_sound);

  void start_again(Filter& filter, double height_m);

  bool recently_lost(double time_s) const { return time_s < lost_at_s_ + 1; }

 private:
  void wait_near_ground(Filter& filter) const;

  double known_scale_m_ = 0;
  bool has_flown_ = false;
  double reviewed_at_s_ = -kInfinity;
  double rejected_share_ = 0;
  double troubled_s_ = 0;
  Vector3d sound_position_m_ = Vector3d::Zero();  ///< Where things were last in order.
  double lost_at_s_ = -kInfinity;
};

}  // namespace lobula::inertial
