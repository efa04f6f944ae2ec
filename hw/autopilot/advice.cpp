#include "lobula/hw/autopilot/advice.hpp"

#include <fmt/core.h>

namespace lobula::autopilot {
namespace {

using Settings = std::vector<Setting>;

constexpr const char* kFusedOnce = "flow stays off: ODOMETRY holds the same measurements";

void add_delay(Settings& settings, const char* name, double delay_s) {
  settings.push_back({name, std::round(1e3 * (delay_s < 0 ? 0 : delay_s)), "ms, measured in this run"});
}

void add_position(Settings& settings, const std::string& prefix, const Input& input) {
  const char* const axes[][2] = {{"X", "forward"}, {"Y", "right"}, {"Z", "down"}};
  for (int axis = 0; axis < 3; ++axis) {
    // Adding zero turns a negative zero into a plain one.
    settings.push_back(
        {prefix + axes[axis][0], input.position_m[axis] + 0.0, std::string("m ") + axes[axis][1]});
  }
}

/// EKF3 dates a sample 50 ms further back than this setting says, whatever its real interval, but never
/// beyond its own horizon. Without GPS that is the setting itself, or 60 ms if that is more.
double ardupilot_flow_delay_s(const Traffic& traffic) {
  constexpr double kLeastHorizonS = 0.06;
  const double age_s = traffic.flow_delay_s.value() + traffic.flow_interval_s.value() / 2;
  return age_s > kLeastHorizonS ? age_s : age_s - 0.05;
}

/// Below the real noise, EKF2 rejects good flow and may stop fusing it.
void add_px4_flow_noise(Settings& settings, const Inputs& inputs, const Traffic& traffic) {
  constexpr double kUsualLeastRadps = 0.15;
  constexpr double kUsualMostRadps = 0.5;
  constexpr double kStepRadps = 0.05;
  const double samples = std::fmax(1, traffic.flow_interval_s.value() / inputs.flow->period_s);
  const double sigma_radps = inputs.flow_model.sigma_radps / std::sqrt(samples);
  const double noise_radps =
      std::max(kUsualLeastRadps, kStepRadps * std::round(1.5 * sigma_radps / kStepRadps));
  settings.push_back({"EKF2_OF_N_MIN", noise_radps, "rad/s; above the noise of one message"});
  if (noise_radps > kUsualMostRadps) settings.push_back({"EKF2_OF_N_MAX", noise_radps, "rad/s"});
}

Settings px4_settings(const Inputs& inputs, const Traffic& traffic, bool sends_distance_sensor) {
  Settings settings;
  if (inputs.flow) {
    settings.push_back(inputs.odometry ? Setting{"EKF2_OF_CTRL", 0, kFusedOnce}
                                       : Setting{"EKF2_OF_CTRL", 1, "fuse flow"});
    add_delay(settings, "EKF2_OF_DELAY", traffic.flow_delay_s.value());
    add_position(settings, "EKF2_OF_POS_", *inputs.flow);
    settings.push_back({"SENS_FLOW_ROT", 0, "the flow is in body axes already"});
    const FlowSensor& model = inputs.flow_model;
    add_px4_flow_noise(settings, inputs, traffic);
    if (std::isfinite(model.max_flow_radps))
      settings.push_back({"SENS_FLOW_MAXR", model.max_flow_radps, "rad/s"});
    if (model.min_range_m > 0) settings.push_back({"SENS_FLOW_MINHGT", model.min_range_m, "m"});
  }
  if (inputs.range) {
    settings.push_back({"EKF2_RNG_CTRL", 1, "use the range when low and slow"});
    if (sends_distance_sensor) add_delay(settings, "EKF2_RNG_DELAY", traffic.range_delay_s.value());
    add_position(settings, "EKF2_RNG_POS_", *inputs.range);
  }
  if (inputs.odometry) {
    settings.push_back({"EKF2_EV_CTRL", 4, "fuse velocity alone, as the position drifts"});
    add_delay(settings, "EKF2_EV_DELAY", traffic.odometry_delay_s.value());
  }
  return settings;
}

Settings ardupilot_settings(const Inputs& inputs, const Traffic& traffic) {
  Settings settings;
  if (inputs.flow) {
    settings.push_back({"FLOW_TYPE", 5, "MAVLink"});
    add_delay(settings, "EK3_FLOW_DELAY", ardupilot_flow_delay_s(traffic));
    add_position(settings, "FLOW_POS_", *inputs.flow);
    settings.push_back({"FLOW_ORIENT_YAW", 0, "the flow is in body axes already"});
  }
  if (inputs.odometry) {
    settings.push_back({"VISO_TYPE", 3, "ODOMETRY"});
    add_delay(settings, "VISO_DELAY_MS", traffic.odometry_delay_s.value());
    settings.push_back({"EK3_SRC1_POSXY", 6, "external navigation"});
    settings.push_back({"EK3_SRC1_VELXY", 6, inputs.flow ? kFusedOnce : "external navigation"});
  } else if (inputs.flow) {
    settings.push_back({"EK3_SRC1_POSXY", 0, "none"});
    settings.push_back({"EK3_SRC1_VELXY", 5, "optical flow"});
  }
  if (inputs.flow || inputs.odometry)
    settings.push_back({"EK3_SRC1_VELZ", 0, "none; left at GPS, it refuses to arm"});
  if (inputs.range) {
    constexpr double kMostCm = 32767;
    const RangeSensor& model = inputs.range_model;
    const char* unit = "cm; where the name has no _CM, give metres";
    settings.push_back({"RNGFND1_TYPE", 10, "MAVLink"});
    settings.push_back({"RNGFND1_ORIENT", 25, "down"});
    settings.push_back({"RNGFND1_MIN_CM", std::round(100 * model.min_range_m), unit});
    settings.push_back({"RNGFND1_MAX_CM", std::min(std::round(100 * model.max_range_m), kMostCm), unit});
    add_position(settings, "RNGFND1_POS_", *inputs.range);
  }
  return settings;
}

}  // namespace

std::vector<Setting> settings_for(const Transmitter& transmitter) {
  const Profile profile = transmitter.options().profile;
  if (profile == Profile::ardupilot) return ardupilot_settings(transmitter.inputs(), transmitter.traffic());
  return px4_settings(transmitter.inputs(), transmitter.traffic(), profile == Profile::px4);
}

std::vector<std::string> warnings_for(const Transmitter& transmitter) {
  constexpr double kMostArduPilotDelayS = 0.127;
  const Inputs& inputs = transmitter.inputs();
  const Traffic& traffic = transmitter.traffic();
  std::vector<std::string> warnings;
  if (const std::string& trouble = transmitter.link().trouble(); !trouble.empty())
    warnings.push_back("MAVLink messages were lost: " + trouble);
  if (inputs.flow && traffic.good_flow_reports == 0)
    warnings.push_back("no MAVLink message held usable flow from '" + inputs.flow->name + "'");
  if (inputs.flow && !inputs.range)
    warnings.emplace_back("MAVLink carried no distance, so the autopilot needs a range sensor of its own");
  if (inputs.odometry && std::isnan(traffic.odometry_delay_s.value()))
    warnings.push_back("no ODOMETRY was sent, as '" + inputs.odometry->name + "' was never valid");
  if (transmitter.options().profile != Profile::ardupilot) return warnings;
  if (transmitter.options().version == mavlink::Version::v1)
    warnings.emplace_back("over MAVLink 1, ArduPilot gets flow in steps of about 0.1 rad/s");
  if (const double delay_s = ardupilot_flow_delay_s(traffic); delay_s > kMostArduPilotDelayS) {
    warnings.push_back(fmt::format(
        "the flow is {:.0f} ms late; some versions of ArduPilot can allow for only 127 ms", 1e3 * delay_s));
  }
  return warnings;
}

}  // namespace lobula::autopilot
