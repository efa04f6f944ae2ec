#pragma once

#include <vector>

#include "lobula/estimators/ground/relief.hpp"
#include "lobula/estimators/ground/roughness.hpp"
#include "lobula/estimators/inertial/kalman.hpp"

namespace lobula::inertial {

/// The sensors' own states. Each is a probe: a place on the ground that a sensor is looking at, with the
/// ground's elevation there above the datum. Probes near one another share their relief, so a range reading
/// gives the depth of the flow beside it; over a floor they all lie in the datum.
class Probes {
 public:
  /// The relief at a place, as a sum over the probes.
  struct Relief {
    double relief_m = 0;
    Gradient gradient = Gradient::zero();
    double unseen_share = 0;  ///< What no probe tells, of the relief's variance.
  };

  Probes(int count, double first_bend);

  static int slot(int probe) { return kSharedStates + probe; }
  int count() const { return static_cast<int>(probes_.size()); }
  bool placed(int probe) const { return footprints_[probe].observer != ground::Footprint::kNobody; }
  const Vector2d& offset_m(int probe) const { return footprints_[probe].offset_m; }
  double relief_m(int probe) const { return probes_[probe].relief_m; }
  const ground::Roughness& roughness() const { return roughness_; }
  /// The relief's unit of length: the flying height, smoothed so that the ground's own ups and downs do not
  /// change it.
  double take_surprise() { return roughness_.take_surprise(); }
  double unit_m() const { return unit_m_; }
  double relief_sigma_m() const { return roughness_.relief() * unit_m_; }
  Relief relief_at(const ground::Footprint& footprint, bool trust_level) const;

  /// Moves a probe, or sets down a new one, knowing what the others know.
  void place(Kalman& kalman, int probe, const ground::Footprint& footprint);
  /// A probe that is neither placed nor kept for a while is dropped.
  void keep(int probe) { probes_[probe].idle_s = 0; }
  void drop(Kalman& kalman, int probe);
  void clear(Kalman& kalman, double height_m);

  void rescale(double factor);
  void pass(const Vector2d& way_m);
  /// Learns the roughness, and lets the datum wander as it allows. Returns the variance that the slope
  /// gained.
  double age(Kalman& kalman, double way_m, double duration_s, double height_m, double slope,
             bool knows_scale);
  /// The ground at this probe may lie `step_m` from where it was thought to be, and the datum `datum_share`
  /// times that if all probes go along.
  void admit_step(Kalman& kalman, int probe, double step_m, double datum_share);
  /// Applies the probes' part of `kalman.correction`, which takes the datum from `before` to `after`.
  void correct(const Kalman& kalman, const State& before, const State& after, double factor);

  /// The mean depth of the probes under the IMU, or that of the datum if there are none. Writes its gradient.
  double mean_depth_m(const State& state, Eigen::VectorXd& gradient) const;

 private:
  struct Probe {
    double relief_m = 0;
    double idle_s = 0;
  };

  void follow_roughness(Kalman& kalman);
  /// Adds one noise to an error of the datum, unless the slot is negative, and `effect_` times it to the
  /// probes.
  void perturb(Kalman& kalman, int datum_slot, double variance) const;

  std::vector<ground::Footprint> footprints_;
  std::vector<Probe> probes_;
  ground::Roughness roughness_;
  double unit_m_ = 1;
  double applied_relief_ = 0;  ///< The roughness that the probes' covariance allows for.
  Eigen::VectorXd effect_;
};

}  // namespace lobula::inertial
