#include "lobula/estimators/wide_field/harmonic_basis.hpp"

#include <cmath>

namespace lobula::wide_field {
namespace {

using Eigen::VectorXd;

VectorXd column_of(const LaneArray& values, std::size_t count) {
  return Eigen::Map<const Eigen::VectorXf>(values.data(), static_cast<Eigen::Index>(count)).cast<double>();
}

/// Gram-Schmidt: adds what is new in `function`, unless that is no more than the bearings' rounding.
void add_orthonormal(VectorXd function, std::vector<VectorXd>& functions) {
  const double size = function.norm();
  for (const VectorXd& other : functions) function -= other.dot(function) * other;
  const double left = function.norm();
  if (left > 1e-5 * size && left > 1e-9) functions.push_back(std::move(function *= 1 / left));
}

}  // namespace

HarmonicBasis::HarmonicBasis(const RayTable& rays, int degree, RayWeights weights) {
  VectorXd root_weight = column_of(rays.solid_angle_sr, rays.count);
  if (weights == RayWeights::equal || !(root_weight.minCoeff() > 0)) root_weight.setOnes();
  root_weight = (root_weight / root_weight.mean()).cwiseSqrt();
  const std::array<VectorXd, 3> bearing{column_of(rays.bearing[0], rays.count),
                                        column_of(rays.bearing[1], rays.count),
                                        column_of(rays.bearing[2], rays.count)};

  // On the unit sphere, the harmonics up to degree n span the same functions as the products x^i y^j z^k with
  // i + j + k <= n and k <= 1.
  std::vector<VectorXd> functions;
  for (int total = 0; total <= degree; ++total) {
    for (int z_power = 0; z_power <= std::min(total, 1); ++z_power) {
      for (int y_power = 0; y_power + z_power <= total; ++y_power) {
        VectorXd product = root_weight;
        for (int factor = 0; factor < total; ++factor) {
          product.array() *= bearing[factor < z_power ? 2 : factor < z_power + y_power ? 1 : 0].array();
        }
        add_orthonormal(std::move(product), functions);
      }
    }
  }

  functions_ = static_cast<int>(functions.size());
  values_.resize(rays.padded_count() * functions.size());
  unit_ = 1 / std::sqrt(static_cast<double>(rays.count));
  const BasisArrays layout = arrays();
  for (int function = 0; function < functions_; ++function) {
    const Eigen::VectorXf weighted =
        (root_weight.cwiseProduct(functions[function]) * (1 / unit_)).cast<float>();
    for (std::size_t ray = 0; ray < rays.count; ++ray) {
      const Eigen::half value(weighted[static_cast<Eigen::Index>(ray)]);
      values_[layout.offset(ray, function)] = Eigen::numext::bit_cast<std::uint16_t>(value);
    }
  }
}

double HarmonicBasis::at(std::size_t ray, int function) const {
  return unit_ *
         static_cast<float>(Eigen::numext::bit_cast<Eigen::half>(values_[arrays().offset(ray, function)]));
}

}  // namespace lobula::wide_field
