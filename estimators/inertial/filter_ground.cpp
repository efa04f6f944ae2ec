// The part of the filter that ties the motion to the ground: the probes, and the map.

#include <algorithm>
#include <cmath>

#include "lobula/estimators/inertial/filter.hpp"

namespace lobula::inertial {
namespace {

constexpr double kSlopeSigma = 0.25;  // Of ground that bends, in the long run.
constexpr double kRecentS = 2;
constexpr double kMapMemoryS = 1;

}  // namespace

void Filter::age_ground() {
  const double duration_s = std::exchange(unaged_s_, 0);
  const double bend_variance = probes_.age(kalman_, std::exchange(unaged_way_m_, 0), duration_s, scale_m(),
                                           state_.slope.norm(), knows_scale());
  take_back_conclusions(duration_s);
  follow_speed_with_map(duration_s);
  // Just after take-off the depth changes by much of itself between two samples, which is far from linear.
  constexpr double kMostDivergencePerS = 1.2;
  const double rush_per_s =
      std::min(std::abs(state_.velocity_mps.z()) / scale_m(), 5.0) - kMostDivergencePerS;
  if (rush_per_s > 0 && setup_.flow_shows_climb) doubt_scale(0.15 * rush_per_s * std::sqrt(duration_s));
  if (has_lone_ray() && setup_.slope_sigma > 0) {
    // A lone ray cannot tell uneven ground from a change of scale.
    const ground::Roughness& roughness = probes_.roughness();
    doubt_scale(1.1 * std::hypot(roughness.bend(), 2 * roughness.relief()) * std::sqrt(duration_s));
  }

  // Ground that bends does not keep one slope for long. That is all that tells a slope from a climb.
  const double level_variance = square(square(kSlopeSigma)) / bend_variance;
  if (variance(kSlope) + variance(kSlope + 1) < 1e-6 * duration_s * level_variance) return measure_depth();
  Measurement level;
  for (int axis = 0; axis < 2; ++axis)
    level.add_row(Gradient::of(kSlope + axis), -state_.slope[axis], level_variance);
  accept(compare(level, 0));
  commit(Chart::inverse_depth);
}

/// What was lately concluded from a ground taken for smoother than it is may have been wrong: the recent
/// corrections, and in the first seconds the scale.
void Filter::take_back_conclusions(double duration_s) {
  if (const double surprise = probes_.take_surprise(); surprise > 0) {
    kalman_.covariance.topLeftCorner<kSharedStates, kSharedStates>() +=
        (surprise * recent_correction_).lazyProduct(recent_correction_.transpose());
  }
  const double relief = probes_.roughness().relief();
  const double growth = square(relief) - square(std::exchange(aged_relief_, relief));
  if (growth > 0 && youth_ > 0.01) doubt_scale(youth_ * std::sqrt(growth));
  const double kept = kRecentS / (kRecentS + duration_s);
  youth_ *= kept;
  recent_correction_ *= kept;
}

/// Flow gives depths in proportion to the speed, so the map is as wrong as the speed has lately been.
void Filter::follow_speed_with_map(double duration_s) {
  const double squared_speed = state_.velocity_mps.squaredNorm();
  const double unsure = 9 * travel_variances_.sum() * square(scale_m());
  map_age_s_ = map_.empty() ? 0 : std::min(map_age_s_ + duration_s, kMapMemoryS);
  const double share = duration_s / (map_age_s_ + duration_s) / (squared_speed + unsure + 1e-12);
  Gradient recent = Gradient::of(kMapScale, map_.empty() ? 0 : 1 - share * squared_speed);
  recent.shared.segment<3>(kVelocity) = share * state_.velocity_mps;
  kalman_.redefine(kMapScale, recent, 0);
}

bool Filter::aim_probe(int probe, const Moment& moment, const Vector3d& origin_m, const Vector3d& direction,
                       ground::Footprint footprint) {
  const Vector3d up = moment.state.up();
  const double cosine = -up.dot(direction);
  const double drop_m = moment.state.height_m + up.dot(origin_m) - probes_.relief_m(probe);
  if (!(cosine > kLeastGroundCosine * up.norm())) {
    drop_probe(probe);
    return false;
  }
  const Vector3d since_m = state_.position_m - moment.state.position_m;
  footprint.offset_m = (origin_m + std::max(drop_m, 0.0) / cosine * direction - since_m).head<2>();
  probes_.place(kalman_, probe, footprint);
  return true;
}

Vector3d Filter::probe_place_m(int probe, const Moment& moment) const {
  const Vector2d offset_m = probes_.offset_m(probe) + (state_.position_m - moment.state.position_m).head<2>();
  return {offset_m.x(), offset_m.y(),
          moment.state.slope.dot(offset_m) + probes_.relief_m(probe) - moment.state.height_m};
}

void Filter::add_to_map(std::span<const ground::ElevationMap::Sighting> sightings, const Moment& moment) {
  if (!knows_scale()) return;
  const Vector3d since_m = state_.position_m - moment.state.position_m;
  for (ground::ElevationMap::Sighting sighting : sightings) {
    sighting.origin_m -= since_m;
    map_.add(sighting);
  }
}

ground::ElevationMap::Placement Filter::map_placement() const {
  return {state_.position_m, knows_scale() ? variance(kMapScale) : kInfinity};
}

}  // namespace lobula::inertial
