#include "lobula/estimators/wide_field/plane_model.hpp"

#include <algorithm>

namespace lobula::wide_field {
namespace {

Eigen::Matrix<double, kCameraUnknowns, kCameraUnknowns> information_in(const FitSums& sums) {
  Eigen::Matrix<double, kCameraUnknowns, kCameraUnknowns> information;
  for (int row = 0; row < kCameraUnknowns; ++row) {
    information.col(row) = PlaneModel::CameraValues(sums.information[row].data());
  }
  return information;
}

}  // namespace

PlaneModel::PlaneModel(std::span<const Camera> cameras, const Matrix3d& world_from_body)
    : cameras_(cameras), body_from_world_(world_from_body.transpose()), reference_m_(cameras[0].position_m) {
  for (const Camera& camera : cameras) {
    if (up().dot(camera.position_m - reference_m_) < 0) reference_m_ = camera.position_m;
  }
}

void PlaneModel::set(const Vector3d& velocity_body_mps, const Vector3d& rate_radps, double height_m,
                     const Vector2d& slope) {
  values_.tail<2>() = slope;
  values_[kInverseClearance] = 1 / (height_m + up().dot(reference_m_));
  values_.head<3>() = values_[kInverseClearance] * (velocity_body_mps + rate_radps.cross(reference_m_));
  values_.segment<3>(3) = rate_radps;
}

void PlaneModel::move(const Values& step) {
  constexpr double kLeastRatio = 0.1;  // Of a camera's clearance to the reference's.
  constexpr double kLeastClearanceM = 1e-3;
  values_ += step;
  double& inverse = values_[kInverseClearance];
  inverse = std::clamp(inverse, -1 / kLeastClearanceM, 1 / kLeastClearanceM);
  for (const Camera& camera : cameras_) {
    const double rise_m = up().dot(camera.position_m - reference_m_);
    if (1 + inverse * rise_m < kLeastRatio) inverse = (kLeastRatio - 1) / rise_m;
  }
}

Vector3d PlaneModel::up() const { return body_from_world_ * Vector3d(-values_[7], -values_[8], 1); }

PlaneModel::CameraValues PlaneModel::seen_by(const Camera& camera) const {
  const Vector3d baseline_m = camera.position_m - reference_m_;
  const double inverse = values_[kInverseClearance];
  CameraValues seen;
  seen.head<3>() = (values_.head<3>() + inverse * values_.segment<3>(3).cross(baseline_m)) /
                   (1 + inverse * up().dot(baseline_m));
  seen.segment<3>(3) = values_.segment<3>(3);
  seen.tail<2>() = values_.tail<2>();
  return seen;
}

PlaneModel::CameraJacobian PlaneModel::jacobian(const Camera& camera) const {
  const Vector3d baseline_m = camera.position_m - reference_m_;
  const double inverse = values_[kInverseClearance];
  const double rise_m = up().dot(baseline_m);
  const double shrink = 1 / (1 + inverse * rise_m);
  const Vector3d seen = seen_by(camera).head<3>();
  CameraJacobian result = CameraJacobian::Zero();
  result.block<3, 3>(0, 0) = shrink * Matrix3d::Identity();
  result.block<3, 3>(0, 3) = -shrink * inverse * cross_matrix(baseline_m);
  result.block<3, 1>(0, kInverseClearance) =
      shrink * (values_.segment<3>(3).cross(baseline_m) - rise_m * seen);
  result.block<3, 3>(3, 3).setIdentity();
  for (int axis = 0; axis < 2; ++axis) {
    result.block<3, 1>(0, 7 + axis) = shrink * inverse * body_from_world_.col(axis).dot(baseline_m) * seen;
    result(6 + axis, 7 + axis) = 1;
  }
  return result;
}

FitSettings PlaneModel::settings(const Camera& camera, Unknowns unknowns, double variance_factor) const {
  return {camera.plane_flow(up(), seen_by(camera).head<6>(), variance_factor),
          unknowns == Unknowns::slope,
          {to_floats(body_from_world_.col(0)), to_floats(body_from_world_.col(1))}};
}

PlaneModel::Square PlaneModel::information(const Camera& camera, const FitSums& sums) const {
  const CameraJacobian rows = jacobian(camera);
  const CameraJacobian weighted = information_in(sums).lazyProduct(rows);
  return rows.transpose().lazyProduct(weighted);
}

PlaneModel::Values PlaneModel::gradient(const Camera& camera, const FitSums& sums,
                                        const CameraValues& summed_at) const {
  const CameraValues moved = seen_by(camera) - summed_at;
  const CameraValues left = CameraValues(sums.gradient.data()) - information_in(sums).lazyProduct(moved);
  return jacobian(camera).transpose().lazyProduct(left);
}

PlaneModel::Values PlaneModel::gradient_by_nearness(const Camera& camera, const FitSums& sums) const {
  const CameraValues pull = information_in(sums).leftCols<3>().lazyProduct(seen_by(camera).head<3>());
  return jacobian(camera).transpose().lazyProduct(pull);
}

Estimate PlaneModel::estimate(const Square& covariance) const {
  const double clearance_m = 1 / values_[kInverseClearance];
  Values height_by_values = Values::Zero();
  height_by_values[kInverseClearance] = -square(clearance_m);
  height_by_values.tail<2>() = body_from_world_.leftCols<2>().transpose() * reference_m_;
  Eigen::Matrix<double, 3, kMaxUnknowns> velocity_by_values = Eigen::Matrix<double, 3, kMaxUnknowns>::Zero();
  velocity_by_values.leftCols<3>() = clearance_m * Matrix3d::Identity();
  velocity_by_values.middleCols<3>(3) = cross_matrix(reference_m_);
  velocity_by_values.col(kInverseClearance) = -square(clearance_m) * values_.head<3>();

  Estimate result;
  result.status = Status::ok;
  result.height_m = clearance_m - up().dot(reference_m_);
  result.height_variance = height_by_values.dot(covariance.lazyProduct(height_by_values));
  result.angular_rate_radps = values_.segment<3>(3);
  result.angular_rate_covariance = covariance.block<3, 3>(3, 3);
  result.velocity_body_mps = clearance_m * values_.head<3>() - result.angular_rate_radps.cross(reference_m_);
  result.velocity_covariance =
      velocity_by_values.lazyProduct(covariance).eval().lazyProduct(velocity_by_values.transpose());
  return result;
}

std::optional<PlaneModel::Square> covariance_of(const PlaneModel::Square& information, Unknowns unknowns) {
  constexpr double kLeastPivot = 1e-6;  // The information is summed in floats.
  const int size = static_cast<int>(unknowns);
  const std::optional<SmallMatrix> inverse =
      invert_information(information.topLeftCorner(size, size), kLeastPivot);
  if (!inverse) return std::nullopt;
  PlaneModel::Square covariance = PlaneModel::Square::Zero();
  covariance.topLeftCorner(size, size) = *inverse;
  return covariance;
}

}  // namespace lobula::wide_field
