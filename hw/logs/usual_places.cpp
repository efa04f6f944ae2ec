// Here forward-right-down becomes forward-left-up. Flow about the x and y axes of PX4, ArduPilot and MAVLink
// already is image right and down.

#include "lobula/hw/logs/usual_places.hpp"

#include <fmt/core.h>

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
    case LogFormat::tables:
      break;
  }
  return {};
}

UsualPlace place_in(UsualPlace usual, const Series& series) {
  const std::string kind = std::exchange(usual.series, series.name);
  // A simulator's flow is on its way into the autopilot, and has not been turned yet.
  if (series.component != mavlink::kAutopilotComponent || kind == "HIL_OPTICAL_FLOW") return usual;
  if (!usual.flow.empty()) usual = from_autopilot(std::move(usual));
  if (kind != "OPTICAL_FLOW") return usual;
  if (!usual.flow.empty()) {
    // ArduPilot sends its newest sample, however long ago the last message was.
    usual.interval = SensorMapping::Interval::instant;
  } else {
    usual.is_last_resort = true;
    usual.caution =
        "is read from OPTICAL_FLOW's ground_distance, which is ArduPilot's own estimate and no measurement. "
        "Have it stream DISTANCE_SENSOR or RANGEFINDER, or take the sensor out of the rig";
  }
  return usual;
}

TruthMapping with_usual_truth(TruthMapping mapping, const Recording& recording) {
  const bool is_mapped = !mapping.file.empty() || !mapping.position.empty() || !mapping.velocity.empty() ||
                         !mapping.quaternion.empty() || !mapping.attitude.empty() ||
                         !mapping.gps.position.empty() || !mapping.gps.speed.empty();
  if (is_mapped || !mapping.series.empty()) return mapping;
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
