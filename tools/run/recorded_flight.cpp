#include "lobula/tools/run/recorded_flight.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <filesystem>

#include "lobula/files/text.hpp"
#include "lobula/hw/bags/bag.hpp"
#include "lobula/hw/journal/journal.hpp"
#include "lobula/hw/logs/mapping.hpp"
#include "lobula/tools/devices/device_flight.hpp"
#include "lobula/tools/record/replay.hpp"
#include "lobula/tools/record/run_file.hpp"
#include "lobula/tools/run/merged_source.hpp"

namespace lobula {
namespace {

/// By sensor: the files that feed it.
using FilesBySensor = std::vector<std::vector<std::string>>;

bool takes_frames(const Sensor& sensor) { return sensor.as<CameraSensor>() != nullptr; }

bool names_no_file(const std::string& path) { return path == "device" || path == "sim"; }
bool may_feed_any_sensor(const std::string& path) {
  return names_no_file(path) || is_stored_run(path) || bags::is_bag(path);
}

std::size_t sensor_named(const std::string& name, const Rig& rig, const std::string& place) {
  if (const auto sensor = rig.find(name)) return *sensor;
  std::vector<std::string> names;
  names.reserve(rig.sensors.size());
  for (const Sensor& sensor : rig.sensors) names.push_back(sensor.name);
  throw InputError(
      fmt::format("{}: the rig has no sensor named {}.{}", place, in_quotes(name), suggestion(name, names)));
}

/// The sensor that a source names, or the camera whose frames it holds, and its path.
std::pair<std::optional<std::size_t>, std::string> read_source_argument(const std::string& source,
                                                                        const Rig& rig) {
  std::error_code error;
  const std::size_t equals = source.find('=');
  if (equals < source.find('/') && !std::filesystem::exists(source, error))
    return {sensor_named(source.substr(0, equals), rig, "--source"), source.substr(equals + 1)};
  const auto cameras = std::count_if(rig.sensors.begin(), rig.sensors.end(), takes_frames);
  if (cameras == 0 || may_feed_any_sensor(source) ||
      (cameras < std::ssize(rig.sensors) && !holds_frames(source)))
    return {std::nullopt, source};
  if (cameras > 1)
    throw InputError(source +
                     ": the rig has several cameras; say whose frames these are with --source SENSOR=FILE");
  return {std::find_if(rig.sensors.begin(), rig.sensors.end(), takes_frames) - rig.sensors.begin(), source};
}

FilesBySensor assign_files(std::span<const std::string> sources, const Rig& rig) {
  FilesBySensor files(rig.sensors.size());
  std::vector<std::string> for_the_rest;
  const bool is_live = uses_devices(sources);
  for (const std::string& source : sources) {
    const auto [sensor, path] = read_source_argument(source, rig);
    if (path == "sim" && !is_live)
      throw InputError("--source: the simulator cannot be mixed with recordings");
    (sensor ? files[*sensor] : for_the_rest).push_back(path);
  }
  if (for_the_rest.size() > 1)
    throw InputError(for_the_rest[1] +
                     ": with several logs, say which sensor each feeds with --source SENSOR=FILE");
  bool rest_is_used = for_the_rest.empty();
  for (std::size_t index = 0; index < files.size(); ++index) {
    const Sensor& sensor = rig.sensors[index];
    if (files[index].empty() && !for_the_rest.empty() &&
        (!takes_frames(sensor) || may_feed_any_sensor(for_the_rest[0]))) {
      files[index] = for_the_rest;
      rest_is_used = true;
    }
    if (files[index].empty() && is_live) files[index] = {"sim"};
    if (files[index].empty())
      throw InputError(fmt::format("nothing feeds the sensor {}; add --source {}=FILE",
                                   in_quotes(sensor.name), sensor.name));
    if (files[index].size() > 1 &&
        (!takes_frames(sensor) || std::any_of(files[index].begin(), files[index].end(), names_no_file)))
      throw InputError(
          fmt::format("--source: the sensor {} is given more than one file", in_quotes(sensor.name)));
  }
  if (!rest_is_used)
    throw InputError(for_the_rest[0] + ": is not needed, as every sensor has a source of its own");
  return files;
}

/// Whether some estimator reads a camera's encoder vectors, which a video then has to give.
bool wants_encoder_vectors(const Scenario& scenario) {
  const Node* estimators = scenario.resolved.find("estimators");
  return estimators != nullptr &&
         std::any_of(estimators->items.begin(), estimators->items.end(), [](const Node& estimator) {
           const Node* front_end = estimator.find("front_end");
           return front_end != nullptr && front_end->text == "encoder";
         });
}

/// A log for some of the sensors. Unless it starts with a live flight, it keeps its own times, which the
/// merge then moves.
FittedLog open_part_of_log(const std::string& path, Rig& part, const Rig& whole, LogMapping mapping,
                           bool with_truth, bool is_live) {
  std::erase_if(mapping.sensors,
                [&](const auto& entry) { return whole.find(entry.first) && !part.find(entry.first); });
  if (mapping.origin == LogMapping::Origin::automatic)
    mapping.origin = is_live ? LogMapping::Origin::first_sample : LogMapping::Origin::log;
  if (!with_truth) mapping.truth = {};
  return open_log_and_fit(path, part, mapping);
}

/// The run of a log took its rates from that log, and its replay needs the same to give the same.
void take_stored_rates(const std::string& path, Rig& rig) {
  const RunFile run(path);
  if (!run.root.has_attribute("source") || run.root.text("source") == "sim") return;
  for (Sensor& sensor : rig.sensors) {
    const auto stored = run.rig.find(sensor.name);
    const double rate_hz = stored ? run.rig.sensors[*stored].rate_hz : 0;
    if (rate_hz >= 1e-3 && rate_hz <= 1e5) sensor.rate_hz = rate_hz;
  }
}

}  // namespace

bool is_stored_run(const std::string& path) {
  std::error_code error;
  return std::filesystem::is_regular_file(path, error) && (is_journal(path) || is_run_file(path));
}

std::unique_ptr<Source> open_recorded_flight(const Scenario& scenario, std::span<const std::string> sources,
                                             Rig& rig, const LiveFlight& live, LogOrigins& origins) {
  for (const auto& entry : scenario.video) {
    const std::string place = scenario.document.place("video." + entry.first);
    if (!takes_frames(rig.sensors[sensor_named(entry.first, rig, place)]))
      throw InputError(place + ": that sensor is no camera");
  }
  FilesBySensor files = assign_files(sources, rig);
  std::vector<SourcePart> parts;
  bool has_log = false;
  const bool simulates =
      std::find(files.begin(), files.end(), std::vector<std::string>{"sim"}) != files.end();
  for (std::size_t first = 0; first < files.size(); ++first) {
    if (files[first].empty()) continue;
    const std::string path = files[first].front();
    if (Sensor& camera = rig.sensors[first]; takes_frames(camera) && !may_feed_any_sensor(path)) {
      if (wants_encoder_vectors(scenario)) std::get<CameraSensor>(camera.model).vector_step_px = kH264StepPx;
      const auto options = scenario.video.find(camera.name);
      parts.push_back({path,
                       open_camera_files(files[first], camera,
                                         options != scenario.video.end() ? options->second : VideoOptions{}),
                       {first}});
      continue;
    }
    SourcePart& part = parts.emplace_back(SourcePart{path, nullptr, {}});
    Rig fed{{}, rig.gravity_mps2};
    for (std::size_t sensor = first; sensor < files.size(); ++sensor) {
      if (files[sensor] != std::vector{path}) continue;
      files[sensor].clear();
      part.sensors.push_back(sensor);
      fed.sensors.push_back(rig.sensors[sensor]);
    }
    if (fed.sensors.empty())
      throw InputError(path + ": a run.h5 or a bag cannot feed one camera together with another file");
    const bool is_whole = fed.sensors.size() == rig.sensors.size();
    const auto take_fed_sensors = [&] {
      for (std::size_t own = 0; own < fed.sensors.size(); ++own)
        rig.sensors[part.sensors[own]] = fed.sensors[own];
    };
    if (path == "device") {
      part.is_live = true;
      // A simulator brings both the truth and the end of the flight.
      part.source = open_device_flight(
          scenario, rig,
          {part.sensors, !simulates, simulates ? std::nullopt : scenario.duration_s, live.notify});
    } else if (path == "sim") {
      part.source = live.simulate(part.sensors);
    } else if (is_journal(path)) {
      part.source = open_journal(path, fed);
      take_fed_sensors();
    } else if (is_stored_run(path)) {
      part.source = open_run_file(path, fed);
      if (scenario.log->mapping().rates == LogMapping::Rates::log) take_stored_rates(path, fed);
      take_fed_sensors();
    } else {
      FittedLog log =
          is_whole ? open_log_and_fit(path, fed, scenario.log->mapping())
                   : open_part_of_log(path, fed, rig, scenario.log->mapping(),
                                      !std::exchange(has_log, true) && !simulates, uses_devices(sources));
      part.source = std::move(log.source);
      origins.insert(origins.end(), log.origins.begin(), log.origins.end());
      take_fed_sensors();
    }
    if (is_whole) return std::move(part.source);
  }
  return merge_sources(std::move(parts), rig.sensors.size());
}

std::string name_of_sources(std::span<const std::string> sources) {
  std::string names;
  for (const std::string& source : sources) {
    const std::filesystem::path path = std::filesystem::path(source).lexically_normal();
    const std::string name = (path.has_filename() ? path : path.parent_path()).filename().string();
    names += (names.empty() ? "" : " + ") + name;
  }
  return names;
}

}  // namespace lobula
