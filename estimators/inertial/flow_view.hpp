#pragma once

#include "lobula/estimators/inertial/moment.hpp"

namespace lobula::inertial {

/// The motion and the datum as one flow sensor sees them, in body axes.
///
/// Along a tangent `axis`, a ray at nearness n has the flow  rate . (axis x bearing) - n velocity . axis.
struct FlowView {
  /// A derivative by the sensor's velocity and by the body's rate.
  using ByMotion = Eigen::Matrix<double, 6, 1>;

  FlowView(const Moment& moment, const Vector3d& lever);

  Gradient by_motion(const ByMotion& gradient) const;
  /// Adds the derivative by the datum of a flow of `flow_radps`, which travel causes on ground `drop_m` under
  /// the sensor. `reach` is the bearing times that flow over its nearness. Returns that by the relief.
  double add_by_datum(Gradient& gradient, double flow_radps, const Vector3d& reach_mps, double drop_m) const;

  Matrix3d world_from_body;
  Vector3d lever_m;
  Vector3d rate_radps;
  Vector3d velocity_mps;
  Vector3d up;  ///< A ray meets the datum at the nearness -up . bearing / height_m.
  double height_m;
};

/// The normal equations of many rows, which a few rows of unit noise can stand for.
template <int Size>
class RowSum {
 public:
  using Row = Eigen::Matrix<double, Size, 1>;

  void add(const Row& gradient, double residual, double weight) {
    const Row weighted = weight * gradient;
    for (int column = 0; column < Size; ++column) information_.col(column) += gradient[column] * weighted;
    score_ += residual * weighted;
  }

  /// Calls `take(gradient, residual)` for Cholesky's rows. Directions that no row sees give none.
  template <class Take>
  void factor(const Take& take) {
    const Row negligible = 1e-9 * information_.diagonal();
    for (int pivot = 0; pivot < Size; ++pivot) {
      if (information_(pivot, pivot) <= negligible[pivot] + 1e-12) continue;
      const double root = std::sqrt(information_(pivot, pivot));
      const Row row = information_.col(pivot) / root;
      const double residual = score_[pivot] / root;
      for (int column = 0; column < Size; ++column) information_.col(column) -= row[column] * row;
      score_ -= residual * row;
      take(row, residual);
    }
  }

 private:
  Eigen::Matrix<double, Size, Size> information_ = Eigen::Matrix<double, Size, Size>::Zero();
  Row score_ = Row::Zero();
};

}  // namespace lobula::inertial
