#pragma once

// Where the formats that describe themselves keep their sensors and their truth.

#include <string>
#include <vector>

#include "lobula/hw/logs/mapping.hpp"
#include "lobula/hw/logs/recording.hpp"

namespace lobula {

/// `series` is a kind of series, as `kind_of` gives it. An empty one is any that has the columns.
struct UsualPlace : SensorMapping {
  /// Taken only if nothing else is there, however full it is.
  bool is_last_resort = false;
  /// Whether an autopilot has turned the flow into body axes before logging it.
  bool in_body_axes = false;
  /// Whether the sender may pass on a chip's raw count of features, which never nears 255.
  bool has_raw_quality = false;
  /// Whether each row of a range is a new reading. A flow message only repeats the last one.
  bool is_own_range = false;
  std::string orientation = "orientation";  ///< A range sensor's column, in MAVLink's numbering.
  std::string status;                       ///< ArduPilot's column of a range sensor's state.
  std::string caution;                      ///< To be said if it is taken.
};

/// In order of preference.
std::vector<UsualPlace> usual_places(LogFormat format);

/// The place as it is in this series, whose sender may give the same fields another meaning.
UsualPlace place_in(UsualPlace usual, const Series& series);

/// Completes a `log.truth` that names no columns: with those of the series that it names, or else with the
/// truth that a simulator or motion capture left in the log. An autopilot's own estimate is never taken
/// unasked.
TruthMapping with_usual_truth(TruthMapping mapping, const Recording& recording);

}  // namespace lobula
