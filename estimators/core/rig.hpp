#pragma once

// What an estimator is told about its sensors: the drawing and the data sheets, never the actual errors.

#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <variant>
#include <vector>

#include "lobula/estimators/core/ray_table.hpp"
#include "lobula/estimators/core/units.hpp"

namespace lobula {

struct FlowSensor {
  std::shared_ptr<const RayTable> rays;
  /// Present if native flow is in px/s. A point sensor has a one-pixel lens with a focal length of 1.
  std::optional<Lens> lens;
  /// Each spherical component has the variance sigma_radps^2 + (proportional_sigma |flow|)^2 at quality 1.
  /// Quantisation is included. Both are zero for a noise-free sensor.
  double sigma_radps = 0;
  double proportional_sigma = 0;
  double max_flow_radps = kInfinity;  ///< Where a native component saturates.
  double min_range_m = 0;             ///< Nearer than this, the sensor reports motion that is not there.
  double counts_per_rad = 0;          ///< For chips that report whole counts; otherwise zero.
  double blend_rad = 0;  ///< A chip gives the mean flow over a field this wide; zero for a single ray.
};

struct ImuSensor {
  bool has_accelerometer = true;
  double accel_sigma_mps2 = 0;  ///< White noise of one sample.
  double gyro_sigma_radps = 0;
  double accel_bias_sigma_mps2 = 0;  ///< Spread of the bias at switch-on.
  double gyro_bias_sigma_radps = 0;
  double accel_bias_walk_mps2 = 0;  ///< Spread that the bias gains in one second.
  double gyro_bias_walk_radps = 0;
};

/// Measures along its mount's z axis.
struct RangeSensor {
  double sigma_m = 0;
  double min_range_m = 0;
  double max_range_m = kInfinity;
  double beam_rad = 0;  ///< Full width; the nearest ground in the beam answers.
};

/// Gives grey images, a video encoder's block vectors, or both. A front end turns them into flow.
struct CameraSensor {
  Lens lens;
  bool gives_images = true;
  double vector_step_px = 0;  ///< The resolution of its block vectors; zero if it gives none.
  double exposure_s = 0;
  double readout_s = 0;  ///< From the first row to the last; zero for a global shutter.
  double sigma_grey = 0;
};

struct Sensor {
  std::string name;
  std::string type;  ///< As in the scenario, such as `pinhole_flow`.
  Mount mount;
  double rate_hz = 0;
  double latency_s = 0;  ///< From a sample's timestamp to its arrival.
  std::variant<FlowSensor, ImuSensor, RangeSensor, CameraSensor> model;

  /// The model if it is of this kind, else null.
  template <class Model>
  const Model* as() const {
    return std::get_if<Model>(&model);
  }
};

struct Rig {
  std::vector<Sensor> sensors;
  double gravity_mps2 = 9.81;

  std::optional<std::size_t> find(std::string_view name) const {
    for (std::size_t index = 0; index < sensors.size(); ++index) {
      if (sensors[index].name == name) return index;
    }
    return std::nullopt;
  }
};

}  // namespace lobula
