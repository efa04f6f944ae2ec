#pragma once

#include "lobula/tools/scenario/scenario.hpp"

namespace lobula {

/// What a flight needs besides, if a source is `device`.
struct LiveFlight {
  /// Makes the simulator for these sensors of the rig, which it numbers from zero.
  std::function<std::unique_ptr<Source>(const std::vector<std::size_t>&)> simulate;
  std::function<void(const std::string&)> notify;
};

/// The samples of one or more `--source` arguments. `SENSOR=FILE` feeds that sensor. A bare FILE feeds the
/// rig's camera if it holds frames, and otherwise, as a stored run or a flight log, all sensors that are
/// left. `device` may stand for a file, and beside it `sim`, which then is the default. A camera in `rig` is
/// changed to say what its source gives, and a log gives its sensors its rates. Throws InputError.
std::unique_ptr<Source> open_recorded_flight(const Scenario& scenario, std::span<const std::string> sources,
                                             Rig& rig, const LiveFlight& live, LogOrigins& origins);

/// Whether it is a run.h5 or a run.journal. A pipe is left unopened.
bool is_stored_run(const std::string& path);

/// The files' names, without their folders.
std::string name_of_sources(std::span<const std::string> sources);

}  // namespace lobula
