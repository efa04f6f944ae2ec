#include "lobula/tools/calibrate/flow_calibration.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <filesystem>
#include <nlohmann/json.hpp>

#include "lobula/files/text.hpp"
#include "lobula/hw/logs/mapping.hpp"
#include "lobula/sim/sensors/point_flow.hpp"
#include "lobula/tools/record/replay.hpp"
#include "lobula/tools/record/run_file.hpp"
#include "lobula/tools/run/setup.hpp"

namespace lobula {
namespace {

std::vector<std::size_t> sensors_to_calibrate(const Scenario& scenario, const std::string& wanted) {
  std::vector<std::size_t> indices;
  std::string names;
  for (std::size_t index = 0; index < scenario.sensors.size(); ++index) {
    const Scenario::NamedSensor& sensor = scenario.sensors[index];
    if (sensor.type != "point_flow") continue;
    names += (names.empty() ? "; it has " : ", ") + in_quotes(sensor.name);
    if (wanted.empty() || equal_ignoring_case(sensor.name, wanted)) indices.push_back(index);
  }
  if (indices.empty()) {
    throw InputError(fmt::format("{}: the rig has no point_flow sensor{}{}", scenario.document.path,
                                 wanted.empty() ? "" : " named " + in_quotes(wanted), names));
  }
  return indices;
}

double white_sigma_radps(const FlowFit& fit, const PointFlowOptions& sensor) {
  double variance = square(fit.sigma_radps.value) - square(sensor.noise.quantum_radps) / 12;
  if (sensor.preset != PointFlowOptions::Preset::ideal) {
    // What is left of a count carries over, so each reading has two rounding errors.
    variance -= square(sensor.settings.rate_hz / sensor.chip.counts_per_rad) / 6;
  }
  const double gain = (square(1 + fit.errors[FlowUnknown::scale_x].value) +
                       square(1 + fit.errors[FlowUnknown::scale_y].value)) /
                      2;
  return std::sqrt(std::max(variance / gain - square(sensor.noise.correlated_sigma_radps), 0.0));
}

/// What the user should know before trusting one sensor's figures.
std::vector<std::string> cautions(const SensorCalibration& sensor, const FlowFlight& flight) {
  constexpr std::array kRemedies{
      "roll and pitch the sensor briskly",          "roll and pitch the sensor briskly",
      "that takes yawing or climbing, and a range", "that takes yawing or climbing, and a range",
      "roll and pitch the sensor briskly",          "roll and pitch the sensor briskly"};
  std::vector<std::string> notes;
  const FlowFit& best = sensor.best();
  const std::vector<FittedEntry> entries = entries_of(best);
  for (std::size_t index = 0; index < best.errors.size(); ++index) {
    const Fitted& fitted = best.errors.at(index);
    const Fitted& by_imu = sensor.by_imu.errors.at(index);
    const std::string& key = entries[index].key;
    if (!fitted.excited()) {
      notes.push_back(
          fmt::format("the flight does not excite {}, so it is left at 0; {}", key, kRemedies.at(index)));
    } else if (std::abs(fitted.value - by_imu.value) > 4 * std::hypot(fitted.sigma, by_imu.sigma)) {
      notes.push_back(fmt::format(
          "IMU and truth disagree on {}; if the truth or the range is in doubt, use --ignore-truth", key));
    }
    const bool is_tilt = index == FlowUnknown::mount_x || index == FlowUnknown::mount_y;
    if (is_tilt && std::abs(fitted.value) > std::max(3 * fitted.sigma, radians(2))) {
      notes.push_back(fmt::format(
          "reading a log cannot undo {}; correct the sensor's tilt_deg and azimuth_deg, and calibrate again",
          key));
    }
    if (index <= FlowUnknown::scale_y && std::abs(fitted.value) > 0.25) {
      notes.push_back(
          fmt::format("{} is large; check the flow's unit, and that the ground has texture and light", key));
    }
  }
  if (best.reference == FlowReference::imu && flight.gained_velocity_mps.empty()) {
    notes.emplace_back(
        "without truth or an accelerometer, travel that goes with the rotation biases the scales; turn the "
        "sensor on the spot");
  }
  if (!best.settled) notes.emplace_back("the fit did not settle");
  return notes;
}

void add_to_block(const SensorCalibration& sensor, bool is_real, Document& block) {
  const std::vector<FittedEntry> entries = entries_of(sensor.best());
  const auto number = [](double value) { return Node::number(std::round(value * 1e4) / 1e4 + 0.0); };
  const auto entry = [&](FlowUnknown::Index index) { return number(entries[index].fitted.value); };
  const Node scales{Node::Kind::list, {}, {entry(FlowUnknown::scale_x), entry(FlowUnknown::scale_y)}, {}, 0};
  const Node angles{Node::Kind::list,
                    {},
                    {entry(FlowUnknown::mount_x), entry(FlowUnknown::mount_y), entry(FlowUnknown::mount_z)},
                    {},
                    0};

  const std::string noise = "sensors." + sensor.name + ".noise.";
  block.set(noise + "sigma_radps", number(sensor.white_sigma_radps));
  block.set(noise + "scale_error", scales);
  block.set(noise + "mount_error_deg", angles);
  block.set(noise + "delay_s", entry(FlowUnknown::delay));
  if (!is_real) return;
  const std::string calibration = "log.sensors." + sensor.name + ".calibration.";
  block.set(calibration + "scale_error", scales);
  block.set(calibration + "roll_error_deg", entry(FlowUnknown::mount_z));
  block.set(calibration + "delay_s", entry(FlowUnknown::delay));
}

/// Whether a run.h5 holds a real sensor's readings as they came. One that was corrected shows only what is
/// left.
bool holds_raw_device(const std::string& path, const std::string& sensor,
                      std::vector<std::string>& warnings) {
  const RunFile file(path);
  const std::string source = " " + file.root.text("source") + " ";
  const auto names = [&](const std::string& argument) {
    return source.find(" " + argument + " ") != source.npos;
  };
  if (!names("device") && !names(sensor + "=device")) return false;
  const Document flown = Document::parse(file.root.text("scenario"), path);
  for (const char* key : {"scale_error.0", "scale_error.1", "roll_error_deg", "delay_s"}) {
    const Node* value = flown.find("log.sensors." + sensor + ".calibration." + key);
    if (value == nullptr || parse_number(value->text) == 0) continue;
    warnings.push_back(sensor +
                       ": was recorded with a calibration, so these are the errors that it leaves. For a "
                       "new one, record with --set log=null");
    return false;
  }
  return true;
}

void merge_into(Document& document, const Node& block, const std::string& prefix) {
  for (const Node& item : block.items) {
    if (item.kind == Node::Kind::map) {
      merge_into(document, item, prefix + item.key + ".");
    } else {
      document.set(prefix + item.key, item);
    }
  }
}

/// A path is a value that the reader made absolute.
void move_paths(Node& given, const Node& resolved, const std::filesystem::path& folder) {
  for (Node& item : given.items) {
    const Node* twin = given.kind == Node::Kind::map ? resolved.find(item.key) : nullptr;
    if (twin == nullptr) continue;
    if (item.kind == Node::Kind::scalar && twin->text.starts_with('/') && !item.text.starts_with('/')) {
      item.text = std::filesystem::proximate(twin->text, folder).string();
    }
    move_paths(item, *twin, folder);
  }
}

nlohmann::ordered_json fit_json(const FlowFit& fit) {
  nlohmann::ordered_json json{{"readings", fit.readings}, {"outliers", fit.outliers}};
  for (const FittedEntry& entry : entries_of(fit)) {
    const Fitted& fitted = entry.fitted;
    json[entry.key] = {{"value", fitted.excited() ? fitted.value : kNan},
                       {"sigma", fitted.sigma},
                       {"excited", fitted.excited()}};
  }
  return json;
}

}  // namespace

std::vector<FittedEntry> entries_of(const FlowFit& fit) {
  const auto angle = [&](FlowUnknown::Index index) {
    return Fitted{degrees(fit.errors.at(index).value), degrees(fit.errors.at(index).sigma)};
  };
  return {{"scale_error_x", fit.errors[FlowUnknown::scale_x]},
          {"scale_error_y", fit.errors[FlowUnknown::scale_y]},
          {"mount_error_x_deg", angle(FlowUnknown::mount_x)},
          {"mount_error_y_deg", angle(FlowUnknown::mount_y)},
          {"mount_error_z_deg", angle(FlowUnknown::mount_z)},
          {"delay_s", fit.errors[FlowUnknown::delay]},
          {"noise_radps", fit.sigma_radps}};
}

FlowCalibrationResult calibrate_flow(const Scenario& scenario, const FlowCalibrationOptions& options) {
  Rig rig = build_rig(scenario);
  const bool is_log = !is_run_file(options.source);
  LogMapping raw = scenario.log->mapping();
  for (Sensor& sensor : rig.sensors) {
    SensorMapping& mapping = raw.sensors[sensor.name];
    mapping.calibration = {};
    auto* imu = std::get_if<ImuSensor>(&sensor.model);
    if (imu != nullptr && is_log && mapping.assume_hover) imu->has_accelerometer = false;
  }

  FlowCalibrationResult result{options.source, {}, {}, {}};
  Document block;
  for (const std::size_t index : sensors_to_calibrate(scenario, options.sensor)) {
    const std::unique_ptr<Source> source =
        is_log ? open_log_and_fit(options.source, rig, raw).source : open_run_file(options.source, rig);
    if (result.sensors.empty()) result.warnings = source->report().warnings;
    SensorCalibration& sensor = result.sensors.emplace_back();
    sensor.name = rig.sensors[index].name;
    try {
      const FlowFlight flight = collect_flow_flight(*source, rig, index);
      sensor.by_imu = fit_flow(flight, FlowReference::imu);
      if (!options.ignore_truth && !flight.true_velocity_mps.empty())
        sensor.by_truth = fit_flow(flight, FlowReference::truth);
      for (const std::string& note : cautions(sensor, flight))
        result.warnings.push_back(sensor.name + ": " + note);
      for (const double error : {sensor.best().errors[FlowUnknown::scale_x].value,
                                 sensor.best().errors[FlowUnknown::scale_y].value}) {
        if (error > -0.95 && error < 10) continue;
        throw InputError(fmt::format(
            "the flow reads {:.3g} times the motion. Check the unit and signs of its columns.", 1 + error));
      }
    } catch (const InputError& error) {
      throw InputError(
          fmt::format("{}: cannot calibrate {}: {}", options.source, in_quotes(sensor.name), error.what()));
    }
    sensor.white_sigma_radps = white_sigma_radps(
        sensor.best(), dynamic_cast<const PointFlowOptions&>(*scenario.simulation.sensors[index]));
    add_to_block(sensor, is_log || holds_raw_device(options.source, sensor.name, result.warnings), block);
  }
  result.block = std::move(block.root);
  return result;
}

std::string calibrated_scenario(const Scenario& scenario, const Node& block, const std::string& new_path) {
  Document document = scenario.document;
  move_paths(document.root, scenario.resolved, std::filesystem::absolute(new_path).parent_path());
  merge_into(document, block, "");
  return to_yaml(document.root);
}

std::string calibration_json(const FlowCalibrationResult& result) {
  nlohmann::ordered_json json{{"format", 1}, {"source", result.source}, {"warnings", result.warnings}};
  for (const SensorCalibration& sensor : result.sensors) {
    auto& entry = json["sensors"][sensor.name];
    entry["used"] = sensor.best().reference == FlowReference::truth ? "truth" : "imu";
    entry["imu"] = fit_json(sensor.by_imu);
    entry["truth"] = sensor.by_truth ? fit_json(*sensor.by_truth) : nullptr;
  }
  json["block"] = to_yaml(result.block);
  return json.dump(2, ' ', false, nlohmann::ordered_json::error_handler_t::replace) + "\n";
}

}  // namespace lobula
