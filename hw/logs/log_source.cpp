#include "lobula/hw/logs/log_source.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "lobula/estimators/core/error.hpp"
#include "lobula/files/text.hpp"
#include "lobula/hw/logs/sensor_log.hpp"
#include "lobula/hw/logs/truth_log.hpp"
#include "lobula/hw/logs/usual_places.hpp"
#include "lobula/hw/logs/vehicles.hpp"
#include "lobula/hw/video/frame_stream.hpp"

namespace lobula {
namespace {

void check_sensor_names(const LogMapping& mapping, const Rig& rig) {
  std::vector<std::string> names;
  names.reserve(rig.sensors.size());
  for (const Sensor& sensor : rig.sensors) names.push_back(sensor.name);
  for (const auto& [name, sensor] : mapping.sensors) {
    if (rig.find(name)) continue;
    throw InputError(fmt::format("log.sensors: the rig has no sensor named {}.{}", in_quotes(name),
                                 suggestion(name, names)));
  }
}

SourceReport report_on(const Recording& recording, const TrackReader::Faults& stamps,
                       const ReadingFaults& readings) {
  SourceReport report;
  report.warnings = recording.warnings;
  report.warnings.insert(report.warnings.end(), readings.warnings.begin(), readings.warnings.end());
  std::string faults;
  // A count without words is no fault.
  const auto count = [&](const char* name, std::size_t number, const std::string& words = {}) {
    report.metrics.emplace_back(name, static_cast<double>(number));
    if (number > 0 && !words.empty())
      faults += fmt::format("{}{} {}", faults.empty() ? "" : "; ", number, words);
  };
  count("gaps", readings.gaps, fmt::format("gap(s), the longest {:.3g} s", readings.longest_gap_s));
  report.metrics.emplace_back("longest_gap_s", readings.longest_gap_s);
  count("stamps_out_of_order", stamps.out_of_order, "row(s) left out for a stamp that steps back or strays");
  count("stamps_repeated", stamps.repeated, "row(s) left out for a repeated stamp");
  count("clock_jumps", stamps.clock_jumps, "jump(s) of the clock, across which time carries on");
  count("bad_intervals", readings.bad_intervals, "reading(s) unused for an unknown or absurd interval");
  count("absurd_values", readings.absurd_values, "reading(s) unused for an absurd value");
  count("corrupt_stretches", recording.corrupt_stretches, "damaged stretch(es) skipped");
  count("held_ranges", readings.held_ranges);
  count("silent_ticks", readings.silent_ticks);
  if (!faults.empty()) report.warnings.push_back(fmt::format("{}: {}", recording.path, faults));
  return report;
}

class LogSource final : public Source {
 public:
  LogSource(const Recording& recording, const Rig& rig, const LogMapping& mapping, bool takes_rates) {
    TrackReader reader(recording, mapping.time);
    ReadingFaults faults;
    for (std::size_t index = 0; index < rig.sensors.size(); ++index) {
      const Sensor& sensor = rig.sensors[index];
      feeds_.push_back({sensor, read_sensor(reader, sensor, plan_sensor(recording, rig, index, mapping),
                                            takes_rates, faults)});
      feeds_.back().path = recording.path;
      // The first frame shows a wrong size or coding before any output is made.
      if (feeds_.back().log.images) feeds_.back().image(feeds_.back().log.readings.front());
      origins_.emplace_back(sensor.name, feeds_.back().log.origin);
      if (const auto& readings = feeds_.back().log.readings; !readings.empty()) {
        span_.first_s = std::min(span_.first_s, readings.front().stamp_s);
        span_.last_s = std::max(span_.last_s, readings.back().stamp_s);
      }
    }
    if (span_.first_s > span_.last_s)
      throw InputError(recording.path + ": holds no reading for the rig's sensors");

    constexpr double kSmallTimeS = 100;
    const bool is_small = recording.format == LogFormat::tables && std::abs(span_.first_s) < kSmallTimeS;
    const bool keeps_times = mapping.origin == LogMapping::Origin::automatic
                                 ? is_small
                                 : mapping.origin == LogMapping::Origin::log;
    span_.origin_s = keeps_times ? 0 : span_.first_s;

    const TruthMapping truth = with_usual_truth(mapping.truth, recording);
    truth_.emplace(reader, truth, span_, faults.warnings);
    if (truth.position.columns != mapping.truth.position.columns) {
      const std::string& column = truth.position.columns.front();
      origins_.emplace_back("truth", in_quotes(column.substr(0, column.rfind('/'))));
    }
    warn_of_rates(recording, faults.warnings);
    report_ = report_on(recording, reader.faults(), faults);
    batch_.samples.reserve(feeds_.size());
    batch_.true_range_m.resize(feeds_.size());
  }

  const Batch* next() override {
    double stamp_s = kInfinity;
    for (const Feed& feed : feeds_) stamp_s = std::min(stamp_s, feed.next_stamp_s());
    if (std::isinf(stamp_s)) return nullptr;

    batch_.time_s = stamp_s - span_.origin_s;
    batch_.samples.clear();
    for (std::size_t index = 0; index < feeds_.size(); ++index) {
      Feed& feed = feeds_[index];
      // Stamps that differ only by rounding, as after a change of unit, are one instant.
      if (feed.next_stamp_s() - stamp_s > 1e-9) continue;
      batch_.samples.push_back({index, batch_.time_s - feed.log.age_s, feed.take()});
    }
    if (has_truth()) {
      batch_.truth = truth_->at(stamp_s);
      batch_.truth->time_s = batch_.time_s;
    }
    progress_ = stamp_s < span_.last_s ? (stamp_s - span_.first_s) / (span_.last_s - span_.first_s) : 1;
    return &batch_;
  }

  bool has_truth() const override { return !truth_->empty(); }
  double progress() const override { return progress_; }
  SourceReport report() const override { return report_; }

  double rate_hz(std::size_t sensor) const { return feeds_[sensor].log.rate_hz; }
  const LogOrigins& origins() const { return origins_; }

 private:
  void warn_of_rates(const Recording& recording, std::vector<std::string>& warnings) const {
    std::vector<std::string> changes;
    for (const Feed& feed : feeds_) {
      if (feed.log.rate_hz == feed.sensor.rate_hz) continue;
      changes.push_back(fmt::format("{} is logged at {:g} Hz, not {:g}", in_quotes(feed.sensor.name),
                                    feed.log.rate_hz, feed.sensor.rate_hz));
    }
    if (changes.empty()) return;
    warnings.push_back(
        fmt::format("{}: the log's rates replace the rig's: {}", recording.path, fmt::join(changes, "; ")));
  }

  struct Feed {
    Sensor sensor;
    SensorLog log;
    std::size_t taken = 0;
    FlowField field{1};
    std::string path{};

    GreyImage image(const SensorLog::Reading& reading) const {
      const GreyImage frame = log.images->at(static_cast<std::size_t>(reading.value.x()));
      check_frame_size(frame.width, frame.height, sensor, path);
      return frame;
    }

    double next_stamp_s() const {
      return taken < log.readings.size() ? log.readings[taken].stamp_s : kInfinity;
    }

    decltype(Sample::data) take() {
      const SensorLog::Reading& reading = log.readings[taken++];
      if (log.images) return CameraSample{image(reading), {}};
      if (sensor.as<ImuSensor>() != nullptr)
        return ImuSample{reading.accel_mps2, reading.value, reading.interval_s};
      if (sensor.as<RangeSensor>() != nullptr) return RangeSample{reading.value.x()};
      field.x[0] = static_cast<float>(reading.value.x());
      field.y[0] = static_cast<float>(reading.value.y());
      field.quality[0] = static_cast<float>(reading.value.z());
      return FlowSample{&field, reading.interval_s};
    }
  };

  std::vector<Feed> feeds_;
  LogOrigins origins_;
  TruthLog::Span span_{kInfinity, -kInfinity, 0};
  std::optional<TruthLog> truth_;
  SourceReport report_;
  Batch batch_;
  double progress_ = 0;
};

std::unique_ptr<LogSource> make_log_source(const std::string& path, const Rig& rig, const LogMapping& mapping,
                                           bool takes_rates) {
  check_sensor_names(mapping, rig);
  Recording recording = read_recording(path);
  keep_to_one_vehicle(recording, mapping);
  return std::make_unique<LogSource>(recording, rig, mapping, takes_rates);
}

class MappedLogOptions final : public LogOptions {
 public:
  void declare(Parameters& parameters) override { mapping_.declare(parameters); }
  std::unique_ptr<Source> open(const std::string& path, const Rig& rig) const override {
    return open_log(path, rig, mapping_);
  }
  const LogMapping& mapping() const override { return mapping_; }

 private:
  LogMapping mapping_;
};

}  // namespace

std::unique_ptr<Source> open_log(const std::string& path, const Rig& rig, const LogMapping& mapping) {
  return make_log_source(path, rig, mapping, false);
}

FittedLog open_log_and_fit(const std::string& path, Rig& rig, const LogMapping& mapping) {
  auto source = make_log_source(path, rig, mapping, mapping.rates == LogMapping::Rates::log);
  for (std::size_t index = 0; index < rig.sensors.size(); ++index) {
    rig.sensors[index].rate_hz = source->rate_hz(index);
    if (auto* camera = std::get_if<CameraSensor>(&rig.sensors[index].model)) {
      camera->gives_images = true;
      camera->vector_step_px = 0;
    }
  }
  LogOrigins origins = source->origins();
  return {std::move(source), std::move(origins)};
}

std::shared_ptr<LogOptions> LogOptions::make_default() { return std::make_shared<MappedLogOptions>(); }

}  // namespace lobula
