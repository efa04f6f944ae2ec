#include "lobula/estimators/wide_field/statistics.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace lobula::wide_field {
namespace {

bool stands_out(const Vector3d& value, const Matrix3d& covariance) {
  constexpr double kSigmas = 6;
  return square(value.squaredNorm()) > square(kSigmas) * std::abs(value.dot(covariance * value));
}

}  // namespace

std::optional<SmallMatrix> invert_information(const SmallMatrix& information, double least_pivot) {
  if (!information.allFinite()) return std::nullopt;
  // Gauss-Jordan in place, which needs no pivoting for a positive definite matrix. At this size Eigen's
  // factorisations take several times as long.
  SmallMatrix inverse = information;
  const Eigen::Index size = inverse.rows();
  for (Eigen::Index step = 0; step < size; ++step) {
    const double pivot = inverse(step, step);
    if (!(pivot > least_pivot * std::abs(information(step, step)))) return std::nullopt;
    inverse(step, step) = 1;
    inverse.col(step) /= pivot;
    for (Eigen::Index column = 0; column < size; ++column) {
      if (column == step) continue;
      const double factor = std::exchange(inverse(step, column), 0);
      for (Eigen::Index row = 0; row < size; ++row) inverse(row, column) -= factor * inverse(row, step);
    }
  }
  return inverse;
}

double inflation_for(double ratio, double degrees_of_freedom) {
  if (degrees_of_freedom < 1) return 1;
  return std::max(1.0, ratio - std::sqrt(2 / degrees_of_freedom));
}

std::string_view why_height_is_hidden(std::span<const Camera> cameras, std::span<const Frame> frames,
                                      const Vector3d& reference_m, const Vector3d& up, const Motion& motion,
                                      const MotionMatrix& covariance) {
  const auto working =
      std::count_if(frames.begin(), frames.end(), [](const Frame& frame) { return frame.field != nullptr; });
  if (working < 2) return "only one camera gives flow, and height needs two";
  bool apart = false;
  bool level = true;
  for (std::size_t index = 0; index < cameras.size(); ++index) {
    if (frames[index].field == nullptr) continue;
    // The change of this camera's scaled velocity with the height is in proportion to `signal * motion`.
    const Vector3d baseline_m = cameras[index].position_m - reference_m;
    Eigen::Matrix<double, 3, 6> signal;
    signal << up.dot(baseline_m) * Matrix3d::Identity(), cross_matrix(baseline_m);
    if (baseline_m.norm() < 1e-9) continue;
    if (stands_out(signal * motion, signal * covariance * signal.transpose())) return {};
    apart = true;
    level &= std::abs(up.dot(baseline_m)) < 0.05 * baseline_m.norm();
  }
  if (!apart) return "the cameras are all at one point, so flow gives only speed over height";
  if (level && stands_out(motion.head<3>(), covariance.topLeftCorner<3, 3>())) {
    return "the cameras are at one height and the vehicle does not turn";
  }
  return "the vehicle is at rest, or too slow for the noise";
}

}  // namespace lobula::wide_field
