#pragma once

// Which rays of a flow sensor to use.

#include <vector>

#include "lobula/estimators/core/rig.hpp"

namespace lobula::aiding {

/// The size, in native units, from which each component of flow is saturated or absurd.
Vector2d native_flow_limit(const FlowSensor& sensor, double absurd_radps = kInfinity);

/// Up to `most` of `count` indices, rising and evenly spread, that do not fall into step with an image's
/// rows.
std::vector<std::size_t> spread_indices(std::size_t count, std::size_t most);

}  // namespace lobula::aiding
