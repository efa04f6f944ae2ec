#include "lobula/estimators/wide_field/relief_watch.hpp"

#include <algorithm>
#include <cmath>

namespace lobula::wide_field {

ReliefWatch::ReliefWatch(std::size_t cameras, int functions)
    : functions_(functions),
      residuals_(2 * cameras * functions_),
      misfit_(residuals_.size(), /*smoothing_heights=*/0.1),
      memory_({.near = {0.15, 0.5}, .far = {6, 0.25}}) {}

void ReliefWatch::begin(double time_s) {
  step_s_ = std::isnan(time_s_) ? 0 : time_s - time_s_;
  time_s_ = time_s;
  std::fill(residuals_.begin(), residuals_.end(), 0);
}

void ReliefWatch::learn(double signal, const Vector3d& scaled_velocity, double rejected_variance) {
  aiding::ReliefEvidence evidence = misfit_.add(residuals_, signal, scaled_velocity.norm() * step_s_);
  evidence.power += rejected_variance * evidence.signal;
  evidence.speed_radps = scaled_velocity.norm();
  memory_.add(evidence);
}

}  // namespace lobula::wide_field
