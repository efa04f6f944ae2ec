#pragma once

// Whether an estimator's errors fit the covariance that it states.

#include <array>

#include "lobula/tools/run/run_types.hpp"

namespace lobula {

/// An error in units of its stated standard deviation, along axes that are independent if the statement is
/// right.
struct NormalisedError {
  Vector3d sigmas = Vector3d::Zero();
  int degrees_of_freedom = 0;
  bool misses_exact_claim = false;  ///< It is off in a direction in which no variance was stated.

  /// Whether it is as unlikely as five sigmas are for one number.
  bool is_wrong() const;
};

/// Of the first `axes` components. Those whose error or variance is unknown are left out, and a singular
/// covariance gives fewer degrees of freedom.
NormalisedError normalise(Vector3d error, Matrix3d covariance, int axes);

/// How rarely an honest estimator looks as bad.
enum class Evidence : std::uint8_t { once_in_2000, once_in_40 };

/// What the mean square of so many independent standard normal numbers passes that rarely.
double honest_nees_limit(double draws, Evidence evidence = Evidence::once_in_2000);

/// One quantity's normalised errors through a run, in memory of a fixed size.
class ConsistencyScore {
 public:
  /// Takes every scored estimate in time order; an empty error stands for one that claims nothing.
  void add(double time_s, const NormalisedError& error, bool wrong);

  /// Per degree of freedom; NaN if there were none.
  double nees() const { return degrees_of_freedom_ > 0 ? square_sum_ / degrees_of_freedom_ : kNan; }
  /// Whether chance cannot explain the errors, given how slowly they change.
  bool is_overconfident(Evidence evidence = Evidence::once_in_2000) const;
  /// The longest stretch of wrong estimates, without its `quantity`.
  const std::optional<WrongStretch>& longest_wrong() const { return longest_wrong_; }

 private:
  static constexpr std::size_t kMostKept = 256;

  void keep(const Vector3d& sigmas);
  double independent_draws() const;

  double square_sum_ = 0;
  double degrees_of_freedom_ = 0;
  std::size_t claims_ = 0;
  std::size_t wrong_claims_ = 0;
  std::optional<double> wrong_since_s_;
  std::optional<WrongStretch> longest_wrong_;
  std::array<std::array<double, 3>, kMostKept> kept_{};  ///< Every `stride_`th of the errors.
  std::size_t kept_count_ = 0;
  std::size_t stride_ = 1;
  std::size_t offered_ = 0;
};

}  // namespace lobula
