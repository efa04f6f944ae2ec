#pragma once

// Synthetic flights that share no model with the filter or the simulator: every reading is a finite
// difference of the pose, or of the bearing to a point on the ground.

#include <functional>
#include <vector>

#include "lobula/estimators/core/truth.hpp"
#include "lobula/estimators/inertial/flow_inertial.hpp"

namespace lobula::test {

Sensor flow_chip(double azimuth_deg, double tilt_deg, double sigma_radps);
Sensor flow_camera(double azimuth_deg, double tilt_deg, int side, double sigma_radps);
Sensor imu_sensor(const ImuSensor& model, double rate_hz = 50);
Sensor range_sensor(double sigma_m);

struct Flight {
  Rig rig;  ///< Rates divide `tick_hz`, and latencies are whole ticks.
  double tick_hz = 50;
  double duration_s = 20;
  std::function<Vector3d(double)> position_m;
  std::function<Vector3d(double)> roll_pitch_yaw_rad = [](double) { return Vector3d::Zero(); };
  std::function<double(double x_m)> ground_m = [](double) { return 0.0; };
  double ceiling_m = kInfinity;
  bool flow_is_mean = false;
  /// May change a sample and its field, or return false to withhold it.
  std::function<bool(Sample&, FlowField&)> tamper = [](Sample&, FlowField&) { return true; };

  TruthState truth(double time_s) const;
  EstimatorContext context() const;

  /// Four chips tilted by 30 degrees, 0.55 m up, at 0.45 m/s and bouncing by 0.25 m at 0.28 Hz.
  static Flight reference(double duration_s);
  /// Banking turns and climbs from the first instant, with one downward chip, a noisy IMU and a range sensor.
  static Flight agile(double duration_s);
};

struct Outcome {
  std::vector<Estimate> estimates;  ///< Their `channels` are stale; see `channel`.
  std::vector<TruthState> truths;
  std::vector<double> channel_values;
  std::vector<Channel> channels;
  std::vector<GroundCell> map;
  double true_distance_m = 0;
  Vector3d true_accel_bias_mps2;
  Vector3d true_gyro_bias_radps;
  std::size_t allocations = 0;

  double channel(const std::string& name, std::size_t step, int component = 0) const;
  /// Over all estimates from `from_s` on, valid or not.
  double mean(double from_s, const std::function<double(const Estimate&, const TruthState&)>& value) const;
  double height_rms_fraction(double from_s) const;
  double velocity_rms_mps(double from_s) const;
  double share(Status status, double from_s) const;
  /// The share of all estimates that are valid and over five sigmas off in height or velocity.
  double wrong_while_valid() const;
  double distance_error_fraction() const { return estimates.back().distance_m / true_distance_m - 1; }
};

/// The normalised squares of the errors, by degree of freedom.
double height_nees(const Estimate& estimate, const TruthState& truth);
double velocity_nees(const Estimate& estimate, const TruthState& truth);

/// The flow along one ray at an instant, in its azimuth and polar axes, without noise.
Vector2d true_flow_radps(const Flight& flight, const Sensor& sensor, std::size_t ray, double time_s);

/// Holds a flight's noise-free readings, so that each seed only adds noise.
class Recording {
 public:
  explicit Recording(Flight flight);
  Outcome fly(unsigned seed, const FlowInertialOptions& options = {}) const;

 private:
  struct Reading {
    Sample sample;
    std::vector<Vector2d> flow_radps;
  };

  Flight flight_;
  std::vector<std::vector<Reading>> arrivals_;  ///< By tick.
  std::vector<TruthState> truths_;
};

inline Outcome fly(const Flight& flight, const FlowInertialOptions& options = {}) {
  return Recording(flight).fly(1, options);
}

}  // namespace lobula::test
