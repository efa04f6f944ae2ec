#include "lobula/estimators/aiding/flow_rays.hpp"

#include <algorithm>
#include <cmath>

namespace lobula::aiding {

Vector2d native_flow_limit(const FlowSensor& sensor, double absurd_radps) {
  // A clipped reading comes back through a float, and may fall a little short of the limit.
  return 0.999 * std::min(sensor.max_flow_radps, absurd_radps) *
         (sensor.lens ? sensor.lens->focal_px : Vector2d(1, 1));
}

std::vector<std::size_t> spread_indices(std::size_t count, std::size_t most) {
  std::vector<std::size_t> indices(std::min(count, most));
  for (std::size_t part = 0; part < indices.size(); ++part) {
    const std::size_t begin = part * count / indices.size();
    const std::size_t size = (part + 1) * count / indices.size() - begin;
    const double within = std::fmod(static_cast<double>(part) * std::numbers::phi, 1);
    indices[part] = begin + static_cast<std::size_t>(within * static_cast<double>(size));
  }
  return indices;
}

}  // namespace lobula::aiding
