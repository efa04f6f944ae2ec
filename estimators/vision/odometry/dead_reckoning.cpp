#include "lobula/estimators/vision/odometry/dead_reckoning.hpp"

namespace lobula::vision {

void DeadReckoning::add(const Stride& stride) {
  last_ = stride;
  last_travel_m_ = from_rotation_vector({0, 0, heading_rad_ + stride.turn_rad / 2}) * stride.travel_m;
  position_m_ += last_travel_m_;
  heading_rad_ += stride.turn_rad;
  distance_m_ += stride.travel_m.x();

  Matrix3d transition = Matrix3d::Identity();
  transition.col(2) << -last_travel_m_.y(), last_travel_m_.x(), 1;
  covariance_ = transition * covariance_ * transition.transpose();
  const double level_variance = stride.level_variance + stride.relief_strides * stride.relief_level_variance;
  const double turn_variance = stride.turn_variance + stride.relief_strides * stride.relief_turn_variance;
  covariance_.diagonal() += Vector3d(level_variance, level_variance, turn_variance);
  climb_variance_ += stride.climb_variance + stride.relief_strides * stride.relief_climb_variance;
  distance_variance_ += level_variance;
  drift_m_ += stride.drift_m;
}

void DeadReckoning::describe(const Quaterniond& level_from_body, double tilt_variance,
                             Estimate& estimate) const {
  estimate.position_m = position_m_ - last_travel_m_ / 2;
  const Vector3d offset_m = estimate.position_m - start_m_;
  estimate.position_covariance = last_.scale_variance * offset_m * offset_m.transpose();
  estimate.position_covariance.topLeftCorner<2, 2>() +=
      covariance_.topLeftCorner<2, 2>() + square(drift_m_) * Matrix2d::Identity();
  estimate.position_covariance(2, 2) += climb_variance_ + tilt_variance * offset_m.head<2>().squaredNorm();

  estimate.distance_m = distance_m_ - last_.travel_m.x() / 2;
  estimate.distance_variance =
      distance_variance_ + square(drift_m_) + last_.scale_variance * square(estimate.distance_m);
  estimate.world_from_body =
      from_rotation_vector({0, 0, heading_rad_ - last_.turn_rad / 2}) * level_from_body;
  estimate.attitude_covariance = Vector3d(tilt_variance, tilt_variance, covariance_(2, 2)).asDiagonal();
}

}  // namespace lobula::vision
