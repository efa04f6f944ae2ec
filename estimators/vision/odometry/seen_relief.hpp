#pragma once

#include "lobula/estimators/aiding/relief_memory.hpp"
#include "lobula/estimators/vision/odometry/ransac.hpp"

namespace lobula::vision {

/// The errors that relief adds to a fit, as variances. They last for about a height of travel.
struct ReliefErrors {
  double translation_px2 = 0;  ///< Along each axis.
  double zoom = 0;             ///< And of the turn.
  double height = 0;           ///< Of the ground below, as a part of the height, from this frame's travel.
};

/// Learns the ground's relief from the vectors that a fit does not explain. Relief lengthens or shortens a
/// vector without turning it, and does much the same to its neighbours. Noise does neither.
class SeenRelief {
 public:
  SeenRelief();

  /// `sigma_px` is the noise of a vector of weight 1.
  ReliefErrors add(const VectorSet& vectors, const SimilarityFit& fit, double focal_px, double sigma_px);
  /// The square of the relief as a part of the height; zero over a plane.
  double variance() const { return memory_.variance(); }

 private:
  aiding::ReliefMemory memory_;
};

}  // namespace lobula::vision
