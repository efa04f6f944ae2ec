#include "lobula/tools/cli/mavlink_arguments.hpp"

#include "lobula/files/text.hpp"
#include "lobula/tools/cli/terminal.hpp"
#include "lobula/tools/devices/device_flight.hpp"

namespace lobula::cli {

void MavlinkArguments::add_to(CommandLine& line) {
  line.option(
      "mavlink", addresses_, "ADDRESS",
      "send flow and range to an autopilot at udp:HOST:PORT, tcp:HOST:PORT or serial:PORT[:BAUD], or to "
      "the one that is heard at udpin:[HOST:]PORT");
  line.option("profile", profile_, "NAME", "what it accepts: px4 (default), ardupilot or px4flow");
  line.option("speed", speed_, "N|max",
              "send a simulated or recorded flight at N times real time (default: 1)");
}

void MavlinkArguments::apply(ScenarioArguments& scenario) const {
  if (addresses_.size() > 1) throw InputError("--mavlink takes one address; a MAVLink router can serve more");
  if (addresses_.empty() && !(profile_.empty() && speed_.empty())) {
    throw InputError(std::string(profile_.empty() ? "--speed" : "--profile") +
                     " needs --mavlink udp:HOST:PORT or --mavlink serial:PORT");
  }
  if (!profile_.empty()) scenario.assignments.push_back("mavlink.profile=" + profile_);
}

std::unique_ptr<MavlinkOutput> MavlinkArguments::open(const Scenario& scenario, const RunLayout& layout,
                                                      const std::vector<std::string>& sources) const {
  if (addresses_.empty()) return nullptr;
  const bool live = uses_devices(sources);
  if (live && !speed_.empty())
    throw InputError("--speed does not apply to devices, which set their own pace");
  double speed = speed_ == "max" ? kInfinity : 1;
  if (!speed_.empty() && speed_ != "max") speed = parse_number(speed_).value_or(0);
  if (!(speed >= 0.001))
    throw InputError("--speed must be max or a number of at least 0.001, not " + in_quotes(speed_));
  return std::make_unique<MavlinkOutput>(scenario, layout, addresses_.front(),
                                         live ? std::nullopt : std::optional(speed), interrupted);
}

}  // namespace lobula::cli
