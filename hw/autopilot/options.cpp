#include "lobula/hw/autopilot/options.hpp"

#include "lobula/estimators/with_cameras.hpp"
#include "lobula/hw/autopilot/nadir_flow.hpp"

namespace lobula::autopilot {

void OutputOptions::declare(Parameters& parameters) {
  parameters.choice("profile", profile, {"px4", "ardupilot", "px4flow"},
                    "What the receiver accepts. It sets the defaults of version, rate_hz and the ids.");
  const bool px4flow = profile == Profile::px4flow;
  int version_number = px4flow ? 1 : 2;
  parameters.integer("version", version_number, "Of MAVLink; 1 for px4flow.", {1, 2});
  version = version_number == 1 ? mavlink::Version::v1 : mavlink::Version::v2;
  rate_hz = profile == Profile::px4 ? 50 : 10;
  parameters.number("rate_hz", rate_hz,
                    "Flow messages a second, as near as whole samples allow. For ardupilot and px4flow 10; "
                    "ardupilot takes at most 18.",
                    {4, profile == Profile::ardupilot ? 18.0 : 70.0});
  system_id = px4flow ? 81 : 1;
  component_id = px4flow ? 50 : 197;
  parameters.integer("system_id", system_id, "The sender's system; 81 for px4flow.", {1, 255});
  parameters.integer("component_id", component_id, "The sender's component; 50 for px4flow.", {1, 255});

  parameters.text("flow", flow,
                  "The sensor or estimator that gives the flow, or none. By default the sensor that looks "
                  "most nearly down, or else the first estimator of velocity and height.");
  nadir_flow = with_cameras(std::make_shared<NadirFlowOptions>());
  nadir_flow->declare(parameters);
  parameters.text("range", range,
                  "The sensor or estimator that gives the distance, or none. By default a range sensor that "
                  "looks down, or else the estimator that gives the flow.");
  parameters.flag("zero_for_unknown_distance", zero_for_unknown_distance,
                  "px4flow: send 0 m as the real sensor does, in place of -1. PX4 believes the 0.");
  parameters.require(px4flow || !zero_for_unknown_distance, "zero_for_unknown_distance",
                     "is for the profile px4flow alone");

  parameters.text("odometry", odometry, "An estimator whose output is also sent as ODOMETRY.");
  parameters.number("odometry_rate_hz", odometry_rate_hz, "The most ODOMETRY messages a second.", {4, 200});
  parameters.require(odometry.empty() || version == mavlink::Version::v2, "odometry",
                     "ODOMETRY exists only in MAVLink 2; set mavlink.version to 2");
}

double OutputOptions::shortest_interval_s() const {
  // EKF3 discards a sample within 50 ms of the last, and PX4 merges samples up to 1 / SENS_FLOW_RATE.
  return profile == Profile::ardupilot ? 0.055 : 1 / 70.0;
}

}  // namespace lobula::autopilot
