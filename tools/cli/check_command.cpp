#include <fmt/format.h>

#include "lobula/estimators/vision/odometry/ground_odometry.hpp"
#include "lobula/tools/cli/options.hpp"
#include "lobula/tools/cli/terminal.hpp"
#include "lobula/tools/design/design.hpp"
#include "lobula/tools/run/run.hpp"
#include "lobula/tools/study/study.hpp"

namespace lobula::cli {
namespace {

void print_rig(const Rig& rig) {
  std::vector<std::vector<std::string>> rows;
  for (const Sensor& sensor : rig.sensors) {
    const Vector3d& position_m = sensor.mount.position_m;
    auto& row = rows.emplace_back();
    row = {sensor.name, sensor.type, fmt::format("{:g} Hz", sensor.rate_hz),
           fmt::format("at ({:g}, {:g}, {:g}) m", position_m.x(), position_m.y(), position_m.z())};
    if (const auto* flow = sensor.as<FlowSensor>()) {
      row.push_back(fmt::format("{} ray{}", flow->rays->count, flow->rays->count == 1 ? "" : "s"));
    }
  }
  fmt::print("Sensors:\n");
  print_table(rows, true);
}

void print_inputs(const RunLayout& layout) {
  std::vector<std::vector<std::string>> rows;
  for (const EstimatorLayout& estimator : layout.estimators) {
    std::vector<std::string> inputs;
    inputs.reserve(estimator.ports.sensors.size());
    for (const std::size_t sensor : estimator.ports.sensors)
      inputs.push_back(layout.rig.sensors[sensor].name);
    if (estimator.ports.needs_true_height) inputs.emplace_back("true height");
    if (estimator.ports.needs_true_attitude) inputs.emplace_back("true attitude");
    rows.push_back({estimator.name, estimator.type, fmt::format("takes {}", fmt::join(inputs, ", "))});
  }
  fmt::print("Estimators:{}\n", rows.empty() ? " none" : "");
  print_table(rows, true);
}

/// Checks the study: and design: blocks, and describes them.
std::string describe_blocks([[maybe_unused]] const Document& document) {
  std::string text;
#ifndef LOBULA_ONBOARD
  const auto has = [&](const char* key) {
    return document.find(key) != nullptr && document.find(key)->kind != Node::Kind::null;
  };
  if (has("study")) {
    const study::Study study(document);
    text += fmt::format("Study: {} runs by {}; keys varied: {}\n", study.plan().runs(),
                        study::kMethodNames[static_cast<int>(study.plan().method())],
                        study.plan().inputs().size());
  }
  if (has("design")) {
    const design::Design design(document);
    text += fmt::format("Design: the least {}; keys varied: {}; cases: {}\n", design.options().minimize,
                        design.variables().size(), design.cases().size());
  }
#endif
  return text;
}

void print_speed_ranges(const Scenario& scenario, const RunLayout& layout) {
  for (std::size_t index = 0; index < layout.estimators.size(); ++index) {
    const auto* odometry =
        dynamic_cast<const GroundOdometryOptions*>(scenario.estimators[index].options.get());
    if (odometry == nullptr) continue;
    const Sensor& camera = layout.rig.sensors[layout.estimators[index].ports.sensors.front()];
    const auto range = odometry->speed_range(camera, scenario.trajectory->settings.height_m);
    fmt::print("Measurable speed: {} at a height of {:g} m, least {:.3g} m/s, greatest {:.3g} m/s\n",
               layout.estimators[index].name, range.height_m, range.least_mps, range.greatest_mps);
  }
}

}  // namespace

int check_command(const Arguments& arguments) {
  CommandLine line(
      "check SCENARIO [OPTION]...",
      "Checks a scenario's keys, loads its files and builds its rig and estimators, without flying.",
      "check scenarios/demo.yaml --resolved");
  ScenarioArguments input;
  RunOptions options;
  bool print_resolved = false;
  input.add_to(line);
  line.option("source", options.sources, "[SENSOR=]sim|device|FILE",
              "check it against its real sensors, or this recorded flight");
  line.flag("resolved", print_resolved, "print the scenario with every default filled in, and nothing else");
  if (!line.parse(arguments)) return 0;

  const Scenario scenario = Scenario::read(input.load());
  const Run run(scenario, options);
  const std::string blocks = describe_blocks(scenario.document);
  if (print_resolved) {
    fmt::print("{}", to_yaml(scenario.resolved));
    return 0;
  }
  print_rig(run.layout().rig);
  print_log_origins(run.log_origins());
  if (!run.log_origins().empty()) print_warnings(run.source_warnings());
  print_inputs(run.layout());
  print_speed_ranges(scenario, run.layout());
  if (run.trajectory() != nullptr) {
    print_warnings(run.trajectory()->path().warnings());
    const std::string& pilot = run.layout().controlling_estimator;
    fmt::print("Flight: {:g} s, {}\n", run.trajectory()->duration_s(),
               pilot.empty() ? "open loop" : "closed loop on " + pilot);
  }
  fmt::print("{}{} is valid.\n", blocks, input.path);
  return 0;
}

}  // namespace lobula::cli
