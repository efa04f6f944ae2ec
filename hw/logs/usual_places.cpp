// Here forward-right-down becomes forward-left-up. Flow about the x and y axes of PX4, ArduPilot and MAVLink
// already is image right and down.

#include "lobula/hw/logs/usual_places.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cctype>

#include "lobula/estimators/core/error.hpp"
#include "lobula/files/text.hpp"
#include "lobula/hw/mavlink/senders.hpp"

namespace lobula {
namespace {

using Places = std::vector<UsualPlace>;

UsualPlace usual_flow(const char* series, ColumnMap flow, const char* microseconds, const char* quality) {
  UsualPlace place;
  place.series = series;
  place.flow = std::move(flow);
  if (microseconds != nullptr) place.integration_time = {{microseconds}, "us"};
  place.quality = {{quality}, ""};
  place.quality_nominal_at = 255;
  return place;
}

UsualPlace with_raw_quality(UsualPlace flow) {
  flow.has_raw_quality = true;
  return flow;
}

UsualPlace from_autopilot(UsualPlace flow) {
  flow.in_body_axes = true;
  return with_raw_quality(std::move(flow));
}

UsualPlace usual_imu(const char* series, ColumnMap gyro, ColumnMap accel,
                     const char* microseconds = nullptr) {
  UsualPlace place;
  place.series = series;
  place.is_last_resort = accel.empty();
  place.gyro = std::move(gyro);
  place.accel = std::move(accel);
  if (microseconds != nullptr) place.integration_time = {{microseconds}, "us"};
  return place;
}

UsualPlace repeated_range(const char* series, std::string column, const char* unit) {
  UsualPlace place;
  place.series = series;
  place.range = {{std::move(column)}, unit};
  return place;
}

UsualPlace own_range(const char* series, std::string column, const char* unit) {
  UsualPlace place = repeated_range(series, std::move(column), unit);
  place.is_own_range = true;
  return place;
}

UsualPlace as_estimated_height(UsualPlace range) {
  range.is_last_resort = true;
  range.caution =
      "is read from OPTICAL_FLOW's ground_distance, which is ArduPilot's own estimate and no measurement. "
      "Have it stream DISTANCE_SENSOR or RANGEFINDER, or take the sensor out of the rig";
  return range;
}

/// The columns `pattern` names with x, y and z or with 0, 1 and 2, turned from forward-right-down.
ColumnMap from_frd(std::string_view pattern, std::string_view axes, const char* unit) {
  const auto name = [&](char axis) { return fmt::format(fmt::runtime(pattern), axis); };
  return {{name(axes[0]), "-" + name(axes[1]), "-" + name(axes[2])}, unit};
}

Places ulog_places() {
  const ColumnMap flow{{"pixel_flow[0]", "pixel_flow[1]"}, "rad"};
  const ColumnMap old_flow{{"pixel_flow_x_integral", "pixel_flow_y_integral"}, "rad"};
  return {from_autopilot(usual_flow("vehicle_optical_flow", flow, "integration_timespan_us", "quality")),
          with_raw_quality(usual_flow("sensor_optical_flow", flow, "integration_timespan_us", "quality")),
          from_autopilot(usual_flow("optical_flow", old_flow, "integration_timespan", "quality")),
          usual_imu("sensor_combined", from_frd("gyro_rad[{}]", "012", "radps"),
                    from_frd("accelerometer_m_s2[{}]", "012", "mps2")),
          own_range("distance_sensor", "current_distance", "m"),
          repeated_range("vehicle_optical_flow", "distance_m", "m"),
          repeated_range("sensor_optical_flow", "distance_m", "m"),
          repeated_range("optical_flow", "ground_distance_m", "m")};
}

Places mavlink_places() {
  const ColumnMap flow{{"integrated_x", "integrated_y"}, "rad"};
  const ColumnMap gyro = from_frd("{}gyro", "xyz", "mradps");
  const ColumnMap accel = from_frd("{}acc", "xyz", "mg");
  return {
      usual_flow("OPTICAL_FLOW_RAD", flow, "integration_time_us", "quality"),
      usual_flow("HIL_OPTICAL_FLOW", flow, "integration_time_us", "quality"),
      usual_flow("OPTICAL_FLOW", {{"flow_rate_x", "flow_rate_y"}, "radps"}, nullptr, "quality"),
      usual_imu("HIGHRES_IMU", {gyro.columns, "radps"}, {accel.columns, "mps2"}),
      usual_imu("SCALED_IMU", gyro, accel),
      usual_imu("RAW_IMU", gyro, accel),  // As ArduPilot scales it.
      usual_imu("OPTICAL_FLOW_RAD", from_frd("integrated_{}gyro", "xyz", "rad"), {}, "integration_time_us"),
      usual_imu("ATTITUDE", {{"rollspeed", "-pitchspeed", "-yawspeed"}, "radps"}, {}),
      own_range("DISTANCE_SENSOR", "current_distance", "cm"),
      own_range("RANGEFINDER", "distance", "m"),
      repeated_range("OPTICAL_FLOW_RAD", "distance", "m"),
      repeated_range("HIL_OPTICAL_FLOW", "distance", "m"),
      repeated_range("OPTICAL_FLOW", "ground_distance", "m")};
}

Places crazyflie_places() {
  // The counts are those of the last read alone, whatever the rate of the log.
  UsualPlace polled =
      usual_flow("", {{"-motion.deltaX", "-motion.deltaY"}, "counts"}, nullptr, "motion.squal");
  polled.interval = SensorMapping::Interval::nominal;
  polled.quality_nominal_at = 150;
  UsualPlace event = polled;  // Written only when the chip saw motion, so it is the fuller with fewer rows.
  event.series = "estFlow";
  event.silence_is_zero_s = 0.15;
  polled.is_last_resort = true;
  return {event,
          polled,
          usual_imu("", {{"gyro.x", "gyro.y", "gyro.z"}, "degps"}, {{"acc.x", "acc.y", "acc.z"}, "g"}),
          own_range("estTOF", "distance", "m"),
          own_range("estTOF", "range.zrange", "mm"),
          repeated_range("", "range.zrange", "mm")};
}

Places dataflash_places() {
  Places places{from_autopilot(usual_flow("OF", {{"flowX", "flowY"}, "radps"}, nullptr, "Qual")),
                usual_imu("IMU", from_frd("Gyr{}", "XYZ", "radps"), from_frd("Acc{}", "XYZ", "mps2"))};
  // Older versions put two range finders into one record.
  for (const std::string number : {"", "1", "2"}) {
    UsualPlace& range = places.emplace_back(own_range("RFND", "Dist" + number, "m"));
    range.orientation = "Orient" + number;
    range.status = "Stat" + number;
  }
  return places;
}

/// `sensor_combined` as `px4_msgs/SensorCombined`.
std::string px4_message_type(std::string_view topic) {
  std::string type = "px4_msgs/";
  for (std::size_t at = 0; at < topic.size(); ++at) {
    if (topic[at] != '_')
      type += static_cast<char>(at == 0 || topic[at - 1] == '_' ? std::toupper(topic[at]) : topic[at]);
  }
  return type;
}

/// ROS's own messages are in forward-left-up axes, and MAVROS turns flow into those as it would a gyro.
Places ros_places() {
  const char* const flow_rad = "mavros_msgs/OpticalFlowRad";
  const char* const flow_rate = "mavros_msgs/OpticalFlow";
  const auto vector = [](const std::string& name, const char* unit) {
    return ColumnMap{{name + "x", name + "y", name + "z"}, unit};
  };
  Places places{with_raw_quality(usual_flow(flow_rad, {{"integrated_x", "-integrated_y"}, "rad"},
                                            "integration_time_us", "quality")),
                usual_imu("sensor_msgs/Imu", vector("angular_velocity.", "radps"),
                          vector("linear_acceleration.", "mps2")),
                usual_imu(flow_rad, {{"integrated_xgyro", "integrated_ygyro", "integrated_zgyro"}, "rad"}, {},
                          "integration_time_us"),
                own_range("sensor_msgs/Range", "range", "m")};
  // This one comes from ArduPilot. Its rates are two fields in some releases of MAVROS, and a vector in
  // others.
  for (const std::string rate : {"flow_rate_", "flow_rate."}) {
    places.push_back(
        from_autopilot(usual_flow(flow_rate, {{rate + "x", "-" + rate + "y"}, "radps"}, nullptr, "quality")));
    places.back().interval = SensorMapping::Interval::instant;
  }
  for (UsualPlace& place : ulog_places()) {
    place.series = px4_message_type(place.series);
    places.push_back(std::move(place));
  }
  places.push_back(repeated_range(flow_rad, "distance", "m"));
  return places;
}

/// `columns` follow `SERIES/` and `prefix`. Empty unless the series has them all.
ColumnMap columns_of(const Recording& recording, const Series* series, const std::string& prefix,
                     std::initializer_list<const char*> columns, const char* unit) {
  ColumnMap map{{}, unit};
  for (const char* column : columns) {
    if (series == nullptr || !find_column(recording, *series, prefix + column)) return {};
    map.columns.push_back(series->name + "/" + prefix + column);
  }
  return map;
}

/// The pose of an odometry, pose or transform message. Its twist is left alone: by the standard that is in
/// body axes, but common simulators give it in the world's, and motion capture leaves it at zero.
TruthMapping with_pose_of(TruthMapping mapping, const Recording& recording, const Series* series) {
  constexpr std::pair<const char*, const char*> kPrefixes[] = {
      {"pose.pose.position.", "pose.pose.orientation."},
      {"pose.position.", "pose.orientation."},
      {"position.", "orientation."},
      {"transform.translation.", "transform.rotation."}};
  for (const auto& [position, rotation] : kPrefixes) {
    mapping.position = columns_of(recording, series, position, {"x", "y", "z"}, "m");
    mapping.quaternion = columns_of(recording, series, rotation, {"w", "x", "y", "z"}, "");
    if (!mapping.position.empty()) return mapping;
  }
  mapping.position = columns_of(recording, series, "position", {"[0]", "[1]", "[2]"}, "m");
  if (mapping.position.empty()) return mapping;
  mapping.quaternion = columns_of(recording, series, "q", {"[0]", "[1]", "[2]", "[3]"}, "");
  mapping.frame = TruthMapping::Frame::ned;  // PX4's odometry.
  return mapping;
}

bool is_named_as_truth(const Series& series) {
  const std::array kWords{"truth", "mocap", "vicon", "optitrack", "qualisys", "vrpn"};
  const std::string name = lower_case(series.name);
  return std::any_of(kWords.begin(), kWords.end(),
                     [&](const char* word) { return name.find(word) != name.npos; });
}

}  // namespace

std::vector<UsualPlace> usual_places(LogFormat format) {
  switch (format) {
    case LogFormat::ulog:
      return ulog_places();
    case LogFormat::mavlink:
      return mavlink_places();
    case LogFormat::crazyflie:
      return crazyflie_places();
    case LogFormat::dataflash:
      return dataflash_places();
    case LogFormat::ros:
      return ros_places();
    case LogFormat::tables:
      break;
  }
  return {};
}

UsualPlace place_in(UsualPlace usual, const Series& series) {
  const std::string kind = std::exchange(usual.series, series.name);
  if (!usual.range.empty() && series.name.ends_with("/optical_flow/ground_distance"))
    return as_estimated_height(usual);
  // A simulator's flow is on its way into the autopilot, and has not been turned yet.
  if (series.component != mavlink::kAutopilotComponent || kind == "HIL_OPTICAL_FLOW") return usual;
  if (!usual.flow.empty()) usual = from_autopilot(std::move(usual));
  if (kind != "OPTICAL_FLOW") return usual;
  if (!usual.range.empty()) return as_estimated_height(usual);
  // ArduPilot sends its newest sample, however long ago the last message was.
  usual.interval = SensorMapping::Interval::instant;
  return usual;
}

TruthMapping with_usual_truth(TruthMapping mapping, const Recording& recording) {
  const bool is_mapped = !mapping.file.empty() || !mapping.position.empty() || !mapping.velocity.empty() ||
                         !mapping.quaternion.empty() || !mapping.attitude.empty() ||
                         !mapping.gps.position.empty() || !mapping.gps.speed.empty();
  if (is_mapped || recording.format == LogFormat::tables) return mapping;
  if (!mapping.series.empty()) {
    TruthMapping named = with_pose_of(mapping, recording, find_series(recording, mapping.series));
    if (!named.position.empty() || !mapping.height.empty()) return named;
    throw InputError(fmt::format("{}: found no pose in {}, which log.truth.series names. {}", recording.path,
                                 in_quotes(mapping.series), describe_contents(recording, mapping.series)));
  }
  for (const Series& series : recording.series) {
    if (recording.format != LogFormat::ros || !is_named_as_truth(series)) continue;
    if (TruthMapping found = with_pose_of(mapping, recording, &series); !found.position.empty()) return found;
  }
  TruthMapping usual = mapping;
  usual.frame = TruthMapping::Frame::ned;
  usual.velocity_axes = TruthMapping::VelocityAxes::world;
  if (recording.format == LogFormat::dataflash) {
    const Series* motion = find_series(recording, "SIM2");
    usual.position = columns_of(recording, motion, "P", {"N", "E", "D"}, "m");
    usual.velocity = columns_of(recording, motion, "V", {"N", "E", "D"}, "mps");
    usual.quaternion = columns_of(recording, find_series(recording, "SIM"), "Q", {"1", "2", "3", "4"}, "");
  } else if (recording.format == LogFormat::ulog) {
    const Series* motion = find_series(recording, "vehicle_local_position_groundtruth");
    usual.position = columns_of(recording, motion, "", {"x", "y", "z"}, "m");
    usual.velocity = columns_of(recording, motion, "v", {"x", "y", "z"}, "mps");
    usual.quaternion = columns_of(recording, find_series(recording, "vehicle_attitude_groundtruth"), "q",
                                  {"[0]", "[1]", "[2]", "[3]"}, "");
  }
  return usual.position.empty() || usual.quaternion.empty() ? mapping : usual;
}

}  // namespace lobula
