#pragma once

// The ground's departure from its trend, as a random field. Its unit of length is the flying height, since
// that is all that flow can tell, and since natural ground looks alike from every height.

#include <array>
#include <span>

#include "lobula/estimators/core/geometry.hpp"

namespace lobula::ground {

/// The distance over which the relief's correlation falls to 1 / e.
inline constexpr double kReliefLength = 0.5;

/// A piece of ground as one sensor sees it.
struct Footprint {
  static constexpr int kNobody = -1;

  Vector2d offset_m = Vector2d::Zero();  ///< From the vehicle, in world axes.
  int observer = kNobody;
  /// A wide view blends its ground in a way that no other sensor shares. This is the variance of that part,
  /// over the relief's.
  double own_share = 0;

  /// For a view of this full angle.
  static double own_share_of(double view_rad);
};

/// Of the relief at two footprints, over the relief's variance.
double relief_covariance(const Footprint& one, const Footprint& other, double unit_m);

/// The relief at one place as a weighted sum of that at the nearest known ones.
struct Kriging {
  static constexpr int kMaxTerms = 4;

  int count = 0;
  std::array<int, kMaxTerms> index{};
  std::array<double, kMaxTerms> weight{};
  double variance = 0;  ///< Of what the sum misses, over the relief's.
};

/// Passes over footprints without an observer. With `trust_level`, what they have in common is not drawn
/// toward the trend.
Kriging krige(std::span<const Footprint> known, const Footprint& wanted, double unit_m, bool trust_level);

}  // namespace lobula::ground
