#pragma once

#include <algorithm>
#include <utility>

#include "lobula/estimators/core/geometry.hpp"

namespace lobula::ground {

/// How uneven the ground is. No one figure suits both a floor and a boulder field, so it is learnt:
/// corrections that add up to more than a filter expected mean that there is more to correct. Lengths are in
/// the relief's unit.
class Roughness {
 public:
  /// For the relief at `places` places. With a `first_bend` of zero the datum stays level.
  Roughness(int places, double first_bend);
  void reset();

  /// The relief's standard deviation.
  double relief() const { return relief_; }
  /// The most that it has lately been: one boulder makes the next one likelier.
  double worst_relief() const { return worst_relief_; }
  /// The spread that the datum's slope gains over a way of one unit.
  double bend() const { return bend_; }
  double worst_bend() const { return std::max(bend_, worst_bend_); }

  /// New ground at one place has brought this variance.
  void note_new_ground(double variance) { added_variance_ += variance; }
  /// Measurements have made these corrections, and removed these variances.
  void note_relief(int place, double change, double removed_variance);
  void note_slope(const Vector2d& change, double removed_variance);
  /// `share` of it is the relief's, and the rest the datum's.
  void note_step(double step, double share);
  /// Learns from what was noted. `slope` is the size of the datum's.
  void age(double duration_s, double way, double slope);
  /// By how many e-folds the ground has proved much rougher than was thought, since the last call.
  double take_surprise() { return std::exchange(surprise_, 0); }

 private:
  double first_bend_;
  double relief_ = 0;
  double worst_relief_ = 0;
  double bend_ = 0;
  double surprise_ = 0;
  double worst_bend_ = 0;
  // Recent corrections, and the variance that their sum should have.
  Eigen::VectorXd relief_trend_;
  double relief_trend_variance_ = 0;
  double added_variance_ = 0;
  Vector2d slope_trend_ = Vector2d::Zero();
  double slope_trend_variance_ = 0;
};

}  // namespace lobula::ground
