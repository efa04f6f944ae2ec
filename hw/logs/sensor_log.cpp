#include "lobula/hw/logs/sensor_log.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>

#include "lobula/estimators/core/error.hpp"
#include "lobula/files/text.hpp"

namespace lobula {
namespace {

using Reading = SensorLog::Reading;
using Interval = SensorMapping::Interval;

/// A header may say that flow or a gyro's values are sums and not rates, which changes how they are read.
SensorPlan with_settled_rates(SensorPlan plan, const TrackReader& reader, const Sensor& sensor) {
  plan.flow = reader.settled(plan.flow, plan.series, "log.sensors." + sensor.name + ".flow");
  plan.gyro = reader.settled(plan.gyro, plan.series, "log.sensors." + sensor.name + ".gyro");
  return plan;
}

class SensorReader {
 public:
  SensorReader(TrackReader& reader, const Sensor& sensor, const SensorPlan& plan, bool takes_rate,
               ReadingFaults& faults)
      : reader_(reader),
        sensor_(sensor),
        plan_(with_settled_rates(plan, reader, sensor)),
        faults_(faults),
        takes_rate_(takes_rate),
        rate_hz_(sensor.rate_hz),
        quality_(read(plan.quality, "quality")),
        integration_time_(read(plan.integration_time, "integration_time")),
        nominal_quality_(nominal_quality()) {
    for (const std::string& caution : plan.cautions) warn(caution);
  }

  double rate_hz() const { return rate_hz_; }
  const std::string& origin() const { return origin_; }

  std::vector<Reading> readings(const FlowSensor& model) {
    if (model.rays->count != 1) fail("is a field of flow, and a log holds only point_flow sensors");
    const bool in_counts = plan_.flow.unit == "counts";
    if (in_counts && model.counts_per_rad <= 0)
      fail("is logged in counts, so it needs a preset or counts_per_rad");
    const Track flow = read_main(plan_.flow, "flow");
    const Matrix2d correction = flow_correction(plan_.calibration) * plan_.sensor_from_logged;
    const double silence_s = plan_.silence_is_zero_s.value_or(0);
    const bool logs_each_motion = silence_s > 0 && holds_only_motion(flow);
    std::size_t lost_stretches = 0;

    std::vector<Reading> readings;
    Reading heard{-kInfinity};  // The last reading that the chip reported itself.
    for (std::size_t row = 0; row < flow.size(); ++row) {
      const double stamp_s = flow.time_s[row];
      Vector2d rate = correction * Vector2d(flow.values[row][0], flow.values[row][1]);
      double quality = quality_at(stamp_s);
      double from_s = row == 0 ? kNan : flow.time_s[row - 1];
      if (stamp_s - from_s <= silence_s) {
        if (logs_each_motion && !reader_.paused_between(from_s, stamp_s, flow, plan_.shares_table_with_imu)) {
          from_s = fill_silence(readings, from_s, stamp_s, flow.step_s);
        } else if (stamp_s - from_s > 1.5 * flow.step_s) {
          ++lost_stretches;
        }
      }

      // A table has a row even for a silent tick, with zeros throughout.
      const bool silent =
          rate.isZero(0) && quality_.at(stamp_s)[0] == 0 && stamp_s - heard.stamp_s <= silence_s;
      if (silent) {
        quality = heard.value.z();
        ++faults_.silent_ticks;
      }
      const double interval_s = interval_of(stamp_s, from_s, flow, plan_.flow.unit, Interval::elapsed);
      if (is_angle(plan_.flow.unit)) rate /= interval_s * (in_counts ? model.counts_per_rad : 1);
      if (!(rate.norm() < kAbsurdRateRadps) || std::isnan(interval_s)) {
        // A PX4Flow that lost the ground reports an interval of zero; that is no fault of the log.
        if (quality > 0 && row > 0)
          ++(std::isnan(interval_s) ? faults_.bad_intervals : faults_.absurd_values);
        readings.push_back({stamp_s, 0, {kNan, kNan, 0}});
        continue;
      }
      readings.push_back({stamp_s, interval_s, {rate.x(), rate.y(), quality}});
      if (!silent) heard = readings.back();
    }
    count_gaps(stamps_of(readings), flow.step_s);
    if (lost_stretches > 0 && (!logs_each_motion || plan_.shares_table_with_imu)) {
      warn(fmt::format(
          "lacks rows in {} place(s). They are taken as lost, as over a radio, and not as zero flow",
          lost_stretches));
    }
    warn_if_thinned(flow);
    if (std::none_of(readings.begin(), readings.end(),
                     [](const Reading& reading) { return reading.value.z() > 0; })) {
      warn("has no reading with a quality above zero and a sound interval");
    }
    return readings;
  }

  std::vector<Reading> readings(const ImuSensor& model) {
    const bool measured = model.has_accelerometer && !plan_.assume_hover;
    if (measured && plan_.accel.empty()) {
      fail(
          fmt::format("has an accelerometer, but only a gyro was found. Map log.sensors.{0}.accel, set "
                      "log.sensors.{0}.assume_hover, "
                      "or give the sensor `accelerometer: false`. {1}",
                      sensor_.name, describe_contents(reader_.recording())));
    }
    const Track gyro = read_main(plan_.gyro, "gyro");
    const Track accel = measured ? read(plan_.accel, "accel") : Track{};
    std::vector<Reading> readings;
    for (std::size_t row = 0; row < gyro.size(); ++row) {
      const double stamp_s = gyro.time_s[row];
      const Interval usual = is_angle(plan_.gyro.unit) ? Interval::elapsed : Interval::instant;
      Reading reading{
          stamp_s, interval_of(stamp_s, row == 0 ? kNan : gyro.time_s[row - 1], gyro, plan_.gyro.unit, usual),
          Vector3d(gyro.values[row].data()), Vector3d(accel.at(stamp_s).data())};
      if (is_angle(plan_.gyro.unit)) reading.value /= reading.interval_s;
      if (model.has_accelerometer && !measured) reading.accel_mps2 = {0, 0, unit_in_si("g")};
      if (std::isnan(reading.interval_s)) {
        faults_.bad_intervals += row > 0 && integration_time_.at(stamp_s)[0] != 0 ? 1 : 0;
      } else if (reading.value.norm() > kAbsurdRateRadps || reading.accel_mps2.norm() > kAbsurdAccelMps2) {
        ++faults_.absurd_values;
      } else if (!model.has_accelerometer || reading.accel_mps2.allFinite()) {
        readings.push_back(reading);
      }
    }
    count_gaps(gyro.time_s, gyro.step_s);
    if (model.has_accelerometer && !measured) warn("has an assumed specific force, not a measured one");
    return readings;
  }

  std::vector<Reading> readings(const CameraSensor& /*model*/) {
    const Track frames = read({{"1"}, ""}, "series");  // Any column gives the rows that have sound stamps.
    note_origin(frames, true);
    std::vector<Reading> readings;
    readings.reserve(frames.size());
    for (std::size_t row = 0; row < frames.size(); ++row)
      readings.push_back({frames.time_s[row], 0, {static_cast<double>(frames.rows[row]), 0, 0}});
    count_gaps(frames.time_s, frames.step_s);
    return readings;
  }

  std::vector<Reading> readings(const RangeSensor& model) {
    const Track range = read(plan_.range, "range");
    const bool held = plan_.range_is_held.value_or(range.step_s * sensor_.rate_hz < 0.75);
    // Rows that repeat a reading say nothing of the sensor's own rate.
    note_origin(range, !held);
    std::vector<Reading> readings;
    for (std::size_t row = 0; row < range.size(); ++row) {
      const double range_m = range.values[row][0];
      const bool fresh = !plan_.fresh.empty() && plan_.fresh[range.rows[row]];
      if (held && !fresh && row > 0 && range_m == range.values[row - 1][0]) {
        ++faults_.held_ranges;
        continue;
      }
      const bool valid = range_m > 0 && range_m >= model.min_range_m && range_m <= model.max_range_m &&
                         quality_at(range.time_s[row]) > 0 &&
                         (plan_.valid.empty() || plan_.valid[range.rows[row]]);
      readings.push_back({range.time_s[row], 0, {valid ? range_m : kNan, 0, 0}});
    }
    count_gaps(range.time_s, range.step_s);
    if (std::all_of(readings.begin(), readings.end(),
                    [](const Reading& reading) { return reading.value.hasNaN(); })) {
      warn("has no reading between its min_range_m and max_range_m");
    }
    return readings;
  }

  [[noreturn]] void fail(const std::string& cause) const { throw InputError(about_sensor(cause)); }

 private:
  /// Whether values in this unit are sums over their interval.
  static bool is_angle(std::string_view unit) { return !unit.ends_with("ps"); }

  static std::vector<double> stamps_of(const std::vector<Reading>& readings) {
    std::vector<double> stamp_s(readings.size());
    std::transform(readings.begin(), readings.end(), stamp_s.begin(),
                   [](const Reading& reading) { return reading.stamp_s; });
    return stamp_s;
  }

  std::string about_sensor(const std::string& text) const {
    return fmt::format("{}: the sensor {} {}", reader_.recording().path, in_quotes(sensor_.name), text);
  }
  void warn(const std::string& text) { faults_.warnings.push_back(about_sensor(text)); }

  Track read(const ColumnMap& map, std::string_view key) {
    return reader_.read(map, plan_.series, fmt::format("log.sensors.{}.{}", sensor_.name, key));
  }

  /// The noise of one sample depends on the rate, and a rate that is far off betrays a wrong unit of time.
  Track read_main(const ColumnMap& map, std::string_view key) {
    Track track = read(map, key);
    const double ratio = track.step_s * sensor_.rate_hz;
    const bool is_table = reader_.recording().format == LogFormat::tables;
    const std::string rates =
        fmt::format("is logged at {:.3g} Hz, but its rate_hz is {:g}", 1 / track.step_s, sensor_.rate_hz);
    if (is_table && (ratio > 300 || ratio < 1.0 / 300))
      fail(rates + ". Check log.time.column and log.time.unit.");
    // Where rate_hz is the tick that a value was summed over, the rate of the rows cannot replace it.
    note_origin(track, plan_.interval != Interval::nominal && !plan_.silence_is_zero_s);
    if ((ratio > 1.5 || ratio < 1 / 1.5) && rate_hz_ == sensor_.rate_hz) warn(rates);
    return track;
  }

  void note_origin(const Track& track, bool shows_rate) {
    constexpr double kSameRate = 1.2;
    const double logged_hz = typical_rate_hz(track.time_s);
    const double ratio = logged_hz / sensor_.rate_hz;
    if (takes_rate_ && shows_rate && (ratio > kSameRate || ratio < 1 / kSameRate))
      rate_hz_ = std::clamp(logged_hz, 1e-3, 1e5);
    origin_ = fmt::format("{} {} rows", track.size(), in_quotes(track.series));
    if (track.size() > 1) origin_ += fmt::format(" at {:g} Hz", logged_hz);
    if (plan_.has_raw_quality && nominal_quality_ != plan_.quality_nominal_at)
      origin_ += fmt::format("; a quality of {:g} is nominal", nominal_quality_);
  }

  /// A chip's count of features has no full scale, so what it reaches in the better part of the flight is
  /// taken for good. A sensor that nears the top of its field does use all of it.
  double nominal_quality() const {
    constexpr double kLeastGoodCount = 50;  // Twice that at which a PixArt chip reports false motion.
    const double full_scale = plan_.quality_nominal_at.value_or(1);
    if (!plan_.has_raw_quality) return full_scale;
    std::vector<double> qualities;
    for (const Track::Value& value : quality_.values) {
      if (value[0] > 0) qualities.push_back(value[0]);
    }
    if (!(quantile(qualities, 1) < 0.95 * full_scale)) return full_scale;
    return std::max(quantile(qualities, 0.75), kLeastGoodCount);
  }

  /// Whether the log has a row for each tick with motion and for no other. One that skips ticks by design, or
  /// that has rows for a chip at rest, lacks a row only if that was lost.
  bool holds_only_motion(const Track& flow) const {
    std::vector<double> steps_s;
    std::size_t at_rest = 0;
    for (std::size_t row = 1; row < flow.size(); ++row) {
      steps_s.push_back(flow.time_s[row] - flow.time_s[row - 1]);
      at_rest += flow.values[row] == Track::Value{} && quality_at(flow.time_s[row]) > 0 ? 1 : 0;
    }
    const bool is_table = reader_.recording().format == LogFormat::tables;
    return !is_table || (quantile(steps_s, 0.1) * sensor_.rate_hz < 1.5 && 100 * at_rest < flow.size());
  }

  void warn_if_thinned(const Track& flow) {
    if (reader_.recording().format != LogFormat::ulog) return;
    std::vector<double> intervals_s;
    for (const Track::Value& value : integration_time_.values) {
      if (value[0] > 0) intervals_s.push_back(value[0]);
    }
    const double share = median(intervals_s) / flow.step_s;
    if (!(share < 0.4)) return;
    warn(
        fmt::format("is logged for only {:.0f} % of the time, as PX4's default logging thins it. Add 2, "
                    "estimator replay, "
                    "to SDLOG_PROFILE and fly again",
                    100 * share));
  }

  double quality_at(double stamp_s) const {
    if (plan_.quality.empty()) return 1;
    const double none = plan_.quality_none_at.value_or(0);
    const double quality = (quality_.at(stamp_s)[0] - none) / (nominal_quality_ - none);
    return quality > 0 ? std::min(quality, 1.0) : 0;
  }

  /// What a value is the mean of, or the sum over. NaN if that is not known or not credible.
  double interval_of(double stamp_s, double from_s, const Track& track, std::string_view unit,
                     Interval usual) const {
    const Interval rule = plan_.interval == Interval::automatic ? usual : plan_.interval;
    double interval_s = 1 / rate_hz_;
    if (!plan_.integration_time.empty()) {
      interval_s = integration_time_.at(stamp_s)[0];
    } else if (rule == Interval::instant) {
      if (is_angle(unit)) fail(fmt::format("is logged in {}, so its interval cannot be an instant", unit));
      return 0;
    } else if (rule == Interval::elapsed && stamp_s - from_s <= kStepsInGap * track.step_s) {
      interval_s = stamp_s - from_s;
    } else if (rule == Interval::elapsed && is_angle(unit)) {
      return kNan;  // After a gap, nobody knows since when the sensor has been summing.
    }
    return interval_s > 0 && interval_s < kAbsurdIntervalS ? interval_s : kNan;
  }

  /// Adds the ticks between two records as zero flow, and returns the last one's time.
  double fill_silence(std::vector<Reading>& readings, double from_s, double to_s, double step_s) {
    const double tick_s = std::max(step_s, 1 / sensor_.rate_hz);
    const auto ticks = std::lround((to_s - from_s) / tick_s);
    for (long tick = 1; tick < ticks; ++tick) {
      const double stamp_s =
          from_s + (to_s - from_s) * static_cast<double>(tick) / static_cast<double>(ticks);
      readings.push_back({stamp_s, tick_s, {0, 0, readings.back().value.z()}});
      ++faults_.silent_ticks;
    }
    return readings.back().stamp_s;
  }

  void count_gaps(const std::vector<double>& stamp_s, double step_s) {
    for (std::size_t row = 1; row < stamp_s.size(); ++row) {
      const double pause_s = stamp_s[row] - stamp_s[row - 1];
      if (pause_s <= kStepsInGap * step_s) continue;
      ++faults_.gaps;
      faults_.longest_gap_s = std::max(faults_.longest_gap_s, pause_s);
    }
  }

  TrackReader& reader_;
  const Sensor& sensor_;
  const SensorPlan plan_;
  ReadingFaults& faults_;
  bool takes_rate_;
  double rate_hz_;
  std::string origin_;
  Track quality_;
  Track integration_time_;
  double nominal_quality_;
};

}  // namespace

Matrix2d flow_correction(const FlowCalibration& errors) {
  return Eigen::Rotation2Dd(errors.roll_error_rad).toRotationMatrix() *
         Vector2d(1 / (1 + errors.scale_error[0]), 1 / (1 + errors.scale_error[1])).asDiagonal();
}

SensorLog read_sensor(TrackReader& reader, const Sensor& sensor, const SensorPlan& plan, bool takes_rate,
                      ReadingFaults& faults) {
  SensorReader sensor_reader(reader, sensor, plan, takes_rate, faults);
  SensorLog log{std::visit([&](const auto& model) { return sensor_reader.readings(model); }, sensor.model),
                sensor.latency_s + plan.delay_s + plan.calibration.delay_s, sensor_reader.rate_hz(),
                sensor_reader.origin()};
  // A flight can do without a range, and a column left empty is how people withhold it.
  if (log.readings.empty() && sensor.as<RangeSensor>() == nullptr) {
    sensor_reader.fail("has no row with a sound stamp and values");
  }
  if (sensor.as<CameraSensor>() != nullptr)
    log.images = find_series(reader.recording(), plan.series)->open_images();
  return log;
}

}  // namespace lobula
