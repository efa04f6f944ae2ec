#pragma once

// A rig file's `log:` block, as data.

#include <array>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "lobula/estimators/core/parameters.hpp"

namespace lobula {

/// Where one quantity is in a log, and what turns it into SI.
struct ColumnMap {
  /// A column's name, its number from 1, or `SERIES/COLUMN`; a leading minus turns its sign. Empty for the
  /// format's usual columns, which then bring their unit too.
  std::vector<std::string> columns;
  std::string unit;
  std::array<double, 4> scale{1, 1, 1, 1};
  /// If the rig names no unit: those of whose kinds a table's header may state one, in place of `unit`.
  std::vector<std::string> open_units{};  // NOLINT(readability-redundant-member-init): it may be left out.

  bool empty() const { return columns.empty(); }
};

inline std::string_view without_sign(std::string_view column) {
  return column.substr(column.starts_with('-') ? 1 : 0);
}

/// One of a unit in SI. Counts, which depend on the sensor, stay as they are.
double unit_in_si(std::string_view unit);

/// A flow sensor's errors as `lobula calibrate flow` finds them. Reading the log takes them out.
struct FlowCalibration {
  std::array<double, 2> scale_error{};
  double roll_error_rad = 0;
  double delay_s = 0;

  void declare(Parameters& parameters);
};

struct SensorMapping {
  enum class Interval { automatic, elapsed, nominal, instant };

  std::string series;
  double delay_s = 0;
  Interval interval = Interval::automatic;
  ColumnMap integration_time;

  ColumnMap flow;
  FlowCalibration calibration;
  std::optional<double> silence_is_zero_s;

  ColumnMap gyro;
  ColumnMap accel;
  bool assume_hover = false;

  ColumnMap range;
  std::optional<bool> range_is_held;

  ColumnMap quality;
  std::optional<double> quality_none_at;
  std::optional<double> quality_nominal_at;

  void declare(Parameters& parameters);
};

struct GpsMapping {
  std::string series;
  ColumnMap position;  ///< Latitude and longitude.
  ColumnMap altitude;
  ColumnMap speed;
  ColumnMap course;
  ColumnMap climb;
  double delay_s = 0;

  void declare(Parameters& parameters);
};

struct TruthMapping {
  enum class Frame { enu, ned };
  enum class VelocityAxes { world, body };

  std::string file;
  std::optional<double> file_start_s;
  std::string series;
  Frame frame = Frame::enu;
  ColumnMap position;
  ColumnMap velocity;
  VelocityAxes velocity_axes = VelocityAxes::world;
  ColumnMap quaternion;
  ColumnMap attitude;
  ColumnMap height;
  GpsMapping gps;
  std::optional<double> ground_z_m;
  double delay_s = 0;

  void declare(Parameters& parameters);
};

struct LogMapping {
  enum class Origin { automatic, log, first_sample };
  enum class Rates { log, rig };

  ColumnMap time{{}, "s", {1, 1, 1, 1}, {"s"}};  ///< Of tables. Its scale corrects the clock of any log.
  Origin origin = Origin::automatic;
  Rates rates = Rates::log;
  int system_id = 0;
  std::map<std::string, SensorMapping> sensors;
  TruthMapping truth;

  void declare(Parameters& parameters);
};

}  // namespace lobula
