#pragma once

// What the writer and the readers of run.h5 share. docs/file-formats.md describes the file.

#include <array>

#include "lobula/tools/record/hdf5_table.hpp"
#include "lobula/tools/run/run_types.hpp"

namespace lobula {

/// Of run.h5 and summary.json. It rises only when a reader of the old format would misread the new.
inline constexpr int kResultFormat = 1;

/// The datasets that hold one estimated quantity.
struct QuantityFormat {
  Quantity quantity;
  const char* name;
  const char* dataset;
  const char* unit;
  std::size_t width;
  const char* covariance_unit;
  std::size_t axes;  ///< The covariance has this many rows and columns.

  std::string covariance() const { return std::string(name) + "_covariance"; }
  std::string truth() const { return std::string("true_") + dataset; }
};

inline constexpr std::array<QuantityFormat, 6> kQuantityFormats{{
    {Quantity::height, "height", "height_m", "m", 1, "m^2", 1},
    {Quantity::velocity, "velocity", "velocity_body_mps", "m/s", 3, "m^2/s^2", 3},
    {Quantity::angular_rate, "angular_rate", "angular_rate_radps", "rad/s", 3, "rad^2/s^2", 3},
    {Quantity::position, "position", "position_m", "m", 3, "m^2", 3},
    {Quantity::distance, "distance", "distance_m", "m", 1, "m^2", 1},
    {Quantity::attitude, "attitude", "quaternion_wxyz", "1", 4, "rad^2", 3},
}};

constexpr const QuantityFormat& format_of(Quantity quantity) {
  return kQuantityFormats[static_cast<std::size_t>(quantity)];
}

inline Vector3d vector_from(std::span<const double> xyz) { return {xyz[0], xyz[1], xyz[2]}; }
inline Quaterniond quaternion_from(std::span<const double> wxyz) {
  return {wxyz[0], wxyz[1], wxyz[2], wxyz[3]};
}

/// Makes the sensor's group, with all about it that does not change in a run.
hdf5::Node add_sensor_group(const hdf5::Node& sensors, const Sensor& sensor, std::size_t index);

inline constexpr std::array kMapDatasets{"x_m", "y_m", "elevation_m", "sigma_m"};

/// The group `map` of an estimator's group, if it maps the ground.
std::optional<hdf5::Node> map_of(const hdf5::Node& estimator);

/// The rows of /truth.
class TruthReader {
 public:
  explicit TruthReader(const hdf5::Node& group);
  std::size_t rows() const { return time_.rows(); }
  TruthState row(std::size_t index);
  /// Interpolated between the rows on either side. There must be a row.
  TruthState at(double time_s);

 private:
  hdf5::ColumnReader<double> time_, position_, attitude_, velocity_, rate_, height_, slope_;
};

/// A run.h5, open for reading.
struct RunFile {
  /// Throws InputError for any other file, and for a newer format.
  explicit RunFile(const std::string& path);

  hdf5::Node root;
  /// Names, mounts, rates and rays, and the size of a lens's image; not the noise or the optics.
  Rig rig;
  std::vector<hdf5::Node> sensors;     ///< In the rig's order.
  std::vector<hdf5::Node> estimators;  ///< In the scenario's order.
  std::string summary;                 ///< Empty if the run was never finished.
};

}  // namespace lobula
