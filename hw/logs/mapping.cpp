#include "lobula/hw/logs/mapping.hpp"

#include <fmt/core.h>

#include <algorithm>

namespace lobula {
namespace {

using Text = Parameters::Text;
using Units = std::initializer_list<Text>;

/// `units` starts with auto. The next serves where neither the rig nor the log names one.
void declare_unit(Parameters& block, ColumnMap& map, Units units) {
  if (units.size() == 0) return;
  const Text usual = units.begin()[1];
  const auto* named = std::find(units.begin(), units.end(), map.open_units.empty() ? map.unit : "auto");
  std::size_t index = (named - units.begin()) % units.size();
  block.choice(
      "unit", index, units,
      fmt::format("The unit of the values. auto is the one in a table's header, or else {}.", usual));
  map.unit = index == 0 ? usual : units.begin()[index];
  map.open_units.assign(index == 0 ? units.begin() + 1 : units.end(), units.end());
}

void declare_column(Parameters& block, ColumnMap& map) {
  std::string column = map.empty() ? "" : map.columns.front();
  block.text("column", column, "A name, a number from 1, or SERIES/COLUMN. A leading minus turns the sign.");
  if (!column.empty()) map.columns = {column};
}

/// A block such as `gyro: {columns: [gx, -gy, -gz], unit: degps}`.
void declare_quantity(Parameters& parameters, Text key, Text help, ColumnMap& map, std::size_t width,
                      Units units, const Parameters::Declare& more = {}) {
  constexpr Range kScales{-1e12, 1e12};
  parameters.optional_group(key, help, [&](Parameters& block) {
    std::span<double> scales(map.scale.data(), width);
    if (width == 1) {
      declare_column(block, map);
    } else {
      block.texts("columns", map.columns,
                  "Names, numbers from 1, or SERIES/COLUMN. A leading minus turns the sign.");
      block.require(map.empty() || map.columns.size() == width, "columns",
                    fmt::format("must name {} columns", width));
    }
    declare_unit(block, map, units);
    if (width == 1) {
      block.number("scale", scales.front(), "Multiplies the values.", kScales);
    } else {
      block.vector("scale", scales, "Multiplies each column's values.", kScales);
    }
    block.require(std::count(scales.begin(), scales.end(), 0.0) == 0, "scale", "must not be zero");
    if (more) more(block);
  });
}

constexpr Range kDelays{-10, 10};
constexpr Text kSeriesHelp = "The table, topic or message that holds the columns; by default, any that does.";

}  // namespace

double unit_in_si(std::string_view unit) {
  static const std::map<std::string_view, double> kUnits{{"ms", 1e-3},
                                                         {"us", 1e-6},
                                                         {"ns", 1e-9},
                                                         {"cm", 1e-2},
                                                         {"mm", 1e-3},
                                                         {"deg", radians(1)},
                                                         {"degps", radians(1)},
                                                         {"mradps", 1e-3},
                                                         {"g", 9.80665},
                                                         {"mg", 9.80665e-3},
                                                         {"cmps", 1e-2},
                                                         {"kmph", 1 / 3.6},
                                                         {"knots", 1852.0 / 3600}};
  const auto found = kUnits.find(unit);
  return found != kUnits.end() ? found->second : 1;
}

void FlowCalibration::declare(Parameters& parameters) {
  parameters.vector("scale_error", scale_error,
                    "By how much the flow right and down reads too large, as fractions.", {-1, 1000, true});
  parameters.number("roll_error_deg", roll_error_rad, "How far the sensor is rolled beyond its roll_deg.",
                    {-180, 180});
  parameters.number("delay_s", delay_s, "How far the flow lags the gyro.", kDelays);
}

void SensorMapping::declare(Parameters& parameters) {
  parameters.text("series", series, kSeriesHelp);
  parameters.number("delay_s", delay_s,
                    "How much older a value is than its stamp says, beyond the sensor's latency_s.", kDelays);
  parameters.choice("interval", interval, {"auto", "elapsed", "nominal", "instant"},
                    "What a value is the mean of: the time since the last row, 1/rate_hz, or an instant. "
                    "auto is elapsed for flow and instant for an IMU.");
  declare_quantity(parameters, "integration_time", "A column that gives each value's interval.",
                   integration_time, 1, {"auto", "s", "ms", "us", "ns"});
  declare_quantity(parameters, "flow", "A point_flow sensor's image motion, right and down.", flow, 2,
                   {"auto", "radps", "degps", "rad", "deg", "counts"}, [&](Parameters& block) {
                     block.number(
                         "silence_is_zero_s", silence_is_zero_s,
                         "For a chip that reports only motion: a silence up to this long means zero flow.",
                         {0, 10});
                   });
  parameters.optional_group("calibration",
                            "A flow sensor's errors, to be taken out; `lobula calibrate flow` writes this.",
                            [&](Parameters& block) { calibration.declare(block); });
  declare_quantity(parameters, "gyro", "An IMU's angular rate, in its own x, y and z.", gyro, 3,
                   {"auto", "radps", "degps", "mradps", "rad", "deg"});
  declare_quantity(parameters, "accel", "An IMU's specific force: +g upward at rest.", accel, 3,
                   {"auto", "mps2", "g", "mg"});
  parameters.flag(
      "assume_hover", assume_hover,
      "For a log with a gyro alone: give the IMU a hovering multirotor's specific force, 1 g along z.");
  declare_quantity(
      parameters, "range", "A range sensor's distance; 0 or less is no reading.", range, 1,
      {"auto", "m", "cm", "mm"}, [&](Parameters& block) {
        int repeats = range_is_held ? (*range_is_held ? 1 : 2) : 0;
        block.choice(
            "repeats", repeats, {"auto", "held", "fresh"},
            "Whether a repeated value is the old reading. auto is held if rows come faster than rate_hz.");
        if (repeats != 0) range_is_held = repeats == 1;
      });
  declare_quantity(
      parameters, "quality", "The quality of a flow or range reading.", quality, 1, {},
      [&](Parameters& block) {
        block.number("none_at", quality_none_at, "The value that means no measurement; 0 if absent.");
        block.number("nominal_at", quality_nominal_at,
                     "The value from which the nominal noise holds; if absent 1, or the format's usual one.");
        block.require(quality.empty() || quality_none_at.value_or(0) != quality_nominal_at.value_or(1),
                      "nominal_at", "must differ from none_at");
      });
}

void GpsMapping::declare(Parameters& parameters) {
  parameters.text("series", series, kSeriesHelp);
  declare_quantity(parameters, "position", "Latitude and longitude.", position, 2, {"auto", "deg", "rad"});
  declare_quantity(parameters, "altitude", "Altitude, upward.", altitude, 1, {"auto", "m", "cm", "mm"});
  declare_quantity(parameters, "speed", "Speed over the ground.", speed, 1,
                   {"auto", "mps", "cmps", "kmph", "knots"});
  declare_quantity(parameters, "course", "Course, clockwise from north.", course, 1, {"auto", "deg", "rad"});
  declare_quantity(parameters, "climb", "Vertical speed, upward.", climb, 1, {"auto", "mps", "cmps"});
  parameters.number("delay_s", delay_s, "How much older a fix is than its stamp says.", kDelays);
  parameters.require(speed.empty() == course.empty(), speed.empty() ? "course" : "speed",
                     "needs both speed and course");
}

void TruthMapping::declare(Parameters& parameters) {
  parameters.path("file", file, "A TUM trajectory (t x y z qx qy qz qw) or an NMEA log.");
  parameters.number(
      "file_start_s", file_start_s,
      "The run's time at the file's first pose; if absent, the file and the log share a clock.");
  parameters.text("series", series, kSeriesHelp);
  parameters.choice(
      "frame", frame, {"enu", "ned"},
      "The axes of the columns and of a TUM file: east-north-up with a forward-left-up body, or "
      "north-east-down with a forward-right-down body.");
  declare_quantity(parameters, "position", "Position in world axes.", position, 3, {"auto", "m", "cm", "mm"});
  declare_quantity(parameters, "velocity", "Velocity; if absent, it is taken from the position.", velocity, 3,
                   {"auto", "mps", "cmps"}, [&](Parameters& block) {
                     block.choice("axes", velocity_axes, {"world", "body"}, "The velocity's axes.");
                   });
  declare_quantity(parameters, "quaternion", "The rotation from body to world: w, x, y, z.", quaternion, 4,
                   {});
  declare_quantity(parameters, "attitude", "Roll, pitch and yaw, in place of a quaternion.", attitude, 3,
                   {"auto", "deg", "rad"});
  parameters.require(quaternion.empty() || attitude.empty(), "attitude", "cannot stand beside quaternion");
  declare_quantity(parameters, "height", "Height above the ground.", height, 1, {"auto", "m", "cm", "mm"});
  parameters.optional_group("gps", "Position and velocity from a satellite receiver's columns.",
                            [&](Parameters& block) { gps.declare(block); });
  parameters.number("ground_z_m", ground_z_m,
                    "The level of flat ground, upward, so that position gives height.");
  parameters.number(
      "delay_s", delay_s,
      "How much older truth is than its stamp says: the file's if there is one, else the columns'.", kDelays);
}

void LogMapping::declare(Parameters& parameters) {
  parameters.group("time", "The log's clock.", [&](Parameters& block) {
    declare_column(block, time);
    declare_unit(block, time, {"auto", "s", "ms", "us", "ns"});
    block.number("scale", time.scale.front(), "True seconds per logged second, for a clock that runs off.",
                 {0.5, 2});
    block.choice("origin", origin, {"auto", "log", "first_sample"},
                 "Where time starts. auto keeps a table's own times if they start within 100 s of zero.");
  });
  parameters.choice("rates", rates, {"log", "rig"},
                    "Whose rates hold where a sensor is logged at another than its rate_hz.");
  parameters.integer("system_id", system_id,
                     "The vehicle to read, of several in a .tlog; 0 for the one that has flow.", {0, 255});
  parameters.each("sensors", "By the rig's sensor names: where each one's data is.",
                  [&](const std::string& name, Parameters& block) { sensors[name].declare(block); });
  parameters.optional_group("truth", "What really happened, for scoring.",
                            [&](Parameters& block) { truth.declare(block); });
}

}  // namespace lobula
