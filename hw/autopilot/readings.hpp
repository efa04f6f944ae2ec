#pragma once

// What an autopilot is told, in its own axes: x forward, y right, z down.

#include <optional>
#include <vector>

#include "lobula/estimators/aiding/imu_attitude.hpp"
#include "lobula/estimators/aiding/range_track.hpp"

namespace lobula::autopilot {

/// How far from straight down a single ray may look.
inline constexpr double kMostTiltRad = radians(5);

inline Vector3d frd_from_flu(const Vector3d& vector) { return {vector.x(), -vector.y(), -vector.z()}; }

/// Raw flow straight below the sensor, as a rate about x and y: (w_x - v_y / d, w_y + v_x / d).
struct FlowReading {
  double time_s = 0;
  double interval_s = 0;  ///< It is the mean over this time before the stamp; 0 for an instant.
  Vector2d rate_radps = Vector2d::Zero();
  double quality = 0;     ///< From 0 to 1; at 0 there is no measurement.
  bool too_near = false;  ///< Whether a range has shown the chip to be too near the ground to focus.
};

/// The flow that one message covers.
struct FlowWindow {
  struct Span {
    double start_s;
    double end_s;
  };

  double start_s = 0;
  double end_s = 0;
  std::vector<Span> measured;  ///< The parts that had flow. The sums below are over these alone.
  double measured_s = 0;
  Vector2d angle_rad = Vector2d::Zero();
  double quality_s = 0;  ///< The integral of quality.
  double last_quality = 0;
  bool too_near = false;  ///< At its end.

  /// With nothing measured.
  static FlowWindow empty_at(double time_s) {
    FlowWindow window;
    window.start_s = window.end_s = time_s;
    return window;
  }
};

/// Joins readings into windows of whole samples.
class FlowGatherer {
 public:
  /// Returns the window once it is as near to `period_s` as it can get, and at least `shortest_s` long.
  std::optional<FlowWindow> add(const FlowReading& reading, double period_s, double shortest_s);

 private:
  std::optional<FlowReading> last_;
  FlowWindow window_;
};

/// The body's turn between any two recent times.
class GyroTrack {
 public:
  /// It remembers `span_s`.
  GyroTrack(const Sensor& imu, double gravity_mps2, double span_s);

  void add(double time_s, const ImuSample& sample);
  /// Whether samples up to `end_s` are missing but can be expected at once.
  bool worth_waiting(double end_s, double now_s) const;
  /// Nothing unless the gyro spoke throughout.
  std::optional<Vector3d> turn_rad(double start_s, double end_s) const;
  /// Over the measured parts of a window.
  std::optional<Vector3d> turn_rad(const FlowWindow& window) const;
  Quaterniond level_from_body(double time_s) const { return turns_.level_from_body(time_s); }

 private:
  aiding::ImuAttitude turns_;
  double period_s_;
  double latency_s_;
  double unbroken_since_s_ = kInfinity;
  double last_s_ = -kInfinity;
};

using aiding::RangeReading;

/// Keeps out spikes: a jump counts only once the next reading bears it out.
class RangeGate {
 public:
  explicit RangeGate(const RangeSensor& model);

  /// Whether the reading was taken.
  bool add(const RangeReading& reading);
  const RangeReading& latest() const { return track_.latest(); }

 private:
  RangeSensor model_;
  aiding::RangeTrack track_;
};

}  // namespace lobula::autopilot
