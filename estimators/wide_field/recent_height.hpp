#pragma once

#include "lobula/estimators/core/estimate.hpp"

namespace lobula::wide_field {

/// A limit on the precision passes the frames that seem better than they are. Two cameras measure the inverse
/// of the height, so a height that comes out too low seems too precise; and residuals that are small by
/// chance hide noise beyond the nominal. The recent frames show when either has happened.
class RecentHeight {
 public:
  /// Widens the covariances of such an estimate, and remembers it. `up` is the vertical in body axes, and
  /// `inflation` the factor that the residuals have put on the covariances. Over relief the recent heights
  /// share the error, so every one is doubted.
  void review(double time_s, const Vector3d& up, double inflation, bool over_relief, Estimate& estimate);

 private:
  double time_s_ = -kInfinity;
  double inverse_height_ = 0;
  double information_ = 0;
  double frames_ = 0;
  double log_inflation_ = 0;
};

}  // namespace lobula::wide_field
