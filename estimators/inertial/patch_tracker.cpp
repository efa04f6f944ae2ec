#include "lobula/estimators/inertial/patch_tracker.hpp"

#include <algorithm>
#include <cmath>

#include "lobula/estimators/aiding/flow_rays.hpp"

namespace lobula::inertial {
namespace {

constexpr std::size_t kLeastRaysToFollow = 128;
constexpr int kMostCarried = 8;
constexpr std::size_t kSeats = 96;
// In patch radii: a new patch needs this much room, and an old one is dropped with less than that.
constexpr double kRoomToBeBorn = 1.3;
constexpr double kRoomToStay = 0.8;
constexpr double kDrift =
    0.05;  // The share of its unevenness that a patch's mean gains over a way of one height.

struct Spread {
  std::vector<Vector3d> bearings;
  std::vector<double> gaps_rad;  ///< After each, the widest angle from a ray to the nearest so far.
};

/// Picks bearings, each the furthest from those before it, starting in the middle.
Spread spread_over(const std::vector<Vector3d>& bearings, std::size_t count) {
  Vector3d middle = Vector3d::Zero();
  for (const Vector3d& bearing : bearings) middle += bearing;
  std::size_t next = std::max_element(bearings.begin(), bearings.end(),
                                      [&](const Vector3d& one, const Vector3d& other) {
                                        return one.dot(middle) < other.dot(middle);
                                      }) -
                     bearings.begin();
  Spread spread;
  std::vector<double> cosines(bearings.size(), -1);
  while (spread.bearings.size() < std::min(count, bearings.size())) {
    spread.bearings.push_back(bearings[next]);
    for (std::size_t index = 0; index < bearings.size(); ++index) {
      cosines[index] = std::max(cosines[index], bearings[index].dot(spread.bearings.back()));
    }
    next = std::min_element(cosines.begin(), cosines.end()) - cosines.begin();
    spread.gaps_rad.push_back(std::acos(std::min(cosines[next], 1.0)));
  }
  return spread;
}

/// Whether the rays around a seat lie mostly to one side, as at the view's edge.
bool lopsided(const Vector3d& seat, const std::vector<Vector3d>& bearings, double radius_rad) {
  const double least_cosine = std::cos(radius_rad);
  Vector3d sum = Vector3d::Zero();
  for (const Vector3d& bearing : bearings)
    sum += square(std::max(bearing.dot(seat) - least_cosine, 0.0)) * bearing;
  return (sum.normalized() - seat).norm() > 0.2 * radius_rad;
}

}  // namespace

PatchTracker::PatchTracker(const FlowSensor& sensor, int first_probe, int most)
    : first_probe_(first_probe), footprint_{.observer = first_probe} {
  constexpr std::size_t kMostSampled = 1200;
  std::vector<Vector3d> bearings;
  for (const std::size_t index : aiding::spread_indices(sensor.rays->count, kMostSampled)) {
    bearings.push_back(sensor.rays->ray(index).bearing);
  }
  most = std::min(most, kMaxPatches);
  const Spread spread = spread_over(bearings, kSeats);
  if (bearings.size() >= kLeastRaysToFollow && most > kMostCarried) {
    const double radius_rad = spread.gaps_rad[most - 1];
    for (const Vector3d& seat : spread.bearings) {
      if (radius_rad > 0.01 && !lopsided(seat, bearings, radius_rad)) seats_.push_back(seat);
    }
    if (std::ssize(seats_) >= most) {
      patches_.count = most;
      patches_.radius_rad = radius_rad;
      seat_cosine_ = std::cos(1.1 * spread.gaps_rad.back());
      footprint_.own_share = ground::Footprint::own_share_of(radius_rad);
      return;
    }
  }
  patches_.count = std::min({most, kMostCarried, static_cast<int>(bearings.size())});
  for (int index = 0; index < patches_.count; ++index) patches_.patch[index].bearing = spread.bearings[index];
  footprint_.own_share =
      ground::Footprint::own_share_of(std::max(2 * spread.gaps_rad[patches_.count - 1], sensor.blend_rad));
}

double PatchTracker::nearest_cosine(const Vector3d& bearing, int before) const {
  double cosine = -1;
  for (int index = 0; index < before; ++index) {
    const Patch& patch = patches_.patch[index];
    if (patch.slot >= 0) cosine = std::max(cosine, patch.bearing.dot(bearing));
  }
  return cosine;
}

const Patches& PatchTracker::aim(Filter& filter, const Moment& moment, const Vector3d& lever_m) {
  const Vector3d origin_m = moment.state.world_from_body * lever_m;
  if (follows_ground()) follow(filter, moment, origin_m);
  for (int index = 0; index < patches_.count; ++index) {
    Patch& patch = patches_.patch[index];
    const int probe = probe_of(index);
    if (!follows_ground()) {
      filter.aim_probe(probe, moment, origin_m, moment.state.world_from_body * patch.bearing, footprint_);
    }
    patch.slot = filter.probes().placed(probe) ? Probes::slot(probe) : -1;
    patch.relief_m = filter.probes().relief_m(probe);
    patch.relief_variance = filter.variance(Probes::slot(probe));
  }
  return patches_;
}

void PatchTracker::follow(Filter& filter, const Moment& moment, const Vector3d& origin_m) {
  const Matrix3d world_from_body = moment.state.world_from_body.toRotationMatrix();
  const double crowded_cosine = std::cos(kRoomToStay * patches_.radius_rad);
  for (int index = 0; index < patches_.count; ++index) {
    Patch& patch = patches_.patch[index];
    const int probe = probe_of(index);
    patch.slot = -1;
    if (!filter.probes().placed(probe)) continue;
    patch.bearing =
        world_from_body.transpose() * (filter.probe_place_m(probe, moment) - origin_m).normalized();
    const bool in_view = std::any_of(seats_.begin(), seats_.end(), [&](const Vector3d& seat) {
      return seat.dot(patch.bearing) > seat_cosine_;
    });
    if (in_view && nearest_cosine(patch.bearing, index) < crowded_cosine) {
      patch.slot = Probes::slot(probe);
      filter.keep_probe(probe);
    } else {
      filter.drop_probe(probe);
    }
  }

  const double free_cosine = std::cos(kRoomToBeBorn * patches_.radius_rad);
  int index = 0;
  for (const Vector3d& seat : seats_) {
    while (index < patches_.count && patches_.patch[index].slot >= 0) ++index;
    if (index == patches_.count) break;
    if (nearest_cosine(seat, patches_.count) > free_cosine) continue;
    if (!filter.aim_probe(probe_of(index), moment, origin_m, world_from_body * seat, footprint_)) continue;
    Patch& patch = patches_.patch[index];
    patch.slot = Probes::slot(probe_of(index));
    patch.bearing =
        world_from_body.transpose() * (filter.probe_place_m(probe_of(index), moment) - origin_m).normalized();
    patch.unevenness = square(filter.probes().relief_sigma_m() / filter.scale_m() / 2);
  }
}

void PatchTracker::review(Filter& filter, const FlowMeasurement& flow, double way_m) {
  constexpr double kLearningShare = 0.2;
  const double most = square(2 * filter.probes().relief_sigma_m() / filter.scale_m());
  for (int row = 0; row < flow.patch_rows() && patches_.count > 1; ++row) {
    const FlowMeasurement::Seen& seen = flow.seen[row];
    Patch& patch = patches_.patch[seen.patch];
    patch.unevenness = std::clamp(std::lerp(patch.unevenness, seen.unevenness, kLearningShare), 0.0, most);
    if (follows_ground())
      filter.doubt(patch.slot, std::sqrt(kDrift * patch.unevenness * way_m * filter.scale_m()));
  }
}

}  // namespace lobula::inertial
