#pragma once

#include <string>
#include <vector>

#include "lobula/hw/logs/conventions.hpp"
#include "lobula/hw/logs/track.hpp"

namespace lobula {

// No sensor reports these; they come from damage or from a counter that wrapped.
inline constexpr double kAbsurdIntervalS = 1;
inline constexpr double kAbsurdRateRadps = 1000;
inline constexpr double kAbsurdAccelMps2 = 5000;

/// Turns a flow sensor's readings into what it would read without these errors.
Matrix2d flow_correction(const FlowCalibration& errors);

/// All the readings of one sensor in a recorded flight, ready to be samples.
struct SensorLog {
  struct Reading {
    double stamp_s = 0;  ///< On the log's clock; increasing.
    double interval_s = 0;
    Vector3d value =
        Vector3d::Zero();  ///< Flow right, flow down and quality; angular rate; range; or an image's row.
    Vector3d accel_mps2 = Vector3d::Constant(kNan);
  };

  std::vector<Reading> readings;           ///< Only a range sensor may have none.
  double age_s = 0;                        ///< Of a reading at its stamp.
  double rate_hz = 0;                      ///< The log's if that was taken, else the rig's.
  std::string origin;                      ///< Where the readings were found, in words.
  std::unique_ptr<LoggedImages> images{};  ///< Of a camera.
};

/// What was found on the way, over all sensors.
struct ReadingFaults {
  std::size_t gaps = 0;
  double longest_gap_s = 0;
  std::size_t bad_intervals = 0;
  std::size_t absurd_values = 0;
  std::size_t held_ranges = 0;
  std::size_t silent_ticks = 0;
  std::vector<std::string> warnings;
};

/// With `takes_rate`, a rate_hz that the log belies gives way to the log's. Throws InputError if the log
/// lacks the sensor's columns, or they hold nothing usable.
SensorLog read_sensor(TrackReader& reader, const Sensor& sensor, const SensorPlan& plan, bool takes_rate,
                      ReadingFaults& faults);

}  // namespace lobula
