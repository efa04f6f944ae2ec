#pragma once

#include "lobula/estimators/aiding/spike_gate.hpp"
#include "lobula/estimators/core/sample.hpp"
#include "lobula/estimators/inertial/filter.hpp"
#include "lobula/estimators/inertial/gate.hpp"
#include "lobula/estimators/inertial/inbox.hpp"
#include "lobula/estimators/inertial/range_model.hpp"

namespace lobula::inertial {

/// Fuses one range sensor, through a probe of its own.
class RangeAid {
 public:
  RangeAid(const Sensor& sensor, const Sensor& imu, double gate_sigmas, int probe);

  void post(double time_s, const RangeSample& sample) { inbox_.push() = {time_s, sample.range_m}; }
  /// `height_is_held` says whether another range sensor is tracking, so that this one may not move the
  /// ground.
  void fuse_due(Filter& filter, bool height_is_held);

  bool tracking(double time_s) const { return time_s - fused_at_s_ < timeout_s_ && !erratic_; }
  /// Whether its newest reading was fused, and is recent.
  bool agrees(double time_s) const { return !spikes_.suspects_step() && tracking(time_s); }
  /// What its probe does not tell of the ground on its axis: a step that the next readings will settle, and
  /// whatever lies under the nearest ground in its beam.
  double height_variance(const Filter& filter) const;
  /// Whether it has just proved to be noise, soon after the filter took its scale from it. True once.
  bool take_false_start();
  const ground::Footprint& footprint() const { return footprint_; }
  double noise_factor() const { return gate_.noise_factor(); }

  InnovationRecord record;

 private:
  struct Reading {
    double time_s = 0;
    double range_m = kNan;
  };

  void miss(Filter& filter);
  void watch_for_noise(const Reading& reading, double speed_mps);
  void fuse(Filter& filter, const Reading& reading, bool height_is_held);
  void watch_for_ledge(const Filter& filter, double time_s, double rise_m);

  RangeSensor model_;
  Mount mount_;  ///< From the IMU.
  int probe_;
  ground::Footprint footprint_;
  double timeout_s_;
  Inbox<Reading> inbox_;
  Gate gate_;
  aiding::SpikeGate spikes_;
  double fused_at_s_ = -kInfinity;
  double adopted_at_s_ = -kInfinity;
  double ledge_m_ = 0;

  // How the readings agree among themselves.
  Reading previous_;
  double smooth_change_m_ = 0;  ///< The most that the newest could differ from the one before without a jump.
  double jump_share_ = 0;
  int steady_readings_ = 0;
  int missed_readings_ = 0;
  bool erratic_ = false;
};

}  // namespace lobula::inertial
