#pragma once

#include <functional>
#include <vector>

#include "lobula/estimators/core/rig.hpp"
#include "lobula/hw/logs/mapping.hpp"
#include "lobula/hw/logs/recording.hpp"

namespace lobula {

/// A sensor's mapping with nothing left to the format.
struct SensorPlan : SensorMapping {
  explicit SensorPlan(const SensorMapping& mapping) : SensorMapping(mapping) {}

  /// By row of `series`: whether the format itself calls the reading valid. Empty if it does not say.
  std::vector<bool> valid;
  /// Likewise, whether a range is a new reading even if it repeats the last.
  std::vector<bool> fresh;
  /// From the axes of the logged flow to the sensor's own.
  Matrix2d sensor_from_logged = Matrix2d::Identity();
  /// Whether `quality_nominal_at` is only the field's full scale, which this sensor may never near.
  bool has_raw_quality = false;
  /// Whether an IMU fills the same table, so that a missing row cannot be a chip's silence.
  bool shares_table_with_imu = false;
  /// Each goes on from "the sensor NAME".
  std::vector<std::string> cautions;
};

/// Completes the rig's mapping of one sensor with the usual columns of a format that describes itself. Throws
/// InputError, saying what the log does hold, if they are not there.
SensorPlan plan_sensor(const Recording& recording, const Rig& rig, std::size_t sensor,
                       const LogMapping& mapping);

/// Turns flow about the body's forward and right axes into that of a downward sensor with this mount. A
/// sensor that looks elsewhere keeps it as it is.
Matrix2d sensor_from_body_flow(const Mount& mount);

}  // namespace lobula
