#include "lobula/estimators/inertial/kalman.hpp"

#include <algorithm>
#include <cmath>

#include "lobula/estimators/core/units.hpp"

namespace lobula::inertial {
namespace {

using SharedView = Eigen::Map<SharedErrors>;

/// to += factor * from, with the part whose length is known unrolled.
void add_scaled(double* to, const double* from, double factor, Eigen::Index size) {
  SharedView(to) += factor * Eigen::Map<const SharedErrors>(from);
  Eigen::Index slot = kSharedStates;
  for (; slot + 1 < size; slot += 2) {
    Eigen::Map<Vector2d>(to + slot) += factor * Eigen::Map<const Vector2d>(from + slot);
  }
  if (slot < size) to[slot] += factor * from[slot];
}

}  // namespace

Gradient& Gradient::add(int slot, double value) {
  if (slot < kSharedStates) {
    shared[slot] += value;
  } else {
    own[own_count++] = {slot, value};
  }
  return *this;
}

double Gradient::dot(const double* errors) const {
  double sum = shared.dot(Eigen::Map<const SharedErrors>(errors));
  for (int term = 0; term < own_count; ++term) sum += own[term].value * errors[own[term].slot];
  return sum;
}

void ErrorMap::transform(Eigen::MatrixXd& covariance) const {
  const auto map_columns = [&](Eigen::Index rows) {
    for (int index = 0; index < count_; ++index) {
      const Step& step = steps_[index];
      add_scaled(&covariance(0, step.to), &covariance(0, step.from), step.factor, rows);
    }
  };
  map_columns(covariance.rows());
  for (int column = 1; column < kSharedStates; ++column) {
    for (int row = 0; row < column; ++row) std::swap(covariance(row, column), covariance(column, row));
  }
  map_columns(kSharedStates);
  // Rounding would otherwise build up a skew part, which no update removes.
  for (int column = 1; column < covariance.cols(); ++column) {
    for (int row = 0; row < std::min(column, kSharedStates); ++row) {
      covariance(row, column) = covariance(column, row);
    }
  }
}

void ErrorMap::pull_back(Measurement& measurement) const {
  for (int row = 0; row < measurement.count; ++row) {
    SharedErrors& gradient = measurement.rows[row].gradient.shared;
    for (int index = count_ - 1; index >= 0; --index) {
      gradient[steps_[index].from] += steps_[index].factor * gradient[steps_[index].to];
    }
  }
}

double Innovation::normalised_square(int rows) const {
  double sum = 0;
  for (int row = 0; row < rows; ++row) sum += square(sigmas[row]);
  return sum;
}

Kalman::Kalman(int states)
    : covariance(Eigen::MatrixXd::Zero(states, states)),
      correction(Eigen::VectorXd::Zero(states)),
      removed_variance(correction),
      gains_(states, Measurement::kMaxRows + 1) {}

void Kalman::multiply(const Gradient& gradient, int into_column) {
  gains_.col(into_column).setZero();
  const auto add = [&](int slot, double factor) {
    if (factor != 0) add_scaled(&gains_(0, into_column), &covariance(0, slot), factor, gains_.rows());
  };
  for (int slot = 0; slot < kSharedStates; ++slot) add(slot, gradient.shared[slot]);
  for (int term = 0; term < gradient.own_count; ++term)
    add(gradient.own[term].slot, gradient.own[term].value);
}

Innovation Kalman::compare(const Measurement& measurement) {
  // Gram-Schmidt: each row loses what the rows before it explain.
  Innovation innovation;
  innovation.count = measurement.count;
  std::array<Vector3d, Measurement::kMaxRows> rate_gain;
  for (int index = 0; index < measurement.count; ++index) {
    const Measurement::Row& row = measurement.rows[index];
    const Vector3d by_rate = row.gradient.shared.segment<3>(kGyroBias);
    multiply(row.gradient, index);
    double* gain = &gains_(0, index);
    rate_gain[index] = measurement.rate_variance * by_rate;
    double residual = row.residual - row.gradient.dot(correction.data());
    for (int earlier = 0; earlier < index; ++earlier) {
      if (!innovation.kept[earlier]) continue;
      const double shared = row.gradient.dot(&gains_(0, earlier)) + by_rate.dot(rate_gain[earlier]);
      add_scaled(gain, &gains_(0, earlier), -shared, gains_.rows());
      rate_gain[index] -= shared * rate_gain[earlier];
      residual -= shared * innovation.sigmas[earlier];
    }
    const double predicted_variance = row.gradient.dot(gain) + by_rate.dot(rate_gain[index]);
    const double deviation = std::sqrt(std::max(predicted_variance, 0.0) + row.variance);
    gains_.col(index) *= 1 / deviation;
    rate_gain[index] /= deviation;
    innovation.deviation[index] = deviation;
    innovation.sigmas[index] = residual / deviation;
    innovation.kept[index] = std::abs(residual) <= row.gate * deviation;
  }
  return innovation;
}

double Kalman::correction_by(const Innovation& innovation, int slot) const {
  double sum = 0;
  for (int row = 0; row < innovation.count; ++row) {
    if (innovation.kept[row]) sum += innovation.sigmas[row] * gains_(slot, row);
  }
  return sum;
}

void Kalman::accept(const Innovation& innovation) {
  const Eigen::Index size = gains_.rows();
  for (int row = 0; row < innovation.count; ++row) {
    if (!innovation.kept[row]) continue;
    const double* gain = &gains_(0, row);
    add_scaled(correction.data(), gain, innovation.sigmas[row], size);
    removed_variance += gains_.col(row).cwiseAbs2();
    for (int slot = 0; slot < size; ++slot) add_scaled(&covariance(0, slot), gain, -gain[slot], size);
  }
}

double Kalman::variance(const Gradient& gradient) const {
  double sum = 0;
  const auto add = [&](int slot, double factor) {
    if (factor != 0) sum += factor * gradient.dot(&covariance(0, slot));
  };
  for (int slot = 0; slot < kSharedStates; ++slot) add(slot, gradient.shared[slot]);
  for (int term = 0; term < gradient.own_count; ++term)
    add(gradient.own[term].slot, gradient.own[term].value);
  return sum;
}

void Kalman::redefine(int slot, const Gradient& combination, double noise_variance) {
  constexpr int kSpare = Measurement::kMaxRows;
  multiply(combination, kSpare);
  gains_(slot, kSpare) = combination.dot(&gains_(0, kSpare)) + noise_variance;
  covariance.col(slot) = gains_.col(kSpare);
  covariance.row(slot) = gains_.col(kSpare).transpose();
  correction[slot] = combination.dot(correction.data());
}

void Kalman::scale(int slot, double factor) {
  covariance.col(slot) *= factor;
  covariance.row(slot) *= factor;
}

void Kalman::shear(const Eigen::VectorXd& direction, const Eigen::VectorXd& with_sum, double sum_variance) {
  auto half = gains_.col(Measurement::kMaxRows);
  half = with_sum + sum_variance / 2 * direction;
  for (int slot = 0; slot < covariance.cols(); ++slot) {
    covariance.col(slot) += half[slot] * direction + direction[slot] * half;
  }
}

}  // namespace lobula::inertial
