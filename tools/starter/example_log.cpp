#include "lobula/tools/starter/example_log.hpp"

#include <fmt/format.h>

#include <cmath>

#include "lobula/tools/run/setup.hpp"
#include "lobula/tools/run/simulated_flight.hpp"
#include "lobula/tools/starter/shipped.hpp"

namespace lobula {
namespace {

/// The rig's sensors share one rate, so a batch holds a sample of each, in the order of the header.
std::string example_log_row(const Batch& batch) {
  std::string row = fmt::format("{:.2f}", batch.time_s);
  const auto add = [&](const auto& values, int decimals) {
    for (const double value : values) row += fmt::format(",{:.{}f}", value, decimals);
  };
  for (const Sample& sample : batch.samples) {
    if (const auto* flow = sample.as<FlowSample>()) add(Vector2d(flow->field->x[0], flow->field->y[0]), 4);
    if (const auto* range = sample.as<RangeSample>()) add(std::array{1000 * range->range_m}, 0);
    if (const auto* imu = sample.as<ImuSample>()) {
      add(Vector3d(degrees(1) * imu->gyro_radps), 2);
      add(imu->accel_mps2, 3);
    }
  }
  const TruthState& truth = batch.truth.value();
  const Quaterniond& turn = truth.world_from_body;
  add(truth.position_m, 4);
  add(std::array{turn.w(), turn.x(), turn.y(), turn.z()}, 5);
  return row + "\n";
}

}  // namespace

std::string example_log() {
  Document document = Document::parse(std::string(shipped_scenario(kExampleLogRig).text), kExampleLogRig);
  document.set("sensors.flow.noise.scale_error=[0.08, 0.08]");
  document.set("sensors.flow.noise.delay_s=0.02");
  const Scenario scenario = Scenario::read(document);
  const std::shared_ptr<const Terrain> terrain = build_terrain(scenario);
  const std::unique_ptr<Source> flight = open_simulated_flight(scenario, build_rig(scenario), {0, 1, 2},
                                                               terrain, build_trajectory(scenario, *terrain));
  std::string text =
      "# Simulated by lobula init.\n"
      "time [s],flow_right [rad/s],flow_down [rad/s],gyro_x [deg/s],gyro_y [deg/s],gyro_z [deg/s],"
      "accel_x [m/s2],accel_y [m/s2],accel_z [m/s2],range [mm],x [m],y [m],z [m],qw,qx,qy,qz\n";
  while (const Batch* batch = flight->next()) text += example_log_row(*batch);
  return text;
}

}  // namespace lobula
