#include "lobula/estimators/inertial/probes.hpp"

#include <algorithm>
#include <cmath>

#include "lobula/estimators/core/units.hpp"

namespace lobula::inertial {
namespace {

constexpr double kLongestIdleS = 2;
constexpr double kUnitMemoryS = 4;

}  // namespace

Probes::Probes(int count, double first_bend)
    : footprints_(count), probes_(count), roughness_(count, first_bend), effect_(count) {}

Probes::Relief Probes::relief_at(const ground::Footprint& footprint, bool trust_level) const {
  const ground::Kriging kriging = ground::krige(footprints_, footprint, unit_m_, trust_level);
  Relief relief{.unseen_share = kriging.variance};
  for (int term = 0; term < kriging.count; ++term) {
    relief.relief_m += kriging.weight[term] * relief_m(kriging.index[term]);
    relief.gradient.add(slot(kriging.index[term]), kriging.weight[term]);
  }
  return relief;
}

void Probes::place(Kalman& kalman, int probe, const ground::Footprint& footprint) {
  const Relief relief = relief_at(footprint, false);
  kalman.redefine(slot(probe), relief.gradient, relief.unseen_share * square(relief_sigma_m()));
  roughness_.note_new_ground(relief.unseen_share * square(roughness_.relief()));
  footprints_[probe] = footprint;
  probes_[probe] = {relief.relief_m};
}

void Probes::drop(Kalman& kalman, int probe) {
  if (!placed(probe)) return;
  kalman.redefine(slot(probe), Gradient::zero(), 0);
  footprints_[probe] = {};
  probes_[probe] = {};
}

void Probes::clear(Kalman& kalman, double height_m) {
  for (int probe = 0; probe < count(); ++probe) drop(kalman, probe);
  roughness_.reset();
  applied_relief_ = roughness_.relief();
  unit_m_ = height_m;
}

void Probes::rescale(double factor) {
  unit_m_ *= factor;
  for (Probe& probe : probes_) probe.relief_m *= factor;
  for (ground::Footprint& footprint : footprints_) footprint.offset_m *= factor;
}

void Probes::pass(const Vector2d& way_m) {
  for (ground::Footprint& footprint : footprints_) footprint.offset_m -= way_m;
}

void Probes::perturb(Kalman& kalman, int datum_slot, double variance) const {
  Eigen::MatrixXd& covariance = kalman.covariance;
  for (int probe = 0; probe < count(); ++probe) {
    covariance.col(slot(probe)).tail(count()) += variance * effect_[probe] * effect_;
  }
  if (datum_slot < 0) return;
  covariance(datum_slot, datum_slot) += variance;
  covariance.col(datum_slot).tail(count()) += variance * effect_;
  covariance.row(datum_slot).tail(count()) += variance * effect_.transpose();
}

double Probes::age(Kalman& kalman, double way_m, double duration_s, double height_m, double slope,
                   bool knows_scale) {
  for (int probe = 0; probe < count(); ++probe) {
    probes_[probe].idle_s += duration_s;
    if (probes_[probe].idle_s > kLongestIdleS) drop(kalman, probe);
  }
  const double share = knows_scale ? duration_s / (kUnitMemoryS + duration_s) : 1;
  unit_m_ = std::clamp(std::lerp(unit_m_, height_m, share), height_m / 2, 3 * height_m);
  const double way = way_m / unit_m_;
  roughness_.age(duration_s, way, slope);
  follow_roughness(kalman);

  // The datum wanders, but the ground at the probes stays where it is.
  for (int probe = 0; probe < count(); ++probe) effect_[probe] = placed(probe) ? 1 : 0;
  const double rise = std::lerp(roughness_.relief(), roughness_.bend(), 0.3);
  perturb(kalman, kHeight, square(unit_m_ * rise) * way);
  const double bend_variance = square(roughness_.bend()) * way;
  for (int axis = 0; axis < 2 && bend_variance > 0; ++axis) {
    for (int probe = 0; probe < count(); ++probe) effect_[probe] = placed(probe) ? -offset_m(probe)[axis] : 0;
    perturb(kalman, kSlope + axis, bend_variance);
  }
  return bend_variance;
}

void Probes::follow_roughness(Kalman& kalman) {
  constexpr double kNoticeable = 1.1;
  const double relief = roughness_.relief();
  applied_relief_ = std::min(applied_relief_, relief);
  if (relief < kNoticeable * applied_relief_) return;
  const double variance = (square(relief) - square(applied_relief_)) * square(unit_m_);
  applied_relief_ = relief;
  for (int one = 0; one < count(); ++one) {
    for (int other = 0; other < count(); ++other) {
      if (!placed(one) || !placed(other)) continue;
      kalman.covariance(slot(one), slot(other)) +=
          variance * ground::relief_covariance(footprints_[one], footprints_[other], unit_m_);
    }
  }
}

void Probes::admit_step(Kalman& kalman, int probe, double step_m, double datum_share) {
  const ground::Footprint& at = footprints_[probe];
  int placed_count = 0;
  for (int other = 0; other < count(); ++other) {
    placed_count += placed(other) ? 1 : 0;
    effect_[other] =
        placed(other) ? ground::relief_covariance(at, footprints_[other], unit_m_) / (1 + at.own_share) : 0;
  }
  // Where all probes go along, the step is more the datum's than the relief's.
  const double agreement = effect_.sum() / placed_count;
  roughness_.note_step(step_m / unit_m_, 1 - 0.6 * square(square(agreement)));
  follow_roughness(kalman);
  perturb(kalman, -1, square(step_m));
  for (int other = 0; other < count(); ++other) effect_[other] = placed(other) ? 1 - effect_[other] : 0;
  perturb(kalman, kHeight, square(datum_share * square(agreement) * step_m));
}

void Probes::correct(const Kalman& kalman, const State& before, const State& after, double factor) {
  constexpr double kHighest = 0.85;  // In heights.
  constexpr double kDeepest = 4;
  const Matrix3d turn = (after.world_from_body * before.world_from_body.conjugate()).toRotationMatrix();
  roughness_.note_slope(kalman.correction.segment<2>(kSlope),
                        kalman.removed_variance.segment<2>(kSlope).sum());
  for (int probe = 0; probe < count(); ++probe) {
    if (!placed(probe)) continue;
    Vector2d& offset_m = footprints_[probe].offset_m;
    double& relief_m = probes_[probe].relief_m;
    const Vector3d sight_m =
        turn * Vector3d(offset_m.x(), offset_m.y(), before.slope.dot(offset_m) + relief_m - before.height_m);
    const double change_m = kalman.correction[slot(probe)];
    // A change of scale is no news of the relief.
    roughness_.note_relief(probe, (change_m / factor - (1 - 1 / factor) * relief_m) / unit_m_,
                           kalman.removed_variance[slot(probe)] / square(unit_m_));
    relief_m = std::max(std::min(relief_m + change_m, kHighest * after.height_m), -kDeepest * after.height_m);
    // What a sensor has measured lies along its line of sight.
    const double stretch = (after.height_m - relief_m) / -after.up().dot(sight_m);
    if (stretch > 0) offset_m = std::min(stretch, 10.0) * sight_m.head<2>();
  }
}

double Probes::mean_depth_m(const State& state, Eigen::VectorXd& gradient) const {
  gradient.setZero();
  double depth_m = 0;
  int placed_count = 0;
  for (int probe = 0; probe < count(); ++probe) {
    if (!placed(probe)) continue;
    ++placed_count;
    depth_m -= state.slope.dot(offset_m(probe)) + relief_m(probe);
    gradient.segment<2>(kSlope) -= offset_m(probe);
    gradient[slot(probe)] = -1;
  }
  const double share = 1.0 / std::max(placed_count, 1);
  gradient *= share;
  gradient[kHeight] = 1;
  return state.height_m + share * depth_m;
}

}  // namespace lobula::inertial
