#include "lobula/hw/autopilot/inputs.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "lobula/estimators/aiding/timing.hpp"
#include "lobula/estimators/core/error.hpp"
#include "lobula/files/text.hpp"
#include "lobula/hw/autopilot/readings.hpp"

namespace lobula::autopilot {
namespace {

bool sees_flow(const Sensor& sensor) {
  return sensor.as<FlowSensor>() != nullptr || sensor.as<CameraSensor>() != nullptr;
}

double downwardness(const Sensor& sensor) { return -sensor.mount.body_from_sensor(2, 2); }

bool ranges_down(const Sensor& sensor) {
  return sensor.as<RangeSensor>() != nullptr && downwardness(sensor) >= std::cos(kMostTiltRad) - 1e-9;
}

struct Candidates {
  const Rig& rig;
  std::span<const NamedPorts> estimators;

  Input sensor(std::size_t index) const {
    const Sensor& chosen = rig.sensors[index];
    return {chosen.name, false, index, frd_from_flu(chosen.mount.position_m), aiding::period_of(chosen)};
  }

  /// It is as slow as its slowest flow sensor.
  Input estimator(std::size_t index) const {
    Input input{estimators[index].name, true, index};
    for (const std::size_t used : estimators[index].ports.sensors) {
      if (sees_flow(rig.sensors[used]))
        input.period_s = std::max(input.period_s, aiding::period_of(rig.sensors[used]));
    }
    return input;
  }

  Input named(const std::string& name, const char* key, bool sensors_too = true) const {
    std::vector<std::string> names;
    for (std::size_t index = 0; sensors_too && index < rig.sensors.size(); ++index) {
      if (equal_ignoring_case(rig.sensors[index].name, name)) return sensor(index);
      names.push_back(rig.sensors[index].name);
    }
    for (std::size_t index = 0; index < estimators.size(); ++index) {
      if (equal_ignoring_case(estimators[index].name, name)) return estimator(index);
      names.push_back(estimators[index].name);
    }
    throw ParameterError(
        key, fmt::format("there is no {} {}.{}", sensors_too ? "sensor or estimator" : "estimator",
                         in_quotes(name), suggestion(name, names)));
  }

  void require(const Input& input, Quantity quantity, const char* key, const char* what) const {
    if (!estimators[input.index].ports.quantities.contains(quantity))
      throw ParameterError(key, fmt::format("the estimator {} gives no {}", in_quotes(input.name), what));
  }
};

void take_flow(const Input& input, const OutputOptions& options, const Candidates& candidates,
               Inputs& inputs) {
  if (input.period_s > 0.4) {
    throw ParameterError("flow", fmt::format("{} gives flow at {:g} Hz; an autopilot needs at least 2.5 Hz",
                                             in_quotes(input.name), 1 / input.period_s));
  }
  if (input.is_estimator) {
    candidates.require(input, Quantity::velocity, "flow", "velocity");
    candidates.require(input, Quantity::height, "flow", "height");
    if (!inputs.imu)
      candidates.require(input, Quantity::angular_rate, "flow", "rate, and the rig has no gyro");
  } else {
    const Sensor& sensor = candidates.rig.sensors[input.index];
    if (!sees_flow(sensor))
      throw ParameterError("flow", in_quotes(input.name) + " is no flow sensor or camera");
    EstimatorContext context;
    context.rig = candidates.rig;
    context.allowed_sensors = {input.index};
    inputs.nadir_flow = options.nadir_flow->make(context);
    if (const auto* model = sensor.as<FlowSensor>()) inputs.flow_model = *model;
  }
  inputs.flow = input;
}

void take_default_flow(const OutputOptions& options, const Candidates& candidates, Inputs& inputs) {
  const std::vector<Sensor>& sensors = candidates.rig.sensors;
  std::vector<Input> choices;
  for (std::size_t index = 0; index < sensors.size(); ++index) {
    if (sees_flow(sensors[index])) choices.push_back(candidates.sensor(index));
  }
  std::stable_sort(choices.begin(), choices.end(), [&](const Input& first, const Input& second) {
    return downwardness(sensors[first.index]) > downwardness(sensors[second.index]);
  });
  for (std::size_t index = 0; index < candidates.estimators.size(); ++index)
    choices.push_back(candidates.estimator(index));

  std::string first_cause;
  for (const Input& choice : choices) {
    try {
      take_flow(choice, options, candidates, inputs);
      return;
    } catch (const ParameterError& error) {
      if (error.key() != "flow") throw;
      if (first_cause.empty()) first_cause = std::string("; ") + error.what();
    }
  }
  throw ParameterError(
      "flow", "needs a flow sensor that looks down, or an estimator of velocity and height" + first_cause);
}

std::optional<Input> choose_range(const std::string& name, const Candidates& candidates,
                                  const std::optional<Input>& flow) {
  const std::vector<Sensor>& sensors = candidates.rig.sensors;
  if (name.empty()) {
    const auto found = std::find_if(sensors.begin(), sensors.end(), ranges_down);
    if (found != sensors.end()) return candidates.sensor(static_cast<std::size_t>(found - sensors.begin()));
    return flow && flow->is_estimator ? flow : std::nullopt;
  }
  if (equal_ignoring_case(name, "none")) return std::nullopt;
  Input input = candidates.named(name, "range");
  if (input.is_estimator) {
    candidates.require(input, Quantity::height, "range", "height");
  } else if (!ranges_down(sensors[input.index])) {
    throw ParameterError("range", in_quotes(name) + " is no range sensor within 5 degrees of straight down");
  }
  return input;
}

}  // namespace

Inputs::Inputs(const OutputOptions& options, const Rig& rig, std::span<const NamedPorts> estimators) {
  const Candidates candidates{rig, estimators};
  for (std::size_t index = 0; index < rig.sensors.size() && !imu; ++index) {
    if (rig.sensors[index].as<ImuSensor>() != nullptr) imu = index;
  }
  if (options.flow.empty()) {
    take_default_flow(options, candidates, *this);
  } else if (!equal_ignoring_case(options.flow, "none")) {
    take_flow(candidates.named(options.flow, "flow"), options, candidates, *this);
  }
  if (!flow && options.profile == Profile::px4flow)
    throw ParameterError("flow", "cannot be none for the profile px4flow");

  range = choose_range(options.range, candidates, flow);
  if (range && !range->is_estimator) range_model = *rig.sensors[range->index].as<RangeSensor>();

  if (options.odometry.empty()) return;
  odometry = candidates.named(options.odometry, "odometry", false);
  candidates.require(*odometry, Quantity::velocity, "odometry", "velocity");
  if (options.profile == Profile::ardupilot) {
    candidates.require(*odometry, Quantity::position, "odometry", "position, which ArduPilot needs");
    candidates.require(*odometry, Quantity::attitude, "odometry", "attitude, which ArduPilot needs");
  }
}

}  // namespace lobula::autopilot
