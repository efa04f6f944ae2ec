#pragma once

// The filter's linear algebra, written for matrices that are mostly zeros.

#include <array>

#include "lobula/estimators/inertial/state.hpp"

namespace lobula::inertial {

/// A derivative by the errors: by any of the shared ones, and by a few of the sensors' own.
struct Gradient {
  static constexpr int kMaxOwn = 6;
  struct Term {
    int slot;
    double value;
  };

  SharedErrors shared;
  std::array<Term, kMaxOwn> own;
  int own_count;

  /// A plain Gradient is left unset, since a measurement has room for many.
  static Gradient zero() { return {SharedErrors::Zero(), {}, 0}; }
  static Gradient of(int slot, double value = 1) { return zero().add(slot, value); }
  Gradient& add(int slot, double value);
  double dot(const double* errors) const;
};

/// Rows of residual = gradient . error + noise. Only the first `count` are set.
struct Measurement {
  static constexpr int kMaxRows = 32;
  struct Row {
    Gradient gradient;
    double residual;  ///< Measured minus predicted.
    double variance;
    double gate;  ///< The row alone is left out if it is more standard deviations off than this.
  };

  int count = 0;
  std::array<Row, kMaxRows> rows;
  /// Of the gyro's noise, which is common to the rows and enters them as its bias does.
  double rate_variance = 0;

  void add_row(const Gradient& gradient, double residual, double variance, double gate = 1e300) {
    rows[count++] = {gradient, residual, variance, gate};
  }
};

/// A linear map of the shared errors, as a sequence of steps `error[to] += factor * error[from]`.
class ErrorMap {
 public:
  void add(int to, int from, double factor) {
    if (factor != 0) steps_[count_++] = {to, from, factor};
  }
  template <class Block>
  void add_block(int to, int from, const Block& factors) {
    for (int row = 0; row < factors.rows(); ++row) {
      for (int column = 0; column < factors.cols(); ++column) {
        add(to + row, from + column, factors(row, column));
      }
    }
  }

  /// covariance = map covariance map'.
  void transform(Eigen::MatrixXd& covariance) const;
  /// Turns a measurement of the map's output into one of its input.
  void pull_back(Measurement& measurement) const;

 private:
  struct Step {
    int to;
    int from;
    double factor;
  };
  std::array<Step, 80> steps_;
  int count_ = 0;
};

/// How a measurement compares with its prediction. Each row is judged given those before it.
struct Innovation {
  int count = 0;
  std::array<double, Measurement::kMaxRows> sigmas;  ///< The residual over its standard deviation.
  std::array<double, Measurement::kMaxRows> deviation;
  std::array<bool, Measurement::kMaxRows> kept;

  /// Of the first rows: chi-square distributed, with a degree of freedom for each.
  double normalised_square(int rows) const;
};

/// The covariance of the errors, and the correction that measurements have asked for. It allocates only when
/// it is made.
class Kalman {
 public:
  explicit Kalman(int states);

  Innovation compare(const Measurement& measurement);
  /// What the last comparison would add to the correction of one error.
  double correction_by(const Innovation& innovation, int slot) const;
  /// Applies the last comparison.
  void accept(const Innovation& innovation);

  double variance(const Gradient& gradient) const;
  /// Replaces an error by a combination of the errors, itself included, and fresh noise.
  void redefine(int slot, const Gradient& combination, double noise_variance);
  /// Multiplies one error.
  void scale(int slot, double factor);
  /// Adds `direction` times a sum of the errors, given that sum's covariance with them and its variance.
  void shear(const Eigen::VectorXd& direction, const Eigen::VectorXd& with_sum, double sum_variance);

  Eigen::MatrixXd covariance;
  Eigen::VectorXd correction;
  Eigen::VectorXd removed_variance;  ///< By the measurements behind `correction`.

 private:
  void multiply(const Gradient& gradient, int into_column);

  /// The covariance of the errors with each whitened residual.
  Eigen::MatrixXd gains_;
};

}  // namespace lobula::inertial
