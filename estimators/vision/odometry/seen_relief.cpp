#include "lobula/estimators/vision/odometry/seen_relief.hpp"

#include <algorithm>
#include <cmath>

#include "lobula/estimators/core/units.hpp"

namespace lobula::vision {
namespace {

constexpr std::size_t kMostPairs = 128;
constexpr std::size_t kPairGap = 2;  ///< Adjoining blocks share pixels, and so noise.

// The sizes of what relief hides from the fit, as multiples of the relief that is seen.
constexpr double kUnseenOffset = 2;   ///< Of the ground in view, against that below.
constexpr double kUnseenShape = 0.7;  ///< Of the shapes that pass for zoom and turn.
constexpr double kUnseenRise = 1.5;   ///< Of the ground below, over a height of travel.

/// The fit takes out a slope, but ground that slopes also bends. This part of the slope counts as relief.
constexpr double kBendPerSlope = 0.15;

struct Misfit {
  double along_px = 0;
  double across_px = 0;
  double travel_px2 = 0;
};

/// Zero along and across for a vector that no depth of still ground would give.
Misfit misfit_of(const VectorArrays& vectors, std::size_t index, const SimilarityFit& fit, double sigma_px) {
  const Vector2d point_px(vectors.x[index], vectors.y[index]);
  const Vector2d left_px =
      Vector2d(vectors.u[index], vectors.v[index]) - fit.translation_px - fit.gradient * point_px;
  const Vector2d travel_px = fit.translation_px + (fit.scale - 1) * point_px;
  const double length_px = travel_px.norm();
  const double along_px = left_px.dot(travel_px) / length_px;
  const double across_px = (left_px.x() * travel_px.y() - left_px.y() * travel_px.x()) / length_px;
  const bool is_ground = along_px > -0.7 * length_px && along_px < 2 * length_px &&
                         std::abs(across_px) < 5 * sigma_px + length_px / 10;
  return {is_ground ? along_px : 0, is_ground ? across_px : 0, square(length_px)};
}

}  // namespace

SeenRelief::SeenRelief() : memory_({.near = {0.03, 0.5}, .far = {3, 0.25}}) {}

ReliefErrors SeenRelief::add(const VectorSet& vectors, const SimilarityFit& fit, double focal_px,
                             double sigma_px) {
  const VectorArrays arrays = vectors.arrays();
  aiding::ReliefEvidence evidence;
  double weight = 0;
  Vector2d centre_px = Vector2d::Zero();
  double reach_px2 = 0;
  const Matrix2d by_slope = fit.gradient + Matrix2d::Identity() -
                            fit.scale * Eigen::Rotation2Dd(fit.rotation_rad).toRotationMatrix();
  // An odd stride, so as not to fall into step with the rows.
  const std::size_t stride = (arrays.count / kMostPairs) | 1U;
  for (std::size_t index = 0; index + kPairGap < arrays.count; index += stride) {
    const Misfit one = misfit_of(arrays, index, fit, sigma_px);
    const Misfit other = misfit_of(arrays, index + kPairGap, fit, sigma_px);
    const double share = std::min(arrays.weight[index], arrays.weight[index + kPairGap]);
    const double product_px2 = share * (one.along_px * other.along_px - one.across_px * other.across_px);
    // Rounded vectors share their errors with their neighbours, so misfit within the noise does not count.
    evidence.power += product_px2 - share * square(sigma_px);
    evidence.chance_variance += square(product_px2);
    evidence.signal += share * one.travel_px2;
    const Vector2d point_px(arrays.x[index], arrays.y[index]);
    evidence.power += share * square(kBendPerSlope) * (by_slope * point_px).squaredNorm();
    weight += share;
    centre_px += share * point_px;
    reach_px2 += share * point_px.squaredNorm();
  }
  if (!(weight > 0)) return {};
  const double travel_px2 = evidence.signal / weight;
  evidence.travel_heights = std::sqrt(travel_px2) / focal_px;
  memory_.add(evidence);

  // A view that lies to one side must be carried on to the point below the camera.
  reach_px2 /= weight;
  const double spread_px2 = std::max(reach_px2 - (centre_px / weight).squaredNorm(), 1.0);
  const double relief_px2 = variance() * travel_px2;
  return {square(kUnseenOffset) * relief_px2 * std::max(reach_px2 / spread_px2, 1.0),
          square(kUnseenShape) * relief_px2 / spread_px2,
          square(kUnseenRise) * variance() * fit.translation_px.norm() / focal_px};
}

}  // namespace lobula::vision
