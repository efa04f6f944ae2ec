#pragma once

#include <deque>

#include "lobula/estimators/core/source.hpp"
#include "lobula/hw/autopilot/inputs.hpp"
#include "lobula/hw/autopilot/readings.hpp"

namespace lobula::autopilot {

/// Turns a run's samples and estimates into flow windows, turns and ranges.
class Feed {
 public:
  /// Throws ParameterError.
  Feed(const OutputOptions& options, const Rig& rig, std::span<const NamedPorts> estimators);

  const Inputs& inputs() const { return inputs_; }
  void set_period(double period_s) { period_s_ = period_s; }

  void add(const Batch& batch);
  void add(std::size_t estimator, const Estimate& estimate);

  /// The oldest finished window. With `wait_for_gyro`, not while the gyro's samples for it are on their way.
  std::optional<FlowWindow> take_window(double now_s, bool wait_for_gyro);
  /// Whether flow readings, good or bad, have stopped coming.
  bool flow_is_silent(double now_s) const;
  /// Null without a gyro.
  const GyroTrack* gyro() const { return gyro_ ? &*gyro_ : nullptr; }
  /// The last good reading, however old.
  const RangeReading& range() const { return ranges_.latest(); }
  /// Whether that reading arrived lately enough to be used.
  bool range_is_fresh(double now_s) const;
  /// Whether the range sensor lacks a reading for being too near the ground, rather than too far.
  bool range_is_too_near() const;

 private:
  void add_flow(FlowReading reading);
  void add_range(const RangeReading& reading);
  /// From the origin to the ground along the body's down axis; NaN if unknown.
  double slant_m(const Estimate& estimate) const;
  FlowReading flow_of(const Estimate& estimate);

  Inputs inputs_;
  double period_s_;
  double shortest_s_;
  std::optional<GyroTrack> gyro_;
  RangeGate ranges_;
  bool lacks_range_ = false;
  FlowGatherer gatherer_;
  std::deque<FlowWindow> windows_;
  FlowReading estimated_;  ///< The last estimate's flow at its instant, less what the gyro is to add.

  double now_s_ = 0;
  std::optional<double> flow_arrival_s_;
  double range_arrival_s_ = -kInfinity;
};

}  // namespace lobula::autopilot
