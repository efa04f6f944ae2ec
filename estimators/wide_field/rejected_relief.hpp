#pragma once

#include <span>

#include "lobula/estimators/core/geometry.hpp"

namespace lobula::wide_field {

/// A ray that a robust fit rejects may be an outlier, or may see a box. Only on a box does its residual lie
/// along the flow of travel, and stay the same in the next frame.
struct RejectedRay {
  /// Both are flows in standard deviations of the noise. Call it only for a residual that is rejected.
  void note(const Vector2d& residual, const Vector2d& travel);

  double relief =
      0;  ///< How much nearer the ground is than the plane, as a part; zero if it does not seem so.
  double sigma = 0;
  double relief_before = 0;  ///< In the frame before.
};

/// The mean square of the relief under the rays that were rejected alike in two frames, or zero if chance
/// explains their number. Moves the rays on to the next frame.
double take_rejected_variance(std::span<RejectedRay> rays);

}  // namespace lobula::wide_field
