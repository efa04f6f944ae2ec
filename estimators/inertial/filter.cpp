#include "lobula/estimators/inertial/filter.hpp"

#include <algorithm>
#include <cmath>

namespace lobula::inertial {
namespace {

constexpr double kFirstTiltSigmaRad = 0.15;  // The vehicle may be accelerating when the filter starts.
// These three are in heights, since flow sees nothing else.
constexpr double kFirstRelativeHeightSigma = 0.7;
constexpr double kFirstLevelSpeedSigmaPerS = 5;
constexpr double kFirstClimbSigmaPerS = 0.5;
constexpr double kWrongScaleClimbPerS = 3;  // How fast a wrong scale spoils what was learnt of the climb.

}  // namespace

Filter::Filter(const FilterSetup& setup)
    : setup_(setup),
      kalman_(kSharedStates + setup.probes),
      probes_(setup.probes, 0.6 * setup.slope_sigma),
      history_(setup.history_spans),
      depth_gradient_(kalman_.correction),
      with_depth_(kalman_.correction),
      direction_(kalman_.correction) {}

void Filter::start(const ImuSpan& span, const Start& start) {
  history_.clear();
  history_.push(span);
  guess(start.height_m, start.heading_rad, span.step.accel_mps2);
  const Vector3d imu_offset_m = state_.world_from_body * setup_.platform.imu_position_m;
  state_.position_m = start_position_m_ = start.position_m + imu_offset_m;
  state_.distance_m = start.distance_m;
}

void Filter::forget_motion(double height_m, double stray_m) {
  const State before = state_;
  const Vector3d position_variance = kalman_.covariance.diagonal().segment<3>(kPosition);
  const double distance_variance = variance(kDistance);
  const double heading_variance = variance(kAttitude + 2);
  guess(height_m, roll_pitch_yaw(before.world_from_body).z(), newest_span().step.accel_mps2);
  state_.position_m = start_position_m_ = before.position_m;
  state_.distance_m = before.distance_m;
  // The path since things were last in order is in doubt as a whole.
  const double stray_variance = square(stray_m);
  kalman_.covariance.diagonal().segment<3>(kPosition) = position_variance.array() + stray_variance;
  kalman_.covariance(kDistance, kDistance) = distance_variance + stray_variance;
  kalman_.covariance(kAttitude + 2, kAttitude + 2) = heading_variance + square(kFirstTiltSigmaRad);
}

void Filter::guess(double height_m, double heading_rad, const Vector3d& up) {
  state_ = {};
  state_.world_from_body = from_roll_pitch_yaw(
      {std::atan2(up.y(), up.z()), std::atan2(-up.x(), up.tail<2>().norm()), heading_rad});
  state_.height_m = height_m + (state_.world_from_body * setup_.platform.imu_position_m).z();
  depth_over_height_m_ = 0;
  probes_.clear(kalman_, scale_m());
  map_.clear();
  set_prior(kalman_.covariance, state_, wide_prior(), setup_.imu);
  kalman_.correction.setZero();
  kalman_.removed_variance.setZero();
  uncommitted_ = ranging_ = false;
  excitation_ = {};
  recent_correction_.setZero();
  youth_ = 1;
  aged_relief_ = probes_.roughness().relief();
  measure_depth();
}

Prior Filter::wide_prior() const {
  // A lone ray mistakes its own noise for a climb, the more so the less it knows, so it is given less room.
  return {.level_speed_mps = kFirstLevelSpeedSigmaPerS * std::max(scale_m(), 1.0),
          .climb_mps = kFirstClimbSigmaPerS * std::max(scale_m(), 0.1) * (setup_.flow_shows_climb ? 3 : 1),
          .height_m = kFirstRelativeHeightSigma * scale_m(),
          .slope = setup_.slope_sigma,
          .tilt_rad = kFirstTiltSigmaRad * (setup_.flow_shows_climb ? 1 : 0.45)};
}

void Filter::widen_first_tilt() {
  const double variance = square(kFirstTiltSigmaRad) - square(wide_prior().tilt_rad);
  add_diffusion(kalman_.covariance, state_, {.attitude = square(youth_) * variance, .heading_share = 0}, 1);
}

void Filter::predict(const ImuSpan& span, const Diffusion& diffusion) {
  const double duration_s = span.step.duration_s;
  excitation_.shift(world_force_mps2() - predicted_force_mps2_);
  ErrorMap map = transition(state_, duration_s, setup_.platform.gravity_mps2);
  const Vector3d position_before_m = state_.position_m;
  const Vector3d acceleration_mps2 = advance(state_, span.step, setup_.platform);
  state_.height_m -= std::min(state_.height_of(setup_.flow_lever_m), 0.0);
  history_.push(span);
  predicted_force_mps2_ = world_force_mps2();

  // A change of velocity that may be noise is taken to grow with the scale, and so says nothing about it.
  excitation_.update(acceleration_mps2, duration_s, acceleration_error(diffusion, duration_s));
  if (!ranging_) {
    map.add_block(kVelocity, kHeight,
                  excitation_.doubt().cwiseProduct(acceleration_mps2) * duration_s /
                      std::max(state_.height_of(setup_.flow_lever_m), kLeastScaleM));
  }
  map.transform(kalman_.covariance);
  add_products_of_errors(duration_s);
  add_diffusion(kalman_.covariance, state_, diffusion, duration_s);

  const Vector3d way_m = state_.position_m - position_before_m;
  probes_.pass(way_m.head<2>());
  map_.move(way_m, std::sqrt(variance(kVelocity + 2)) * duration_s, duration_s, probes_.unit_m(),
            map_placement());
  unaged_way_m_ += way_m.norm();
  unaged_s_ += duration_s;
  // The ground changes slowly, so it need not keep the IMU's pace.
  constexpr double kLongestUnagedS = 0.049;
  if (unaged_s_ > kLongestUnagedS) age_ground();
}

void Filter::add_products_of_errors(double duration_s) {
  // What the linear model leaves out matters only while the errors are large, and lasts a second or so.
  Eigen::MatrixXd& covariance = kalman_.covariance;
  const double scale_variance = std::min(relative_scale_variance(), 1.0);
  const Vector3d speed_variance = travel_variances_ * square(scale_m());
  const double tilt_variance = covariance.diagonal().segment<2>(kAttitude).sum();
  const double slope_variance = covariance.diagonal().segment<2>(kSlope).maxCoeff();
  Vector3d velocity_diffusion = scale_variance * excitation_.doubted_diffusion();
  velocity_diffusion.z() += square(setup_.platform.gravity_mps2 * tilt_variance / 2) +
                            kWrongScaleClimbPerS * scale_variance * speed_variance.z();
  covariance.diagonal().segment<3>(kVelocity) += duration_s * velocity_diffusion;
  // The path strays in one direction for as long as the scale is unknown.
  const double stray_m = (0.3 * std::max(scale_variance - 0.01, 0.0) + youth_ * aged_relief_) *
                         state_.velocity_mps.norm() * duration_s;
  stray_m_ = stray_m > 0.002 * state_.velocity_mps.norm() * duration_s ? stray_m_ + stray_m : 0;
  covariance.diagonal().segment<3>(kPosition).array() += 2 * stray_m_ * stray_m;
  covariance(kDistance, kDistance) += 2 * stray_m_ * stray_m;
  covariance(kHeight, kHeight) += duration_s * slope_variance * speed_variance.head<2>().sum();
}

Innovation Filter::compare(Measurement& measurement, double age_s) {
  if (age_s > kSameInstantS) transition(state_, -age_s, setup_.platform.gravity_mps2).pull_back(measurement);
  return kalman_.compare(measurement);
}

void Filter::accept(const Innovation& innovation) {
  kalman_.accept(innovation);
  uncommitted_ = true;
}

void Filter::doubt(int slot, double sigma) { kalman_.covariance(slot, slot) += square(sigma); }

double Filter::unseen_climb_variance() const {
  if (setup_.flow_shows_climb) return 0;
  const double slope_variance =
      youth_ * square(2 * setup_.slope_sigma) + square(2 * probes_.roughness().worst_bend());
  return slope_variance * state_.velocity_mps.head<2>().squaredNorm();
}

bool Filter::is_sound() const {
  constexpr double kAbsurd = 1e7;
  return state_.velocity_mps.norm() < kAbsurd && std::abs(state_.height_m) < kAbsurd &&
         state_.world_from_body.coeffs().allFinite() && kalman_.covariance.diagonal().allFinite() &&
         kalman_.covariance.diagonal().minCoeff() > -1e-6;
}

Vector3d Filter::world_force_mps2() const {
  return state_.world_from_body * (newest_span().step.accel_mps2 - state_.accel_bias_mps2);
}

AccelerationError Filter::acceleration_error(const Diffusion& diffusion, double duration_s) const {
  const Eigen::MatrixXd& covariance = kalman_.covariance;
  const Matrix3d by_bias = -state_.world_from_body.toRotationMatrix();
  const Matrix3d by_tilt = cross_matrix(Vector3d(0, 0, -setup_.platform.gravity_mps2));
  const Matrix3d with_bias = by_bias * covariance.block<3, 3>(kAccelBias, kAccelBias) +
                             2 * by_tilt * covariance.block<3, 3>(kAttitude, kAccelBias);
  const Matrix3d with_tilt = by_tilt * covariance.block<3, 3>(kAttitude, kAttitude);
  const Vector3d offset = (with_bias.cwiseProduct(by_bias) + with_tilt.cwiseProduct(by_tilt)).rowwise().sum();
  const double level_drift =
      square(setup_.platform.gravity_mps2) * (largest_variance(kGyroBias) + diffusion.attitude);
  return {.white = diffusion.velocity / duration_s,
          .offset = offset.cwiseMax(0),
          .drift = Vector3d(level_drift, level_drift, 0).array() + diffusion.accel_bias};
}

}  // namespace lobula::inertial
