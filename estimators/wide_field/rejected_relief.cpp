#include "lobula/estimators/wide_field/rejected_relief.hpp"

#include <cmath>
#include <utility>

#include "lobula/estimators/core/units.hpp"

namespace lobula::wide_field {

void RejectedRay::note(const Vector2d& residual, const Vector2d& travel) {
  constexpr double kMostAcrossSigmas = 3;
  constexpr double kLeastRelief = -0.7;  // An outlier without any flow is at -1.
  constexpr double kMostRelief = 2;
  sigma = 1 / travel.norm();
  const double along = residual.dot(travel) * square(sigma);
  const double across = (residual.x() * travel.y() - residual.y() * travel.x()) * sigma;
  relief = std::abs(across) < kMostAcrossSigmas && along > kLeastRelief && along < kMostRelief ? along : 0;
}

double take_rejected_variance(std::span<RejectedRay> rays) {
  double now = 0;
  double before = 0;
  double alike = 0;
  double sum = 0;
  for (RejectedRay& ray : rays) {
    const double relief = std::exchange(ray.relief, 0);
    const double earlier = std::exchange(ray.relief_before, relief);
    now += relief != 0 ? 1 : 0;
    before += earlier != 0 ? 1 : 0;
    if (!(relief * earlier > 0 && std::abs(relief - earlier) < 4 * ray.sigma + std::abs(relief) / 4))
      continue;
    ++alike;
    sum += relief * earlier;
  }
  const auto count = static_cast<double>(rays.size());
  return alike >= 3 + 1.5 * now * before / count ? sum / count : 0;
}

}  // namespace lobula::wide_field
