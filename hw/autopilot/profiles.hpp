#pragma once

// The messages of each profile. docs/mavlink.md says why each field is as it is.

#include "lobula/hw/autopilot/options.hpp"
#include "lobula/hw/autopilot/readings.hpp"

namespace lobula::autopilot {

struct FlowReport {
  FlowWindow window;
  std::optional<Vector3d> turn_rad;  ///< By the gyro, over the window's measured parts.
  std::optional<RangeReading> range;
  double unknown_distance_m = -1;
  int sensor_id = 0;
};

mavlink::Message heartbeat(Profile profile);

/// OPTICAL_FLOW_RAD.
/// On the ground, no flow still has its interval: PX4 publishes none, and cannot start, until intervals add
/// up.
mavlink::Message px4_flow(const FlowReport& report, bool is_on_ground = false);
/// OPTICAL_FLOW and OPTICAL_FLOW_RAD.
std::vector<mavlink::Message> px4flow_flow(const FlowReport& report, double focal_px);

/// OPTICAL_FLOW, as old and new ArduPilot each read it.
class ArduPilotFlow {
 public:
  /// `elapsed_s` is the time since the last message, and `recent_turn_rad` the gyro's integral over it.
  mavlink::Message next(const FlowReport& report, double elapsed_s,
                        const std::optional<Vector3d>& recent_turn_rad);

 private:
  Vector2d unsent_counts_ = Vector2d::Zero();
};

/// A range of NaN is sent as invalid and out of reach.
mavlink::Message distance_sensor(const RangeReading& reading, const RangeSensor& model);
/// What the estimate has not observed is NaN.
mavlink::Message odometry_message(const Estimate& estimate);

}  // namespace lobula::autopilot
