#pragma once

#include <vector>

#include "lobula/estimators/core/estimator.hpp"

namespace lobula::aiding {

/// Tells an estimator's own samples from the rest of a batch, so that it may be given the whole batch.
class PortFilter {
 public:
  /// Accepts nothing.
  PortFilter() = default;
  PortFilter(const Rig& rig, const EstimatorPorts& ports);

  /// Whether the sample has a finite time, and is either truth that the ports ask for, or comes from one of
  /// their sensors and is of that sensor's kind. Flow must also have a value for each of the sensor's rays.
  bool accepts(const Sample& sample) const;

 private:
  std::vector<std::optional<decltype(Sensor::model)>> models_;  ///< By sensor; empty outside the ports.
  bool takes_truth_ = false;
};

}  // namespace lobula::aiding
