#pragma once

// Flow cannot tell a flight from one twice as high and twice as fast; only acceleration can. A plain extended
// Kalman filter forgets this, since every change that noise makes to its velocity looks like acceleration to
// it. This keeps it from learning scale that way.

#include "lobula/estimators/core/geometry.hpp"

namespace lobula::inertial {

/// Variances of the errors in an estimated acceleration, along the world's axes.
struct AccelerationError {
  double white = 0;  ///< Of this step's noise.
  Vector3d offset;   ///< From tilt and bias.
  Vector3d drift;    ///< Of that offset's change over a second.
};

/// Tells acceleration from the IMU's errors. It is real if it is larger than they are, or changes faster.
class Excitation {
 public:
  /// A correction of tilt or bias has changed the estimate, past and present, by this much.
  void shift(const Vector3d& change_mps2);
  void update(const Vector3d& acceleration_mps2, double duration_s, const AccelerationError& error);

  /// For each axis, from 1 where the acceleration could be all error to 0 where it is plainly real.
  const Vector3d& doubt() const { return doubt_; }
  /// Whether the acceleration of the last moment could be all error.
  bool is_quiet() const { return quiet_; }
  /// The diffusion of velocity which covers the doubted acceleration, should it be real after all.
  Vector3d doubted_diffusion() const;

 private:
  Vector3d smooth_mps2_ = Vector3d::Zero();
  Vector3d last_second_mps2_ = Vector3d::Zero();
  Vector3d power_ = Vector3d::Zero();  ///< The mean square of the evidence, over that of its error.
  double age_s_ = 0;
  bool quiet_ = true;
  Vector3d doubt_ = Vector3d::Ones();
};

}  // namespace lobula::inertial
