#pragma once

#include <vector>

#include "lobula/estimators/core/estimator.hpp"
#include "lobula/estimators/wide_field/ray_sums.hpp"

namespace lobula::wide_field {

/// A velocity, or a velocity over a clearance, and then the body rate.
using Motion = Eigen::Matrix<double, 6, 1>;
using MotionMatrix = Eigen::Matrix<double, 6, 6>;

/// What one camera saw at an instant.
struct Frame {
  const FlowField* field = nullptr;  ///< Null if the camera has fallen silent.
  double variance_factor = 1;        ///< Under 1 for a blend of two frames.
};

/// A flow sensor of any kind, as the kernels want it.
struct Camera {
  Camera(const Rig& rig, std::size_t index);

  FlowArrays arrays_of(const FlowField& field) const;
  /// `motion` holds this camera's scaled velocity. The noise has a floor, so that neither a noise-free sensor
  /// nor a ray without flow gets an infinite weight.
  PlaneFlow plane_flow(const Vector3d& up, const Motion& motion, double variance_factor) const;

  std::size_t sensor;
  Vector3d position_m;
  double period_s;
  double latency_s;
  FlowSensor model;
  RayArrays rays;
};

/// The flow sensors that the estimator may use. Throws ParameterError if there are fewer than `least`.
std::vector<Camera> cameras_of(const EstimatorContext& context, std::size_t least);

RayArrays arrays_of(const RayTable& rays);
std::array<float, 3> to_floats(const Vector3d& vector);

}  // namespace lobula::wide_field
