#include "lobula/tools/run/setup.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "lobula/files/text.hpp"
#include "lobula/sim/sensors/flow_camera.hpp"
#include "lobula/tools/run/out_of_memory.hpp"

namespace lobula {
namespace {

/// The index of the entry with this name, in any letter case.
template <class Named>
std::size_t index_named(const std::vector<Named>& entries, const std::string& name, const char* kind,
                        const char* key) {
  std::vector<std::string> names;
  for (const Named& entry : entries) {
    if (equal_ignoring_case(entry.name, name)) return names.size();
    names.push_back(entry.name);
  }
  throw ParameterError(key, fmt::format("there is no {} {}.{} The {}s are: {}", kind, in_quotes(name),
                                        suggestion(name, names), kind, fmt::join(names, ", ")));
}

void check_rig_rays(std::size_t rays) {
  if (rays > kMaxRaysPerRig)
    throw InputError(fmt::format("brings the rig past the limit of {} rays", kMaxRaysPerRig));
}

/// Before any ray is built, as millions take seconds.
void check_rays_in_grids(const Scenario& scenario) {
  std::size_t rays = 0;
  for (std::size_t index = 0; index < scenario.sensors.size(); ++index) {
    const SensorOptions* options = scenario.simulation.sensors[index].get();
    std::array<int, 2> grid{};
    if (const auto* camera = dynamic_cast<const PinholeFlowOptions*>(options)) grid = camera->grid;
    if (const auto* sphere = dynamic_cast<const SphericalFlowOptions*>(options)) grid = sphere->grid;
    rays += static_cast<std::size_t>(grid[0]) * grid[1];
    scenario.in_block("sensors." + scenario.sensors[index].name, [&] { check_rig_rays(rays); });
  }
}

}  // namespace

Rig build_rig(const Scenario& scenario) {
  check_rays_in_grids(scenario);
  Rig rig;
  rig.gravity_mps2 = scenario.gravity_mps2;
  std::size_t rays = 0;
  for (std::size_t index = 0; index < scenario.sensors.size(); ++index) {
    const Scenario::NamedSensor& named = scenario.sensors[index];
    scenario.in_block("sensors." + named.name, [&] {
      Sensor& sensor = rig.sensors.emplace_back(scenario.simulation.sensors[index]->describe());
      sensor.name = named.name;
      sensor.type = named.type;
      if (const auto* flow = sensor.as<FlowSensor>()) rays += flow->rays->count;
      check_rig_rays(rays);
    });
  }
  return rig;
}

std::shared_ptr<const Terrain> build_terrain(const Scenario& scenario) {
  try {
    return scenario.in_block("terrain", [&] { return scenario.terrain->make(); });
  } catch (const std::bad_alloc&) {
    throw OutOfMemory(
        fmt::format("the ground ({}). Make it smaller or coarser", scenario.document.place("terrain")));
  }
}

std::shared_ptr<const Trajectory> build_trajectory(const Scenario& scenario, const Terrain& terrain) {
  auto trajectory = scenario.in_block("trajectory", [&] {
    return std::make_shared<Trajectory>(*scenario.trajectory, terrain, scenario.duration_s);
  });
  for (std::size_t index = 0; index < scenario.sensors.size(); ++index) {
    const double samples = trajectory->duration_s() * scenario.simulation.sensors[index]->settings.rate_hz;
    if (samples > kMaxSamplesPerSensor) {
      throw InputError(
          fmt::format("{}: gives {:.3g} samples in the flight's {:g} s; the limit is {:g}",
                      scenario.document.place("sensors." + scenario.sensors[index].name + ".rate_hz"),
                      samples, trajectory->duration_s(), kMaxSamplesPerSensor));
    }
  }
  return trajectory;
}

EstimatorContext build_context(const Scenario& scenario, std::size_t index, const Rig& rig,
                               bool truth_available, const Trajectory* flown) {
  const Scenario::NamedEstimator& estimator = scenario.estimators[index];
  EstimatorContext context;
  context.rig = rig;
  context.truth_available = truth_available;
  std::vector<bool> allowed(rig.sensors.size(), estimator.sensors.empty());
  scenario.in_block("estimators." + estimator.name, [&] {
    for (const std::string& name : estimator.sensors)
      allowed[index_named(rig.sensors, name, "sensor", "sensors")] = true;
  });
  for (std::size_t sensor = 0; sensor < allowed.size(); ++sensor) {
    if (allowed[sensor]) context.allowed_sensors.push_back(sensor);
  }

  const TrajectorySettings& plan = scenario.trajectory->settings;
  if (const Oscillation& wave = plan.position_oscillation[2]; wave.amplitude > 0) {
    context.commanded_oscillation = {wave.amplitude, wave.frequency_hz, wave.phase_rad, plan.height_m};
  }
  if (flown != nullptr) {
    const Motion start = flown->at(0);
    context.start_position_m = start.position_m;
    context.start_heading_rad = heading_rad(start.body.orientation);
  }
  return context;
}

std::size_t sensor_named(const Scenario& scenario, const std::string& name, const char* key) {
  return index_named(scenario.sensors, name, "sensor", key);
}

std::size_t estimator_named(const Scenario& scenario, const std::string& name, const char* key) {
  return index_named(scenario.estimators, name, "estimator", key);
}

std::optional<std::size_t> controlling_estimator(const Scenario& scenario) {
  if (!scenario.simulation.closed_loop) return std::nullopt;
  return scenario.in_block("control", [&]() -> std::size_t {
    if (scenario.estimators.empty()) throw InputError("a closed loop needs an estimator to fly on");
    const std::string& name = scenario.simulation.closed_loop->control.estimator;
    return name.empty() ? 0 : estimator_named(scenario, name, "estimator");
  });
}

}  // namespace lobula
