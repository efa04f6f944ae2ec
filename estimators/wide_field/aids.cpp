#include "lobula/estimators/wide_field/aids.hpp"

#include <charconv>

#include "lobula/estimators/aiding/range_model.hpp"
#include "lobula/estimators/aiding/timing.hpp"
#include "lobula/estimators/core/error.hpp"

namespace lobula::wide_field {
namespace {

constexpr double kMostAids = 8192;
constexpr aiding::RangeTrack::Slack kRangeSlack{.climb_mps = 0.3, .relative_hz = 0.1};

bool senses_tilt(const Sensor& sensor) {
  const auto* imu = sensor.as<ImuSensor>();
  return imu != nullptr && imu->has_accelerometer;
}

bool ranges_ground(const Sensor& sensor) {
  return sensor.as<RangeSensor>() != nullptr && sensor.mount.body_from_sensor(2, 2) < -0.1;
}

std::optional<std::size_t> first_allowed(const EstimatorContext& context, bool (*suits)(const Sensor&)) {
  for (const std::size_t index : context.allowed_sensors) {
    if (suits(context.rig.sensors[index])) return index;
  }
  return std::nullopt;
}

std::optional<double> number_in(const std::string& text) {
  double value = 0;
  const char* end = text.data() + text.size();
  const std::from_chars_result result = std::from_chars(text.data(), end, value);
  return result.ec == std::errc() && result.ptr == end ? std::optional(value) : std::nullopt;
}

std::string height_choices(const EstimatorContext& context) {
  std::string names;
  for (const Sensor& sensor : context.rig.sensors) {
    if (sensor.as<RangeSensor>() != nullptr) names += (names.empty() ? "" : ", ") + sensor.name;
  }
  return std::string("give ") + (context.truth_available ? "truth, " : "") +
         "a height above 0 in metres or the name of a range sensor (" +
         (names.empty() ? "the rig has none" : names) + ")";
}

}  // namespace

Aids::Aids(const EstimatorContext& context, AttitudeAid attitude, const std::string* height, double span_s,
           EstimatorPorts& ports) {
  choose_attitude(context, attitude, ports);
  if (height != nullptr) choose_height(context, *height, ports);
  ports.needs_true_attitude = true_attitude_;
  ports.needs_true_height = true_height_;

  double shortest_period_s = kInfinity;
  for (const std::size_t index : ports.sensors) {
    const Sensor& sensor = context.rig.sensors[index];
    shortest_period_s = std::min(shortest_period_s, aiding::period_of(sensor));
    patience_s_ = std::max(patience_s_, 2 * aiding::period_of(sensor) + sensor.latency_s);
  }
  // Truth comes with the frames of every camera.
  const double period_s = shortest_period_s / static_cast<double>(ports.sensors.size());
  attitudes_ = History<Attitude>(span_s + patience_s_, period_s, kMostAids, {});
  readings_m_ = History<double>(span_s, period_s, kMostAids, 0);
}

void Aids::choose_attitude(const EstimatorContext& context, AttitudeAid attitude, EstimatorPorts& ports) {
  std::optional<std::size_t> imu = first_allowed(context, senses_tilt);
  if (attitude == AttitudeAid::automatic) {
    attitude = imu ? AttitudeAid::imu : context.truth_available ? AttitudeAid::truth : AttitudeAid::level;
  }
  level_ = attitude == AttitudeAid::level;
  true_attitude_ = attitude == AttitudeAid::truth;
  if (true_attitude_ && !context.truth_available) {
    throw ParameterError("attitude", "this source has no truth; give imu or level");
  }
  if (attitude != AttitudeAid::imu) return;

  for (std::size_t index = 0; !imu && index < context.rig.sensors.size(); ++index) {
    if (senses_tilt(context.rig.sensors[index])) imu = index;
  }
  if (!imu) throw ParameterError("attitude", "the rig has no imu with an accelerometer; give truth or level");
  imu_ = imu;
  tilt_filter_.emplace(context.rig.sensors[*imu], context.rig.gravity_mps2);
  ports.sensors.push_back(*imu);
}

void Aids::choose_height(const EstimatorContext& context, const std::string& height, EstimatorPorts& ports) {
  const bool automatic = height == "auto";
  range_finder_ = automatic ? first_allowed(context, ranges_ground) : context.rig.find(height);
  if (range_finder_ && context.rig.sensors[*range_finder_].as<RangeSensor>() != nullptr) {
    range_mount_ = context.rig.sensors[*range_finder_].mount;
    range_model_ = *context.rig.sensors[*range_finder_].as<RangeSensor>();
    range_track_.emplace(range_model_, kRangeSlack);
    ports.sensors.push_back(*range_finder_);
    return;
  }
  range_finder_.reset();
  if (automatic || height == "truth") {
    true_height_ = true;
    if (context.truth_available) return;
    throw ParameterError("height",
                         "a height is needed and this source has no truth; " + height_choices(context));
  }
  fixed_height_m_ = number_in(height);
  if (!fixed_height_m_ || !(*fixed_height_m_ > 0) || !std::isfinite(*fixed_height_m_)) {
    throw ParameterError("height", "'" + height + "' is not a source of height; " + height_choices(context));
  }
}

void Aids::add(const Sample& sample) {
  if (const auto* truth = sample.as<TruthAid>()) {
    if (true_attitude_ && truth->world_from_body && truth->world_from_body->coeffs().allFinite()) {
      attitudes_.add(sample.time_s, {*truth->world_from_body, 0});
    }
    if (true_height_ && truth->height_m && std::isfinite(*truth->height_m)) {
      readings_m_.add(sample.time_s, *truth->height_m);
    }
  } else if (const auto* imu = sample.as<ImuSample>(); imu != nullptr && sample.sensor == imu_) {
    if (tilt_filter_->add(sample.time_s, *imu)) attitudes_.add(sample.time_s, tilt_filter_->attitude());
  } else if (const auto* range = sample.as<RangeSample>();
             range != nullptr && sample.sensor == range_finder_) {
    if (aiding::within_reach(range_model_, range->range_m) &&
        range_track_->add({sample.time_s, range->range_m})) {
      readings_m_.add(sample.time_s, range->range_m);
    }
  }
}

std::optional<Attitude> Aids::attitude_at(double time_s) const {
  if (level_) return Attitude{};
  if (attitudes_.empty()) return std::nullopt;
  const auto bracket = attitudes_.around(time_s);
  if (bracket.gap_s > patience_s_) return std::nullopt;
  const Attitude& before = bracket.before.value;
  if (bracket.part == 0) return before;
  return Attitude{before.world_from_body.slerp(bracket.part, bracket.after.value.world_from_body),
                  before.tilt_variance};
}

double Aids::height_from(const History<double>::Entry& reading) const {
  if (true_height_) return reading.value;
  const std::optional<Attitude> attitude = attitude_at(reading.time_s);
  if (!attitude) return kNan;
  const Vector3d up = attitude->world_from_body.conjugate() * Vector3d::UnitZ();
  return aiding::clearance_from_range_m(range_model_, range_mount_, up, reading.value);
}

std::optional<AidedHeight> Aids::height_at(double time_s) const {
  if (fixed_height_m_) return AidedHeight{*fixed_height_m_};
  if (readings_m_.empty()) return std::nullopt;
  const auto bracket = readings_m_.around(time_s);
  const double height_m = std::lerp(height_from(bracket.before), height_from(bracket.after), bracket.part);
  if (bracket.gap_s > patience_s_ || !std::isfinite(height_m)) return std::nullopt;
  double variance = square(range_model_.sigma_m * range_mount_.body_from_sensor(2, 2)) *
                    (square(bracket.part) + square(1 - bracket.part));
  // Until the next readings tell, what was left out as a spike may be a step.
  if (range_track_ && time_s > range_track_->latest().time_s)
    variance += square(range_track_->suspected_step_m());
  return AidedHeight{height_m, variance, &bracket.before == &bracket.after ? bracket.gap_s : 0};
}

void declare_attitude_aid(Parameters& parameters, AttitudeAid& attitude) {
  parameters.choice("attitude", attitude, {"auto", "truth", "level", "imu"},
                    "Source of roll and pitch; auto takes an imu, else truth, else level.");
}

}  // namespace lobula::wide_field
