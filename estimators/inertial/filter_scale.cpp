// The part of the filter that applies corrections, and so changes the scale of its lengths.

#include <algorithm>
#include <cmath>

#include "lobula/estimators/inertial/filter.hpp"

namespace lobula::inertial {
namespace {

constexpr double kMostScaleSigma = 1.5;  // In heights.

/// Calls `visit(slot)` for the errors that scale in this way. A probe's does as the height's.
template <class Visit>
void for_slots(Scaling scaling, int states, const Visit& visit) {
  int slot = 0;
  for (const StateBlock& block : kStateBlocks) {
    for (int index = 0; index < block.size; ++index, ++slot) {
      if (block.scaling == scaling) visit(slot);
    }
  }
  for (; scaling == Scaling::present && slot < states; ++slot) visit(slot);
}

}  // namespace

double Filter::clearance_m(const State& state, const Vector3d& lever_m) const {
  return state.height_of(lever_m) + depth_over_height_m_;
}

double Filter::scale_m() const { return std::max(clearance_m(state_, setup_.flow_lever_m), kLeastScaleM); }

void Filter::measure_depth() {
  const Eigen::MatrixXd& covariance = kalman_.covariance;
  depth_over_height_m_ = probes_.mean_depth_m(state_, depth_gradient_) - state_.height_m;
  with_depth_.setZero();
  for (int slot = 0; slot < covariance.cols(); ++slot) {
    if (depth_gradient_[slot] != 0) with_depth_ += depth_gradient_[slot] * covariance.col(slot);
  }
  depth_variance_ = std::max(depth_gradient_.dot(with_depth_), 1e-30);

  const double scale = scale_m();
  const Eigen::Array3d travel = state_.velocity_mps / scale;
  const Eigen::Array3d variance = covariance.diagonal().segment<3>(kVelocity).array() -
                                  2 * travel * with_depth_.segment<3>(kVelocity).array() +
                                  travel.square() * depth_variance_;
  travel_variances_ = variance.max(0) / square(scale);
}

void Filter::commit(Chart chart) {
  if (!std::exchange(uncommitted_, false)) return;
  const State before = state_;
  double factor = 1;
  const bool inverse = chart == Chart::inverse_depth && !ranging_;
  double depth_m = 0;
  if (inverse) {
    // As a filter would whose states were inverse depth, and all other lengths over depth. In those, flow and
    // acceleration are linear, and a change of scale is one fixed direction.
    measure_depth();
    depth_m = scale_m();
    // Inverse depth is positive, so its estimate has no business far inside its own uncertainty of zero.
    const double most_growth =
        std::clamp(1 - std::sqrt(depth_variance_) / (kMostScaleSigma * depth_m), 0.0, 0.5);
    const double excess_m = depth_gradient_.dot(kalman_.correction) - most_growth * depth_m;
    if (excess_m > 0) kalman_.correction -= with_depth_ * (excess_m / depth_variance_);
    factor = 1 / (1 - depth_gradient_.dot(kalman_.correction) / depth_m);
  }
  const double map_factor = apply_correction(factor);
  if (inverse) follow_correction(before, factor, depth_m);
  kalman_.scale(kMapScale, 1 / map_factor);
  kalman_.correction.setZero();
  kalman_.removed_variance.setZero();
  measure_depth();
}

/// Returns the factor by which the map has grown.
double Filter::apply_correction(double factor) {
  Eigen::VectorXd& correction = kalman_.correction;
  for (const Scaling scaling : {Scaling::present, Scaling::history}) {
    for_slots(scaling, correction.size(), [&](int slot) { correction[slot] *= factor; });
  }
  if (knows_scale() && travel_variances_.maxCoeff() < 1)
    recent_correction_ += correction.head<kSharedStates>();
  recent_correction_[kHeight] = 0;
  recent_correction_.segment<2>(kSlope) =
      -slope_by_rotation(state_.slope) * recent_correction_.segment<3>(kAttitude);
  // Two tilts in a row are also a little turn.
  const double tilt_variance = variance(kAttitude) + variance(kAttitude + 1);
  kalman_.covariance(kAttitude + 2, kAttitude + 2) +=
      correction.segment<2>(kAttitude).squaredNorm() * tilt_variance / 4;
  const State before = std::exchange(state_, corrected(state_, correction.head<kSharedStates>()));
  state_.height_m -= std::min(state_.height_of(setup_.flow_lever_m), 0.0);
  probes_.correct(kalman_, before, state_, factor);
  const double map_factor = std::clamp(std::exchange(state_.map_scale, 1), 0.1, 10.0);
  map_.rescale(map_factor);
  return map_factor;
}

void Filter::follow_correction(const State& before, double factor, double depth_m) {
  // The covariance stays as it is in those other states, so in these it follows the new estimate.
  const Eigen::VectorXd& correction = kalman_.correction;
  direction_.setZero();
  for_slots(Scaling::present, correction.size(),
            [&](int slot) { direction_[slot] = correction[slot] / depth_m; });
  direction_.segment<3>(kVelocity) = (state_.velocity_mps - before.velocity_mps) / depth_m;
  for_slots(Scaling::history, correction.size(), [&](int slot) {
    const double regression = with_depth_[slot] / depth_variance_;
    direction_[slot] = factor * (regression + correction[slot] / depth_m) - regression;
  });
  kalman_.shear(direction_, with_depth_, depth_variance_);
  scale_errors(factor, false);
}

void Filter::scale_errors(double factor, bool with_history) {
  direction_.setOnes();
  const auto mark = [&](int slot) { direction_[slot] = factor; };
  for_slots(Scaling::present, direction_.size(), mark);
  if (with_history) for_slots(Scaling::history, direction_.size(), mark);
  for (int slot = 0; slot < direction_.size(); ++slot) {
    kalman_.covariance.col(slot).array() *= direction_[slot] * direction_.array();
  }
}

void Filter::seed_velocity(const Innovation& innovation) {
  Vector3d change_mps = kalman_.correction.segment<3>(kVelocity);
  for (int axis = 0; axis < 3; ++axis)
    change_mps[axis] += kalman_.correction_by(innovation, kVelocity + axis);
  uncommitted_ = true;
  if (!is_young() || setup_.has_range) {
    // The IMU has carried the velocity here, or range will give the scale, so the prior stays where it was.
    state_.velocity_mps += change_mps;
    kalman_.correction.segment<3>(kVelocity) -= change_mps;
    return;
  }
  // The first prior is no evidence of the scale. Flow gave this speed, so it is as wrong as the depth.
  measure_depth();
  state_.velocity_mps += change_mps;
  kalman_.correction.segment<3>(kVelocity).setZero();
  direction_.setZero();
  direction_.segment<3>(kVelocity) = change_mps / scale_m();
  kalman_.shear(direction_, with_depth_, depth_variance_);
}

void Filter::rescale(double factor) {
  state_.height_m += (factor - 1) * state_.height_of(setup_.flow_lever_m);
  state_.velocity_mps *= factor;
  state_.position_m = start_position_m_ + factor * (state_.position_m - start_position_m_);
  state_.distance_m *= factor;
  probes_.rescale(factor);
  map_.clear();
  scale_errors(factor, true);
  recent_correction_.setZero();
  // Over a long time, the scale has not always been wrong by the same factor.
  const double stray_variance = square((1 - youth_) / 2) * way_since_guess_m().squaredNorm();
  for_slots(Scaling::history, 0, [&](int slot) { kalman_.covariance(slot, slot) += stray_variance; });
  measure_depth();
}

void Filter::doubt_scale(double sigma) {
  direction_.setZero();
  direction_.segment<3>(kVelocity) = state_.velocity_mps;
  direction_[kHeight] = state_.height_of(setup_.flow_lever_m);
  direction_[kMapScale] = 1;
  for (int probe = 0; probe < probes_.count(); ++probe)
    direction_[Probes::slot(probe)] = probes_.relief_m(probe);
  with_depth_.setZero();
  kalman_.shear(direction_, with_depth_, square(sigma));
  measure_depth();
}

void Filter::keep_clear_of_ground() {
  measure_depth();
  const double shortfall_m = std::sqrt(depth_variance_) - clearance_m(state_, setup_.flow_lever_m);
  if (shortfall_m <= 0) return;
  kalman_.correction += with_depth_ * (shortfall_m / depth_variance_);
  uncommitted_ = true;
  commit(Chart::depth);
}

}  // namespace lobula::inertial
