// Chooses, among the places where a format usually keeps a kind of sensor, the one for each sensor of a rig.

#include "lobula/hw/logs/conventions.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "lobula/estimators/core/error.hpp"
#include "lobula/files/text.hpp"
#include "lobula/hw/logs/track.hpp"
#include "lobula/hw/logs/usual_places.hpp"

namespace lobula {
namespace {

const ColumnMap& main_quantity(const SensorMapping& mapping, const Sensor& sensor) {
  if (sensor.as<FlowSensor>() != nullptr) return mapping.flow;
  return sensor.as<ImuSensor>() != nullptr ? mapping.gyro : mapping.range;
}

std::string_view key_of(const Sensor& sensor) {
  if (sensor.as<CameraSensor>() != nullptr) return "image";
  if (sensor.as<FlowSensor>() != nullptr) return "flow";
  return sensor.as<ImuSensor>() != nullptr ? "gyro" : "range";
}

bool looks_down(const Mount& mount) { return mount.body_from_sensor(2, 2) < -0.7; }

/// A column's values; none if the series lacks it.
std::vector<double> values_in(const Recording& recording, const std::string& series,
                              std::string_view column) {
  const ColumnPlace place = find_column(recording, series, without_sign(column));
  return place ? place.values() : std::vector<double>{};
}

/// How many readings a place holds. Senders leave the fields that they do not fill at zero, or NaN.
double count_readings(const Recording& recording, const UsualPlace& place, const Sensor& sensor) {
  const bool is_range = sensor.as<RangeSensor>() != nullptr;
  double most = 0;
  for (const std::string& column : main_quantity(place, sensor).columns) {
    const std::vector<double> values = values_in(recording, place.series, column);
    const bool may_be_unfilled = column.find("flow_rate") != std::string::npos;
    if (may_be_unfilled && std::count(values.begin(), values.end(), 0.0) == std::ssize(values)) continue;
    double count = 0;
    for (std::size_t row = 0; row < values.size(); ++row) {
      const bool is_repeat = !place.is_own_range && row > 0 && values[row] == values[row - 1];
      count += std::isfinite(values[row]) && (!is_range || (values[row] != 0 && !is_repeat)) ? 1 : 0;
    }
    // A flow message says that it knows no distance with a negative one.
    const auto is_positive = [](double value) { return value > 0; };
    if (is_range && !place.is_own_range && std::none_of(values.begin(), values.end(), is_positive)) continue;
    most = std::max(most, count);
  }
  return most;
}

bool faces_like(const Recording& recording, const UsualPlace& place, const Sensor& sensor) {
  constexpr double kDownward = 25;  // In MAVLink, PX4 and ArduPilot alike.
  if (sensor.as<RangeSensor>() == nullptr || place.series.empty()) return true;
  const std::vector<double> orientation = values_in(recording, place.series, place.orientation);
  return (orientation.empty() || orientation.front() == kDownward) == looks_down(sensor.mount);
}

struct Candidate {
  UsualPlace place;
  double readings = 0;
};

/// For each kind of series that suits the sensor, its instances; or only the series that the rig names.
std::vector<std::vector<Candidate>> candidates(const Recording& recording, const Sensor& sensor,
                                               const std::string& named) {
  const Series* wanted = find_series(recording, named);
  std::vector<std::vector<Candidate>> kinds;
  std::string last_kind;
  for (UsualPlace usual : usual_places(recording.format)) {
    if (main_quantity(usual, sensor).empty()) continue;
    if (kinds.empty() || usual.series != last_kind) kinds.emplace_back();
    last_kind = usual.series;
    const auto consider = [&](UsualPlace place) {
      const double readings = count_readings(recording, place, sensor);
      if (readings > 0 && (!named.empty() || faces_like(recording, place, sensor)))
        kinds.back().push_back({std::move(place), readings});
    };
    if (usual.series.empty()) {
      usual.series = named;
      consider(usual);
      continue;
    }
    for (const Series& series : recording.series) {
      if (kind_of(series) == usual.series && (named.empty() ? !series.is_foreign : &series == wanted))
        consider(place_in(usual, series));
    }
    std::stable_partition(kinds.back().begin(), kinds.back().end(),
                          [](const Candidate& candidate) { return !candidate.place.is_last_resort; });
  }
  return kinds;
}

/// Beyond ten readings a second a range gains little, and a sensor's own message is the better dated.
double useful_readings(const Recording& recording, const Candidate& candidate) {
  constexpr double kAmpleRangeHz = 10;
  const Series* series = find_series(recording, candidate.place.series);
  if (candidate.place.range.empty() || series == nullptr) return candidate.readings;
  const double span_s = std::abs(series->stamp_s.back() - series->stamp_s.front());
  return std::fmin(candidate.readings, 1 + kAmpleRangeHz * span_s);
}

/// The first in order of preference, unless a later one is much fuller.
std::optional<UsualPlace> choose(const Recording& recording, const std::vector<std::vector<Candidate>>& kinds,
                                 std::size_t instance) {
  constexpr double kFuller = 1.5;
  const Candidate* best = nullptr;
  const Candidate* thinner = nullptr;
  for (const std::vector<Candidate>& instances : kinds) {
    if (instance >= instances.size()) continue;
    const Candidate& next = instances[instance];
    if (best == nullptr || (best->place.is_last_resort && !next.place.is_last_resort)) {
      best = &next;
      thinner = nullptr;
    } else if (next.place.is_last_resort == best->place.is_last_resort &&
               useful_readings(recording, next) > kFuller * useful_readings(recording, *best)) {
      thinner = std::exchange(best, &next);
    }
  }
  if (best == nullptr) return std::nullopt;
  UsualPlace place = best->place;
  if (thinner != nullptr && place.caution.empty() && !place.series.empty()) {
    place.caution =
        fmt::format("is read from {}, which has {} readings where {} has {}", in_quotes(place.series),
                    best->readings, in_quotes(thinner->place.series), thinner->readings);
  }
  return place;
}

/// What a range sensor's message says of its own readings.
std::vector<bool> valid_distances(const Recording& recording, const UsualPlace& place) {
  constexpr double kGoodStatus = 4;
  const auto column = [&](std::string_view name) { return values_in(recording, place.series, name); };
  const std::vector<double> distance = column(place.range.columns.front());
  const bool is_ros_range = place.range.columns.front() == "range";
  const std::vector<double> nearest = column(is_ros_range ? "min_range" : "min_distance");
  const std::vector<double> farthest = column(is_ros_range ? "max_range" : "max_distance");
  const std::vector<double> signal = column("signal_quality");
  const std::vector<double> status = column(place.status);
  const double no_signal = recording.format == LogFormat::mavlink ? 1 : 0;
  std::vector<bool> valid(distance.size(), true);
  for (std::size_t row = 0; row < valid.size(); ++row) {
    const bool has_limits = !nearest.empty() && !farthest.empty() && farthest[row] > 0;
    if (has_limits && (distance[row] < nearest[row] || distance[row] > farthest[row])) valid[row] = false;
    if (!signal.empty() && signal[row] == no_signal) valid[row] = false;
    if (!status.empty() && status[row] != kGoodStatus) valid[row] = false;
  }
  return valid;
}

/// A flow message repeats the last distance, and may tell its age.
std::vector<bool> fresh_distances(const Recording& recording, const UsualPlace& place) {
  const std::vector<double> age_us = values_in(recording, place.series, "time_delta_distance_us");
  const std::vector<double> interval_us = values_in(recording, place.series, "integration_time_us");
  if (age_us.empty() || interval_us.empty()) return {};
  std::vector<bool> fresh(age_us.size());
  for (std::size_t row = 0; row < fresh.size(); ++row) fresh[row] = age_us[row] <= interval_us[row];
  return fresh;
}

Matrix2d sensor_from_logged_flow(const Recording& recording, const UsualPlace& place, const Mount& mount) {
  if (place.in_body_axes) return sensor_from_body_flow(mount);
  const auto turn = recording.parameters.find("SENS_FLOW_ROT");
  if (turn == recording.parameters.end()) return Matrix2d::Identity();
  // As PX4 makes its vehicle's flow of its sensor's, so that either topic gives the same.
  const auto scale = recording.parameters.find("SENS_FLOW_SCALE");
  return sensor_from_body_flow(mount) * Eigen::Rotation2Dd(radians(45) * turn->second).toRotationMatrix() *
         (scale != recording.parameters.end() && scale->second > 0 ? scale->second : 1.0);
}

/// Some of ArduPilot's drivers log the mean flow since their last record, and others an instant. The gyro
/// that they log with it shows which: it is the IMU's either of that moment, or of half a step before.
bool dataflash_flow_is_instant(const Recording& recording, const std::string& series) {
  TrackReader reader(recording, {});
  const ColumnMap with_flow{{"bodyX", "bodyY"}, "radps"};
  const ColumnMap of_imu{{"GyrX", "GyrY"}, "radps"};
  if (!reader.missing(with_flow, series).empty() || !reader.missing(of_imu, "IMU").empty()) return false;
  const Track own = reader.read(with_flow, series, "");
  const Track gyro = reader.read(of_imu, "IMU", "");
  double lead_of_instant = 0;
  for (std::size_t row = 1; row < own.size(); ++row) {
    const auto misfit = [&](double time_s) {
      return (Vector2d(gyro.at(time_s).data()) - Vector2d(own.values[row].data())).squaredNorm();
    };
    const double lead = misfit((own.time_s[row - 1] + own.time_s[row]) / 2) - misfit(own.time_s[row]);
    if (std::isfinite(lead)) lead_of_instant += lead;
  }
  return lead_of_instant > 0;
}

void complete_quality(SensorPlan& plan, const UsualPlace& place, const Recording& recording) {
  if (place.quality.empty()) return;
  const bool is_logged = static_cast<bool>(find_column(recording, plan.series, place.quality.columns[0]));
  if (!is_logged && plan.quality.columns == place.quality.columns) {
    plan.cautions.push_back(
        fmt::format("has no {} in this log, so every reading counts as good", place.quality.columns[0]));
    plan.quality = {};
  } else if (is_logged && plan.quality.empty()) {
    plan.quality.columns = place.quality.columns;
    plan.has_raw_quality = place.has_raw_quality && !plan.quality_nominal_at && !plan.quality_none_at;
    if (!plan.quality_nominal_at) plan.quality_nominal_at = place.quality_nominal_at;
  }
}

void complete(SensorPlan& plan, const UsualPlace& place, const Recording& recording, const Sensor& sensor) {
  const auto take = [&](ColumnMap SensorMapping::*quantity) {
    if (!(plan.*quantity).empty()) return;
    (plan.*quantity).columns = (place.*quantity).columns;
    (plan.*quantity).unit = (place.*quantity).unit;
  };
  plan.series = place.series;
  for (const auto quantity :
       {&SensorMapping::flow, &SensorMapping::gyro, &SensorMapping::accel, &SensorMapping::range}) {
    take(quantity);
  }
  if (plan.interval == SensorMapping::Interval::automatic) {
    plan.interval = place.interval;
    take(&SensorMapping::integration_time);
    if (recording.format == LogFormat::dataflash && !place.flow.empty() &&
        dataflash_flow_is_instant(recording, plan.series))
      plan.interval = SensorMapping::Interval::instant;
  }
  if (!plan.silence_is_zero_s) plan.silence_is_zero_s = place.silence_is_zero_s;
  if (!place.caution.empty()) plan.cautions.push_back(place.caution);
  complete_quality(plan, place, recording);
  if (!place.flow.empty()) plan.sensor_from_logged = sensor_from_logged_flow(recording, place, sensor.mount);
  if (place.range.empty() || plan.series.empty()) return;
  plan.valid = valid_distances(recording, place);
  if (plan.range_is_held) return;
  if (place.is_own_range) plan.range_is_held = false;
  plan.fresh = fresh_distances(recording, place);
}

const SensorMapping& mapping_of(const LogMapping& mapping, const Sensor& sensor) {
  static const SensorMapping kNone;
  const auto found = mapping.sensors.find(sensor.name);
  return found != mapping.sensors.end() ? found->second : kNone;
}

/// How many earlier sensors of the rig also take the format's first choice: each gets the next instance.
std::size_t rivals_before(const Rig& rig, std::size_t index, const LogMapping& mapping) {
  const Sensor& sensor = rig.sensors[index];
  return std::count_if(
      rig.sensors.begin(), rig.sensors.begin() + static_cast<std::ptrdiff_t>(index),
      [&](const Sensor& other) {
        const SensorMapping& mapped = mapping_of(mapping, other);
        return key_of(other) == key_of(sensor) && mapped.series.empty() &&
               main_quantity(mapped, other).empty() &&
               (sensor.as<RangeSensor>() == nullptr || looks_down(other.mount) == looks_down(sensor.mount));
      });
}

/// For a usual series that is there without the usual values.
std::string describe_unfilled(const Recording& recording, const UsualPlace& usual, const Sensor& sensor) {
  for (const Series& series : recording.series) {
    if (kind_of(series) != usual.series || series.is_foreign) continue;
    std::vector<std::string_view> columns;
    for (const std::string& column : main_quantity(usual, sensor).columns)
      columns.push_back(without_sign(column));
    if (!find_column(recording, series, columns.front())) continue;
    if (count_readings(recording, place_in(usual, series), sensor) > 0) {
      if (faces_like(recording, place_in(usual, series), sensor)) continue;
      return fmt::format(" {} looks another way; name it as log.sensors.{}.series to take it anyway.",
                         in_quotes(series.name), sensor.name);
    }
    std::string text = fmt::format(" {} is there, but leaves {} empty.", in_quotes(series.name),
                                   fmt::join(columns, " and "));
    if (usual.flow.empty() || !find_column(recording, series, "flow_x")) return text;
    return text +
           fmt::format(
               " MAVLink 1 has only its integer fields, whose unit depends on the sender. If one count "
               "is K radians, set log.sensors.{}: {{series: {}, flow: {{columns: [flow_x, flow_y], "
               "unit: rad, scale: [K, K]}}, quality: {{column: quality, nominal_at: 255}}}}.",
               sensor.name, series.name);
  }
  return {};
}

[[noreturn]] void refuse_missing(const Recording& recording, const Sensor& sensor,
                                 const std::string& series) {
  std::vector<std::string> names;
  std::string unfilled;
  for (const UsualPlace& usual : usual_places(recording.format)) {
    const ColumnMap& map = main_quantity(usual, sensor);
    if (map.empty()) continue;
    const std::string name(usual.series.empty() ? without_sign(map.columns.front()) : usual.series);
    if (names.empty() || names.back() != name) names.push_back(name);
    unfilled += describe_unfilled(recording, usual, sensor);
  }
  if (unfilled.empty() && !names.empty())
    unfilled = fmt::format(" It is usually in {}.", fmt::join(names, " or "));
  throw InputError(
      fmt::format("{}: found no {} data for the sensor {}.{} Map its columns under log.sensors.{}.{}. {}",
                  recording.path, key_of(sensor), in_quotes(sensor.name), unfilled, sensor.name,
                  key_of(sensor), describe_contents(recording, series)));
}

/// The name of the series that holds a camera's frames.
std::string choose_images(const Recording& recording, const Sensor& sensor, const std::string& named,
                          std::size_t instance) {
  for (const Series& series : recording.series) {
    const bool suits = named.empty() ? series.name.find("depth") == std::string::npos
                                     : &series == find_series(recording, named);
    if (series.open_images && suits && instance-- == 0) return series.name;
  }
  throw InputError(fmt::format("{}: holds no images{} for the camera {}. {}", recording.path,
                               named.empty() ? "" : " in " + in_quotes(named), in_quotes(sensor.name),
                               describe_contents(recording)));
}

/// A topic's type does not say which way it looks or how good it is, so a choice among several is pointed
/// out.
void note_other_topics(const Recording& recording, const Sensor& sensor, SensorPlan& plan) {
  const Series* own = find_series(recording, plan.series);
  std::vector<std::string> others;
  for (const Series& series : recording.series) {
    if (&series != own && series.type == own->type) others.push_back(in_quotes(series.name));
  }
  if (others.empty()) return;
  plan.cautions.push_back(fmt::format("is read from {}; log.sensors.{}.series can name {}",
                                      in_quotes(own->name), sensor.name, fmt::join(others, " or ")));
}

}  // namespace

SensorPlan plan_sensor(const Recording& recording, const Rig& rig, std::size_t sensor,
                       const LogMapping& mapping) {
  const Sensor& own = rig.sensors[sensor];
  SensorPlan plan(mapping_of(mapping, own));
  plan.shares_table_with_imu = recording.format == LogFormat::tables && recording.series.size() == 1 &&
                               std::any_of(rig.sensors.begin(), rig.sensors.end(), [](const Sensor& other) {
                                 return other.as<ImuSensor>() != nullptr;
                               });
  for (const ColumnMap* map : {&plan.flow, &plan.gyro, &plan.accel, &plan.range}) {
    const bool belongs = (map == &main_quantity(plan, own) && own.as<CameraSensor>() == nullptr) ||
                         (map == &plan.accel && own.as<ImuSensor>() != nullptr);
    if (!belongs && !map->empty()) {
      throw InputError(
          fmt::format("log.sensors.{}: maps {} to a quantity that a sensor of type {} does not measure",
                      own.name, in_quotes(map->columns.front()), own.type));
    }
  }
  if (!main_quantity(plan, own).empty()) return plan;

  const bool is_named = !plan.series.empty();
  const std::size_t instance = is_named ? 0 : rivals_before(rig, sensor, mapping);
  if (own.as<CameraSensor>() != nullptr) {
    plan.series = choose_images(recording, own, plan.series, instance);
  } else if (const auto place = choose(recording, candidates(recording, own, plan.series), instance)) {
    complete(plan, *place, recording, own);
  } else {
    refuse_missing(recording, own, plan.series);
  }
  if (recording.format == LogFormat::ros && !is_named) note_other_topics(recording, own, plan);
  return plan;
}

Matrix2d sensor_from_body_flow(const Mount& mount) {
  if (!looks_down(mount)) return Matrix2d::Identity();
  const Matrix3d turn = mount.body_from_sensor.transpose() * body_from_camera(0, 0, 0);
  return Eigen::Rotation2Dd(std::atan2(turn(1, 0) - turn(0, 1), turn(0, 0) + turn(1, 1))).toRotationMatrix();
}

}  // namespace lobula
