#include "lobula/estimators/inertial/flow_view.hpp"

namespace lobula::inertial {

FlowView::FlowView(const Moment& moment, const Vector3d& lever)
    : world_from_body(moment.state.world_from_body.toRotationMatrix()),
      lever_m(lever),
      rate_radps(moment.rate_radps),
      velocity_mps(world_from_body.transpose() * moment.state.velocity_mps + rate_radps.cross(lever_m)),
      up(world_from_body.transpose() * moment.state.up()),
      height_m(moment.state.height_m + up.dot(lever_m)) {}

Gradient FlowView::by_motion(const ByMotion& gradient) const {
  Gradient result = Gradient::zero();
  result.shared.segment<3>(kVelocity) = world_from_body * gradient.head<3>();
  result.shared.segment<3>(kGyroBias) = gradient.head<3>().cross(lever_m) - gradient.tail<3>();
  return result;
}

double FlowView::add_by_datum(Gradient& gradient, double flow_radps, const Vector3d& reach_mps,
                              double drop_m) const {
  gradient.shared[kHeight] -= flow_radps / drop_m;
  gradient.shared.segment<2>(kSlope) +=
      (world_from_body * (reach_mps + flow_radps * lever_m)).head<2>() / drop_m;
  return flow_radps / drop_m;
}

}  // namespace lobula::inertial
