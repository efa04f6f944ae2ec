#include <algorithm>
#include <cmath>

#include "lobula/estimators/inertial/flow_model.hpp"
#include "lobula/estimators/inertial/flow_view.hpp"

namespace lobula::inertial {

Measurement expect_flow(const FlowSensor& sensor, const Vector3d& lever_m, const Moment& moment,
                        double least_sigma_radps) {
  constexpr std::size_t kMostRays = 128;
  Measurement measurement;
  const FlowView view(moment, lever_m);
  if (view.height_m <= sensor.min_range_m) return measurement;
  const std::size_t count = sensor.rays->count;
  const std::size_t taken = std::min(count, kMostRays);
  RowSum<9> sum;  // By the motion, the height and the slope.
  for (std::size_t pick = 0; pick < taken; ++pick) {
    // One ray from each equal run. The golden ratio keeps them from lining up in the image's columns.
    const double offset = std::fmod((pick + 0.5) * std::numbers::phi, 1.0);
    const RayTable::Ray ray = sensor.rays->ray(static_cast<std::size_t>((pick + offset) * count / taken));
    const double nearness_per_m = std::max(-view.up.dot(ray.bearing), 0.0) / view.height_m;
    const Vector3d travel_mps = view.velocity_mps - view.velocity_mps.dot(ray.bearing) * ray.bearing;
    const double flow_radps = (view.rate_radps.cross(ray.bearing) + nearness_per_m * travel_mps).norm();
    if (flow_radps >= sensor.max_flow_radps) continue;
    const double variance =
        std::max(square(sensor.sigma_radps) + square(sensor.proportional_sigma * flow_radps),
                 square(least_sigma_radps));
    for (const Vector3d& axis : {ray.azimuth_axis, ray.polar_axis}) {
      const double speed_mps = nearness_per_m > 0 ? -view.velocity_mps.dot(axis) : 0;
      Gradient by_datum = Gradient::zero();
      view.add_by_datum(by_datum, nearness_per_m * speed_mps, speed_mps * ray.bearing, view.height_m);
      RowSum<9>::Row row;
      row << -nearness_per_m * axis, axis.cross(ray.bearing), by_datum.shared[kHeight],
          by_datum.shared.segment<2>(kSlope);
      sum.add(row, 0, static_cast<double>(count) / (variance * static_cast<double>(taken)));
    }
  }
  sum.factor([&](const RowSum<9>::Row& row, double /*residual*/) {
    Gradient gradient = view.by_motion(row.head<6>());
    gradient.shared[kHeight] = row[6];
    gradient.shared.segment<2>(kSlope) = row.tail<2>();
    measurement.add_row(gradient, 0, 1);
  });
  return measurement;
}

}  // namespace lobula::inertial
