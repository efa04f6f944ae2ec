#pragma once

// A rig for a log need not state its rates. Then memory is sized for a fast sensor, and patience for a slow
// one.

#include <algorithm>

#include "lobula/estimators/core/rig.hpp"

namespace lobula::aiding {

/// Timestamps closer than this are one instant.
inline constexpr double kSameInstantS = 1e-6;

inline double nominal_rate_hz(const Sensor& sensor) { return sensor.rate_hz > 0 ? sensor.rate_hz : 100; }

/// How long to wait for the next sample.
inline double period_of(const Sensor& sensor) { return sensor.rate_hz > 0 ? 1 / sensor.rate_hz : 0.1; }

/// How old a sensor's newest sample may be before the sensor counts as silent.
inline double timeout_s(const Sensor& sensor, double least_s) {
  return sensor.latency_s + std::max(least_s, 5 / nominal_rate_hz(sensor));
}

}  // namespace lobula::aiding
