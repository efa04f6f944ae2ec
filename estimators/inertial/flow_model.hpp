#pragma once

// What a flow sensor says about the state.

#include <vector>

#include "lobula/estimators/core/rig.hpp"
#include "lobula/estimators/core/sample.hpp"
#include "lobula/estimators/ground/elevation_map.hpp"
#include "lobula/estimators/inertial/moment.hpp"

namespace lobula::inertial {

inline constexpr int kMaxPatches = 20;
/// A patch that is this many standard deviations off has met a step in the ground.
inline constexpr double kStepSigmas = 4.5;

/// The rays of a sensor that look at one probe.
struct Patch {
  int slot = -1;                         ///< The probe's; negative for a patch that is not in use.
  Vector3d bearing = Vector3d::UnitZ();  ///< Of its middle, in body axes.
  double relief_m = 0;
  double relief_variance = 0;
  double unevenness = 0;  ///< The variance of nearness within it, as a share of its square.
};

struct Patches {
  int count = 0;
  std::array<Patch, kMaxPatches> patch;
  /// A ray weighs less toward this angle from a patch's middle. With zero, it belongs wholly to the nearest.
  double radius_rad = 0;
};

/// What is allowed for beyond the sensor's nominal noise.
struct FlowTolerance {
  // These two errors are shared between neighbouring rays, so more rays do not average them away.
  double floor_radps = 0;
  double fraction = 0;  ///< Of the flow that travel causes.
  double roughness = 0;
  double noise_factor = 1;  ///< On the nominal variance.
  /// The uncertainty of the prediction, against which stray rays and the direction of travel are judged.
  double travel_variance = 0;  ///< Of velocity over depth.
  double gyro_bias_variance = 0;
};

struct FlowMeasurement {
  /// What one patch's row came to.
  struct Seen {
    int patch;
    double predicted_radps;
    double unevenness;  ///< As in Patch, from this sample alone; chance can make it negative.
  };

  /// Of the errors at the sample's own moment. The rows across the direction of travel, which hold over any
  /// ground, come first. Then each patch has one along it.
  Measurement measurement;
  int across_rows = 0;
  bool has_reading = false;
  std::array<Seen, kMaxPatches> seen;
  Vector2d mean_residual_radps = Vector2d::Zero();  ///< In azimuth and polar angle.
  /// The mean square residual, over what the sensor's noise and an uneven ground could explain.
  double misfit = 0;
  /// The regression of the residual on the predicted flow: the sensor's gain is 1 + score / information.
  double gain_score = 0;
  double gain_information = 0;

  int patch_rows() const { return measurement.count - across_rows; }
};

/// Fills `sightings`, up to its capacity, with the depths along rays that are spread over the field.
FlowMeasurement measure_flow(const FlowSensor& sensor, const Vector3d& lever_m, const FlowField& field,
                             const Moment& moment, const Patches& patches, const FlowTolerance& tolerance,
                             std::vector<ground::ElevationMap::Sighting>& sightings);

/// The rows that a faultless sample would give over the datum, at the nominal noise or `least_sigma_radps`. A
/// ray that misses the ground sees only rotation. Large fields are sampled.
Measurement expect_flow(const FlowSensor& sensor, const Vector3d& lever_m, const Moment& moment,
                        double least_sigma_radps);

}  // namespace lobula::inertial
