#pragma once

#include "lobula/estimators/core/estimator.hpp"

namespace lobula {

/// Lets an estimator of flow use cameras too, and adds the keys of the front end that turns their images into
/// flow.
std::shared_ptr<EstimatorOptions> with_cameras(std::shared_ptr<EstimatorOptions> inner);

}  // namespace lobula
