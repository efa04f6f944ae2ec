#pragma once

#include "lobula/estimators/wide_field/statistics.hpp"

namespace lobula::wide_field {

/// How many of a PlaneModel's values are unknown; each choice includes those before it.
enum class Unknowns { motion = 6, height = 7, slope = 9 };

/// The flow of all cameras over one plane. Its values are the scaled velocity of the lowest camera, the body
/// rate, that camera's inverse clearance, and the ground's slope along world x and y. In these terms the flow
/// is nearly linear, and stays finite however high the vehicle flies.
class PlaneModel {
 public:
  using Values = Eigen::Matrix<double, kMaxUnknowns, 1>;
  using Square = Eigen::Matrix<double, kMaxUnknowns, kMaxUnknowns>;
  using CameraValues = Eigen::Matrix<double, kCameraUnknowns, 1>;
  static constexpr int kInverseClearance = 6;

  /// At rest, infinitely high over level ground.
  PlaneModel(std::span<const Camera> cameras, const Matrix3d& world_from_body);

  void set(const Vector3d& velocity_body_mps, const Vector3d& rate_radps, double height_m,
           const Vector2d& slope);
  /// Adds `step`, but keeps every camera on one side of the plane.
  void move(const Values& step);

  const Values& values() const { return values_; }
  const Vector3d& reference_m() const { return reference_m_; }
  /// The plane's normal in body axes, scaled so that up . P is how much a point P adds to the clearance.
  Vector3d up() const;
  CameraValues seen_by(const Camera& camera) const;
  FitSettings settings(const Camera& camera, Unknowns unknowns, double variance_factor) const;
  /// A camera's normal equations in terms of these values. The sums were taken where it saw `summed_at`.
  Square information(const Camera& camera, const FitSums& sums) const;
  Values gradient(const Camera& camera, const FitSums& sums, const CameraValues& summed_at) const;
  /// The gradient if all of this camera's ground were nearer, for each part that it is.
  Values gradient_by_nearness(const Camera& camera, const FitSums& sums) const;

  /// Height, velocity and rate with their covariances.
  Estimate estimate(const Square& covariance) const;

 private:
  using CameraJacobian = Eigen::Matrix<double, kCameraUnknowns, kMaxUnknowns>;
  CameraJacobian jacobian(const Camera& camera) const;

  std::span<const Camera> cameras_;
  Matrix3d body_from_world_;
  Vector3d reference_m_;
  Values values_ = Values::Zero();
};

/// The covariance of the unknowns, with zeros for the other values; nothing if they are not determined.
std::optional<PlaneModel::Square> covariance_of(const PlaneModel::Square& information, Unknowns unknowns);

}  // namespace lobula::wide_field
