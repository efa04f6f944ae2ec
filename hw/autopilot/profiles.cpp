#include "lobula/hw/autopilot/profiles.hpp"

#include <fmt/core.h>

namespace lobula::autopilot {
namespace {

using mavlink::Message;

constexpr double kTemperatureCdeg = 2500;  ///< There is no thermometer, and the field has no "unknown".

double quality_byte(double quality) { return quality > 0 ? std::clamp(255 * quality, 1.0, 255.0) : 0; }

/// An autopilot takes a message to cover all the time since the last one, so most of it must have had flow.
FlowReport mostly_measured(FlowReport report) {
  FlowWindow& window = report.window;
  const double length_s = window.end_s - window.start_s;
  if (window.measured_s > 0 && window.measured_s >= 0.75 * length_s) {
    window.quality_s *= window.measured_s / length_s;
    return report;
  }
  window = FlowWindow::empty_at(window.end_s);
  if (report.turn_rad) report.turn_rad->setZero();
  return report;
}

double mean_quality(const FlowWindow& window) {
  return window.measured_s > 0 ? window.quality_s / window.measured_s : 0;
}

double distance_m(const FlowReport& report) {
  return report.range ? report.range->range_m : report.unknown_distance_m;
}

Message integrated_flow(const FlowReport& report) {
  const FlowWindow& window = report.window;
  // PX4 believes zeros, and turns to its own gyro only for NaN.
  const Vector3d turn_rad = report.turn_rad.value_or(Vector3d::Constant(kNan));
  return Message("OPTICAL_FLOW_RAD",
                 {{"time_usec", 1e6 * window.end_s},
                  {"integration_time_us", 1e6 * window.measured_s},
                  {"integrated_x", window.angle_rad.x()},
                  {"integrated_y", window.angle_rad.y()},
                  {"integrated_xgyro", turn_rad.x()},
                  {"integrated_ygyro", turn_rad.y()},
                  {"integrated_zgyro", turn_rad.z()},
                  {"time_delta_distance_us", report.range ? 1e6 * (window.end_s - report.range->time_s) : 0},
                  {"distance", distance_m(report)},
                  {"temperature", kTemperatureCdeg},
                  {"sensor_id", report.sensor_id},
                  {"quality", quality_byte(mean_quality(window))}});
}

/// The sensor's velocity, forward and right, for a flow about x and y; zero without a distance.
Vector2d ground_speed_mps(const FlowReport& report, const Vector2d& angle_rad) {
  if (!report.range || !(report.window.measured_s > 0)) return Vector2d::Zero();
  return Vector2d(angle_rad.y(), -angle_rad.x()) * report.range->range_m / report.window.measured_s;
}

Message rate_flow(const FlowReport& report, const Vector2d& counts, const Vector2d& rate_radps,
                  const Vector2d& speed_mps, double quality) {
  return Message("OPTICAL_FLOW", {{"time_usec", 1e6 * report.window.end_s},
                                  {"flow_comp_m_x", speed_mps.x()},
                                  {"flow_comp_m_y", speed_mps.y()},
                                  {"ground_distance", distance_m(report)},
                                  {"flow_x", counts.x()},
                                  {"flow_y", counts.y()},
                                  {"sensor_id", report.sensor_id},
                                  {"quality", quality_byte(quality)},
                                  {"flow_rate_x", rate_radps.x()},
                                  {"flow_rate_y", rate_radps.y()}});
}

/// Writes the upper triangle of a 6 x 6 matrix whose two diagonal blocks are given in forward-left-up axes.
void set_covariance(Message& message, const char* field, const Matrix3d& first, const Matrix3d& second) {
  const Vector3d signs = frd_from_flu(Vector3d::Ones());
  int index = 0;
  for (int row = 0; row < 6; ++row) {
    for (int column = row; column < 6; ++column) {
      const Matrix3d& block = row < 3 ? first : second;
      const double value = signs[row % 3] * signs[column % 3] * block(row % 3, column % 3);
      message.set(fmt::format("{}[{}]", field, index++), row / 3 == column / 3 ? value : 0);
    }
  }
}

}  // namespace

Message heartbeat(Profile profile) {
  if (profile == Profile::px4flow) return Message("HEARTBEAT", {{"mavlink_version", 3}});
  constexpr double kOnboardController = 18;
  constexpr double kNoAutopilot = 8;
  constexpr double kActive = 4;
  return Message("HEARTBEAT", {{"type", kOnboardController},
                               {"autopilot", kNoAutopilot},
                               {"system_status", kActive},
                               {"mavlink_version", 3}});
}

Message px4_flow(const FlowReport& report, bool is_on_ground) {
  const FlowReport measured = mostly_measured(report);
  Message message = integrated_flow(measured);
  if (is_on_ground && measured.window.measured_s == 0)
    message.set("integration_time_us", 1e6 * (report.window.end_s - report.window.start_s));
  return message;
}

std::vector<Message> px4flow_flow(const FlowReport& report, double focal_px) {
  const FlowWindow& window = report.window;
  const Vector2d shift_dpx = 10 * focal_px * Vector2d(-window.angle_rad.y(), window.angle_rad.x());
  const Vector2d rate_radps = window.angle_rad / (window.measured_s > 0 ? window.measured_s : 1);
  return {rate_flow(report, shift_dpx, rate_radps, ground_speed_mps(report, window.angle_rad),
                    window.last_quality),
          integrated_flow(report)};
}

Message ArduPilotFlow::next(const FlowReport& whole_report, double elapsed_s,
                            const std::optional<Vector3d>& recent_turn_rad) {
  const FlowReport report = mostly_measured(whole_report);
  const FlowWindow& window = report.window;
  if (whole_report.window.too_near && whole_report.window.measured_s == 0 && elapsed_s > 0 &&
      elapsed_s <= kLongestIntervalS) {
    // ArduPilot stores no flow of quality 0, and cannot arm without any. A vehicle this low is standing.
    const Vector2d rate_radps = recent_turn_rad.value_or(Vector3d::Zero()).head<2>() / elapsed_s;
    return rate_flow(report, (rate_radps / elapsed_s).array().round(), rate_radps, Vector2d::Zero(),
                     1.0 / 255);
  }
  // After a long gap ArduPilot zeroes the rates but keeps the quality, which would pass for a standstill.
  if (!(window.measured_s > 0 && elapsed_s > 0 && elapsed_s <= kLongestIntervalS))
    return rate_flow(report, Vector2d::Zero(), Vector2d::Zero(), Vector2d::Zero(), 0);

  const Vector2d turn_rad = report.turn_rad.value_or(Vector3d::Zero()).head<2>();
  Vector2d rate_radps = window.angle_rad / window.measured_s;
  if (report.turn_rad && recent_turn_rad) {
    // ArduPilot subtracts its gyro's mean between arrivals, however late the flow is. So the flow is given
    // the rotation of that time in place of its own.
    rate_radps += recent_turn_rad->head<2>() / elapsed_s - turn_rad / window.measured_s;
  }
  // Older versions multiply the whole numbers by the time between arrivals. What rounding leaves goes into
  // the next message, or a slow drift would read as none.
  unsent_counts_ += rate_radps / elapsed_s;
  const Vector2d counts = unsent_counts_.array().round();
  unsent_counts_ -= counts;
  return rate_flow(report, counts, rate_radps, ground_speed_mps(report, window.angle_rad - turn_rad),
                   mean_quality(window));
}

Message distance_sensor(const RangeReading& reading, const RangeSensor& model) {
  constexpr double kFarthestCm = 65534;
  constexpr double kDownward = 25;
  constexpr double kUnknownVariance = 255;
  const bool ultrasound = model.beam_rad > radians(10);
  const double max_cm = std::min(std::ceil(100 * model.max_range_m - 1e-6), kFarthestCm);
  const bool is_far = !(100 * reading.range_m <= max_cm);
  const bool valid = !is_far && reading.range_m > 0;
  const double variance_cm2 = std::clamp(square(100 * model.sigma_m), 1.0, kUnknownVariance - 1);
  return Message("DISTANCE_SENSOR", {{"time_boot_ms", std::fmod(1e3 * reading.time_s, 0x1p32)},
                                     {"min_distance", std::floor(100 * model.min_range_m + 1e-6)},
                                     {"max_distance", max_cm},
                                     {"current_distance", is_far ? max_cm + 1 : 100 * reading.range_m},
                                     {"type", ultrasound ? 1 : 0},
                                     {"orientation", kDownward},
                                     {"covariance", model.sigma_m > 0 ? variance_cm2 : kUnknownVariance},
                                     {"horizontal_fov", model.beam_rad},
                                     {"vertical_fov", model.beam_rad},
                                     {"signal_quality", valid ? 100 : 1}});
}

Message odometry_message(const Estimate& estimate) {
  constexpr double kLocalFrd = 20;  // ArduPilot drops any other pair of frames.
  constexpr double kBodyFrd = 12;
  constexpr double kVision = 2;
  const auto known = [&](Quantity quantity) { return estimate.observed.contains(quantity) ? 1 : kNan; };
  const double position = known(Quantity::position);
  const double attitude = known(Quantity::attitude);
  const double velocity = known(Quantity::velocity);
  const double rate = known(Quantity::angular_rate);

  Message message("ODOMETRY", {{"time_usec", 1e6 * estimate.time_s},
                               {"q[0]", attitude * estimate.world_from_body.w()},
                               {"frame_id", kLocalFrd},
                               {"child_frame_id", kBodyFrd},
                               {"estimator_type", kVision},
                               {"quality", 100}});
  const auto set_vector = [&](std::initializer_list<const char*> fields, const Vector3d& flu) {
    const Vector3d frd = frd_from_flu(flu);
    int axis = 0;
    for (const char* field : fields) message.set(field, frd[axis++]);
  };
  set_vector({"x", "y", "z"}, position * estimate.position_m);
  set_vector({"q[1]", "q[2]", "q[3]"}, attitude * estimate.world_from_body.vec());
  set_vector({"vx", "vy", "vz"}, velocity * estimate.velocity_body_mps);
  set_vector({"rollspeed", "pitchspeed", "yawspeed"}, rate * estimate.angular_rate_radps);
  set_covariance(message, "pose_covariance", position * estimate.position_covariance,
                 attitude * estimate.attitude_covariance);
  set_covariance(message, "velocity_covariance", velocity * estimate.velocity_covariance,
                 rate * estimate.angular_rate_covariance);
  return message;
}

}  // namespace lobula::autopilot
