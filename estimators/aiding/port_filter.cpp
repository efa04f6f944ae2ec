#include "lobula/estimators/aiding/port_filter.hpp"

#include <algorithm>
#include <cmath>

namespace lobula::aiding {
namespace {

bool has_every_ray(const FlowSample& sample, const FlowSensor& model) {
  if (sample.field == nullptr) return false;
  const FlowField& field = *sample.field;
  return std::min({field.x.size(), field.y.size(), field.quality.size()}) >= padded_size(model.rays->count);
}

}  // namespace

PortFilter::PortFilter(const Rig& rig, const EstimatorPorts& ports)
    : models_(rig.sensors.size()), takes_truth_(ports.needs_true_attitude || ports.needs_true_height) {
  for (const std::size_t index : ports.sensors) models_.at(index) = rig.sensors.at(index).model;
}

bool PortFilter::accepts(const Sample& sample) const {
  if (!std::isfinite(sample.time_s)) return false;
  if (sample.as<TruthAid>() != nullptr) return takes_truth_;
  if (sample.sensor >= models_.size() || !models_[sample.sensor]) return false;
  const auto& model = *models_[sample.sensor];
  if (const auto* flow = sample.as<FlowSample>()) {
    return std::holds_alternative<FlowSensor>(model) && has_every_ray(*flow, std::get<FlowSensor>(model));
  }
  return (sample.as<ImuSample>() != nullptr && std::holds_alternative<ImuSensor>(model)) ||
         (sample.as<RangeSample>() != nullptr && std::holds_alternative<RangeSensor>(model)) ||
         (sample.as<CameraSample>() != nullptr && std::holds_alternative<CameraSensor>(model));
}

}  // namespace lobula::aiding
