#include "lobula/estimators/wide_field/camera.hpp"

#include <algorithm>
#include <cmath>

#include "lobula/estimators/aiding/flow_rays.hpp"
#include "lobula/estimators/aiding/timing.hpp"
#include "lobula/estimators/core/error.hpp"

namespace lobula::wide_field {
namespace {

template <std::size_t kSize>
std::array<const float*, kSize> pointers_to(const std::array<LaneArray, kSize>& arrays) {
  std::array<const float*, kSize> pointers{};
  for (std::size_t index = 0; index < kSize; ++index) pointers[index] = arrays[index].data();
  return pointers;
}

}  // namespace

Camera::Camera(const Rig& rig, std::size_t index)
    : sensor(index),
      position_m(rig.sensors[index].mount.position_m),
      period_s(aiding::period_of(rig.sensors[index])),
      latency_s(rig.sensors[index].latency_s),
      model(*rig.sensors[index].as<FlowSensor>()),
      rays(wide_field::arrays_of(*model.rays)) {}

FlowArrays Camera::arrays_of(const FlowField& field) const {
  constexpr double kAbsurdFlowRadps = 1e6;  // Keeps the squares within a float.
  const Vector2d saturation = aiding::native_flow_limit(model, kAbsurdFlowRadps);
  return {field.x.data(),
          field.y.data(),
          field.quality.data(),
          {static_cast<float>(saturation.x()), static_cast<float>(saturation.y())}};
}

PlaneFlow Camera::plane_flow(const Vector3d& up, const Motion& motion, double variance_factor) const {
  constexpr double kLeastSigmaRadps = 1e-7;
  constexpr double kRounding = 1e-4;    // Of the typical flow.
  constexpr double kLeastShare = 0.03;  // Proportional noise counts a ray's flow as at least this much of it.
  const double typical_squared = motion.head<3>().squaredNorm() / 2 + motion.tail<3>().squaredNorm();
  const double fixed = square(model.sigma_radps) + square(kLeastSigmaRadps) +
                       (square(kRounding) + square(kLeastShare * model.proportional_sigma)) * typical_squared;
  return {to_floats(up), to_floats(motion.head<3>()), to_floats(motion.tail<3>()),
          static_cast<float>(variance_factor * fixed),
          static_cast<float>(variance_factor * square(model.proportional_sigma))};
}

std::vector<Camera> cameras_of(const EstimatorContext& context, std::size_t least) {
  std::vector<Camera> cameras;
  for (const std::size_t index : context.allowed<FlowSensor>()) cameras.emplace_back(context.rig, index);
  if (cameras.size() < least) {
    throw ParameterError("", "needs at least " + std::to_string(least) +
                                 (least == 1 ? " flow sensor" : " flow sensors") + ", but has " +
                                 std::to_string(cameras.size()));
  }
  return cameras;
}

RayArrays arrays_of(const RayTable& rays) {
  return {rays.count, pointers_to(rays.bearing), pointers_to(rays.azimuth_axis), pointers_to(rays.polar_axis),
          pointers_to(rays.sphere_from_native)};
}

std::array<float, 3> to_floats(const Vector3d& vector) {
  return {static_cast<float>(vector.x()), static_cast<float>(vector.y()), static_cast<float>(vector.z())};
}

}  // namespace lobula::wide_field
