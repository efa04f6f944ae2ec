#pragma once

#include <string>

namespace lobula {

/// The shipped scenario that maps the example log.
inline constexpr const char* kExampleLogRig = "rigs/csv";
/// What is wrong with the log's flow sensor, in words. The rig does not say so, and a calibration finds it.
inline constexpr const char* kExampleLogFault = "reads 8 % high and 20 ms late";

/// A CSV table of that scenario's simulated flight, in the units that a logger might use.
std::string example_log();

}  // namespace lobula
