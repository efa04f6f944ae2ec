#include "lobula/estimators/ground/relief.hpp"

#include <algorithm>
#include <cmath>

namespace lobula::ground {
namespace {

/// Solves a small positive definite system in place, and returns right . solution.
template <class Square, class Column>
double solve_in_place(Square& matrix, Column& right, int size) {
  double explained = 0;
  for (int pivot = 0; pivot < size; ++pivot) {
    for (int row = pivot + 1; row < size; ++row) {
      const double factor = matrix[pivot][row] / matrix[pivot][pivot];
      for (int column = row; column < size; ++column) matrix[row][column] -= factor * matrix[pivot][column];
      right[row] -= factor * right[pivot];
    }
    explained += right[pivot] * right[pivot] / matrix[pivot][pivot];
  }
  for (int row = size - 1; row >= 0; --row) {
    for (int column = row + 1; column < size; ++column) right[row] -= matrix[row][column] * right[column];
    right[row] /= matrix[row][row];
  }
  return explained;
}

}  // namespace

double Footprint::own_share_of(double view_rad) { return view_rad / 2; }

double relief_covariance(const Footprint& one, const Footprint& other, double unit_m) {
  const double shared = std::exp(-(one.offset_m - other.offset_m).norm() / (kReliefLength * unit_m));
  return one.observer == other.observer ? shared * (1 + one.own_share) : shared;
}

Kriging krige(std::span<const Footprint> known, const Footprint& wanted, double unit_m, bool trust_level) {
  Kriging result;
  std::array<double, Kriging::kMaxTerms> distance_m2{};
  for (int index = 0; index < std::ssize(known); ++index) {
    if (known[index].observer == Footprint::kNobody) continue;
    const double squared_m2 = (known[index].offset_m - wanted.offset_m).squaredNorm();
    if (result.count == Kriging::kMaxTerms && squared_m2 >= distance_m2.back()) continue;
    int place = std::min(result.count, Kriging::kMaxTerms - 1);
    result.count = place + 1;
    for (; place > 0 && distance_m2[place - 1] > squared_m2; --place) {
      distance_m2[place] = distance_m2[place - 1];
      result.index[place] = result.index[place - 1];
    }
    distance_m2[place] = squared_m2;
    result.index[place] = index;
  }

  constexpr double kNugget = 1e-6;  // Two footprints may coincide.
  for (int term = 0; term < result.count; ++term) {
    result.weight[term] = relief_covariance(wanted, known[result.index[term]], unit_m);
  }
  // The level is free only near a known place.
  const double level = trust_level ? 100 * std::pow(result.weight[0], 4) : 0;
  std::array<std::array<double, Kriging::kMaxTerms>, Kriging::kMaxTerms> covariance{};
  for (int row = 0; row < result.count; ++row) {
    const Footprint& one = known[result.index[row]];
    result.weight[row] += level;
    covariance[row][row] = 1 + one.own_share + level + kNugget;
    for (int column = row + 1; column < result.count; ++column) {
      covariance[row][column] = level + relief_covariance(one, known[result.index[column]], unit_m);
    }
  }
  const double explained = solve_in_place(covariance, result.weight, result.count);
  result.variance = std::max(1 + wanted.own_share + level - explained, 0.0);
  return result;
}

}  // namespace lobula::ground
