#pragma once

#include "lobula/estimators/aiding/lasting_misfit.hpp"
#include "lobula/estimators/wide_field/camera.hpp"

namespace lobula::wide_field {

// Relief that is seen implies relief that is not, since a fit absorbs the broadest shapes of the ground.
// These are the sizes of the unseen parts, as multiples of the seen relief.

/// Of each smooth shape that the fit takes for motion, against each one that it leaves as a residual.
inline constexpr double kAbsorbedShape = 1.5;
/// Of a camera's patch of ground as a whole, against the other cameras'.
inline constexpr double kPatchOffset = 1;
/// Of the ground below the vehicle, against all the patches.
inline constexpr double kOffsetBelow = 1.5;
/// Of the slope along the track, which passes for a climb.
inline constexpr double kUnseenSlope = 3;

/// Learns the ground's relief from the smooth part of each frame's residuals.
class ReliefWatch {
 public:
  /// For this many sums of each flow component of each camera.
  ReliefWatch(std::size_t cameras, int functions);

  /// Begins a frame, with all its residuals zero.
  void begin(double time_s);
  /// The sums of one camera's residuals against orthonormal functions, in standard deviations of the noise.
  double& residual(std::size_t camera, int component, int function) {
    return residuals_[(2 * camera + component) * functions_ + function];
  }
  /// Ends the frame. `signal` is the power of the flow of travel in the residuals' unit. `rejected_variance`
  /// is the relief under the rays that a robust fit has left out of them.
  void learn(double signal, const Vector3d& scaled_velocity, double rejected_variance = 0);

  /// The square of the relief as a part of the height; zero over a plane.
  double variance() const { return memory_.variance(); }

 private:
  std::size_t functions_;
  std::vector<double> residuals_;
  aiding::LastingMisfit misfit_;
  aiding::ReliefMemory memory_;
  double time_s_ = kNan;
  double step_s_ = 0;
};

}  // namespace lobula::wide_field
