#include "lobula/estimators/inertial/readout.hpp"

#include <algorithm>

namespace lobula::inertial {
namespace {

/// The probes say how the ground lies where the sensors look. The map is finer, and remembers the ground that
/// has since come under the vehicle.
void read_height(const Filter& filter, ground::Footprint below, Estimate& estimate) {
  const double unit_m = filter.probes().unit_m();
  const double relief_variance = square(filter.probes().roughness().worst_relief() * unit_m);
  const Vector3d origin_m = -(filter.state().world_from_body * filter.platform().imu_position_m);
  below.offset_m = origin_m.head<2>();
  const Probes::Relief relief = filter.probes().relief_at(below, true);
  const double unseen_variance = relief.unseen_share * relief_variance;
  DatumHeight height(filter.state(), filter.platform());
  for (int term = 0; term < relief.gradient.own_count; ++term) {
    height.gradient.add(relief.gradient.own[term].slot, -relief.gradient.own[term].value);
  }
  estimate.height_m = height.height_m - relief.relief_m;
  estimate.height_variance = filter.kalman().variance(height.gradient) + unseen_variance;

  constexpr double kNegligible = 0.005;  // In heights.
  // Nor does the map improve on a range sensor that looks straight down, or has but one ray beside it.
  const bool ranged = filter.ranging() && (relief.unseen_share < 0.25 || !filter.has_many_rays());
  if (unseen_variance < square(kNegligible * unit_m) || ranged) return;
  const double variance_per_m = 2 * relief_variance / (ground::kReliefLength * unit_m);
  const auto mapped = filter.map().elevation_at(origin_m.head<2>(), variance_per_m);
  if (!mapped) return;
  // The error of scale is common to both, and so has no say in which is the better.
  const double by_scale = filter.variance(kMapScale) * square(estimate.height_m);
  const double own_variance = std::max(estimate.height_variance - by_scale, unseen_variance);
  const double share = 1 / (1 + square(mapped->variance / own_variance));
  estimate.height_m = std::lerp(estimate.height_m, origin_m.z() - mapped->elevation_m, share);
  estimate.height_variance = std::lerp(estimate.height_variance, mapped->variance + by_scale, share);
}

/// While the scale is in doubt, products of its error and the others' count. A lone ray also tends to
/// overrate the scale, and the path and tilt with it.
void allow_for_unknown_scale(const Filter& filter, Estimate& estimate) {
  const double scale_variance = std::min(filter.relative_scale_variance(), 1.0);
  const double speed_mps = filter.state().velocity_mps.norm();
  estimate.velocity_covariance.diagonal().array() +=
      square((filter.has_lone_ray() ? 3 : 1.5) * scale_variance * speed_mps);
  if (!filter.has_lone_ray()) return;
  const double reach_m = filter.way_since_guess_m().norm() + 3 * filter.scale_m();
  estimate.position_covariance.diagonal().array() += scale_variance * square(reach_m);
  estimate.distance_variance += scale_variance * (square(reach_m) + square(estimate.distance_m));
  estimate.attitude_covariance.diagonal().array() += square(0.3 * scale_variance);
}

}  // namespace

DatumHeight::DatumHeight(const State& state, const Platform& platform)
    : height_m(state.height_of(-platform.imu_position_m)), gradient(Gradient::of(kHeight)) {
  gradient.shared.segment<2>(kSlope) = (state.world_from_body * platform.imu_position_m).head<2>();
  gradient.shared.segment<3>(kAttitude) = height_by_rotation({.height_m = height_m, .slope = state.slope});
}

void read_out(const Filter& filter, const ground::Footprint& below_like, Estimate& estimate) {
  const State& state = filter.state();
  const Eigen::MatrixXd& covariance = filter.kalman().covariance;
  const Platform& platform = filter.platform();
  const ImuSpan& newest = filter.newest_span();
  const Matrix3d world_from_body = state.world_from_body.toRotationMatrix();
  read_height(filter, below_like, estimate);

  estimate.angular_rate_radps = newest.step.gyro_radps +
                                newest.gyro_slope_radps2 * (newest.step.duration_s / 2) -
                                state.gyro_bias_radps;
  estimate.angular_rate_covariance =
      covariance.block<3, 3>(kGyroBias, kGyroBias) + newest.gyro_variance * Matrix3d::Identity();

  const Matrix3d lever = cross_matrix(platform.imu_position_m);
  estimate.velocity_body_mps =
      world_from_body.transpose() * state.velocity_mps + lever * estimate.angular_rate_radps;
  estimate.velocity_covariance =
      world_from_body.transpose() * covariance.block<3, 3>(kVelocity, kVelocity) * world_from_body +
      lever * estimate.angular_rate_covariance * lever.transpose() +
      filter.unseen_climb_variance() * world_from_body.row(2).transpose() * world_from_body.row(2);

  estimate.position_m = state.position_m - world_from_body * platform.imu_position_m;
  estimate.position_covariance = covariance.block<3, 3>(kPosition, kPosition);
  estimate.distance_m = state.distance_m;
  estimate.distance_variance = covariance(kDistance, kDistance);
  estimate.world_from_body = state.world_from_body;
  estimate.attitude_covariance = covariance.block<3, 3>(kAttitude, kAttitude);
  allow_for_unknown_scale(filter, estimate);
}

}  // namespace lobula::inertial
