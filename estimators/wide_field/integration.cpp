#include "lobula/estimators/wide_field/integration.hpp"

#include <cmath>

#include "lobula/estimators/aiding/flow_rays.hpp"
#include "lobula/estimators/wide_field/statistics.hpp"

namespace lobula::wide_field {
namespace {

constexpr std::size_t kProbeRays = 96;
/// The sums are floats, and their rounding is squared in the normal equations.
constexpr double kLeastIntegralPivot = 1e-10;

RayTable thinned(const RayTable& rays) {
  std::vector<Vector3d> bearings;
  std::vector<double> solid_angles_sr;
  for (const std::size_t index : aiding::spread_indices(rays.count, kProbeRays)) {
    bearings.push_back(rays.ray(index).bearing);
    solid_angles_sr.push_back(rays.solid_angle_sr[index]);
  }
  return RayTable::on_sphere(bearings, solid_angles_sr, Matrix3d::Identity());
}

/// The mean flow magnitude, measured. Over many rays it is too steady to bias the weights that it sets.
double mean_flow_radps(const FlowSums& sums) {
  return std::sqrt(square(sums.magnitude_radps[0]) + square(sums.magnitude_radps[1])) / sums.weight;
}

/// C' S C, for the covariance S of the sums.
MotionMatrix gradient_covariance(const CameraIntegral& integral, const ProjectionCovariance& covariance) {
  MotionMatrix total = MotionMatrix::Zero();
  for (int component = 0; component < 2; ++component) {
    for (int function = 0; function < integral.functions(); ++function) {
      Motion mixed = Motion::Zero();
      for (int other = 0; other < integral.functions(); ++other) {
        mixed += covariance[function][other] * integral.row(component, other);
      }
      total.noalias() += integral.row(component, function) * mixed.transpose();
    }
  }
  return total;
}

}  // namespace

CameraIntegral::CameraIntegral(const Camera& camera, int degree, RayWeights weights)
    : camera_(&camera), basis_(*camera.model.rays, degree, weights), axis_(Vector3d::Zero()) {
  const RayTable& rays = *camera.model.rays;
  if (rays.count > kProbeRays) {
    RayTable few = thinned(rays);
    HarmonicBasis basis(few, degree, weights);
    if (basis.functions() == functions()) probe_ = Probe{std::move(few), std::move(basis)};
  }
  for (int axis = 0; axis < 3; ++axis) {
    tangents_by_up_axis_[axis] =
        sum_tangents(camera.rays, {}, basis_.arrays(), to_floats(Vector3d::Unit(axis)), -2);
  }

  const auto bearing = [&](std::size_t ray) {
    return Vector3d(rays.bearing[0][ray], rays.bearing[1][ray], rays.bearing[2][ray]);
  };
  for (std::size_t ray = 0; ray < rays.count; ++ray) axis_ += bearing(ray);
  axis_.normalize();
  double least_cosine = 1;
  for (std::size_t ray = 0; ray < rays.count; ++ray)
    least_cosine = std::min(least_cosine, axis_.dot(bearing(ray)));
  least_dip_ = least_cosine > 0 ? std::sqrt(1 - square(least_cosine)) : kInfinity;
}

bool CameraIntegral::integrate(const Frame& frame, const Vector3d& up) {
  if (frame.field == nullptr) return false;
  flow_ = camera_->arrays_of(*frame.field);
  variance_factor_ = frame.variance_factor;
  sums_ = sum_flow(camera_->rays, flow_, basis_.arrays());
  if (!(sums_.weight > 0)) return false;

  const bool complete = sums_.weight == static_cast<double>(camera_->rays.count);
  if (complete && complete_ && up == up_) return true;
  complete_ = complete;
  up_ = up;
  set_rows(complete && -up.dot(axis_) > least_dip_
               ? tangents_below_horizon()
               : sum_tangents(camera_->rays, flow_, basis_.arrays(), to_floats(up), 0));
  return true;
}

/// With no ray missing or above the horizon, the sums are linear in `up` and need no pass over the rays.
TangentSums CameraIntegral::tangents_below_horizon() const {
  TangentSums tangents{tangents_by_up_axis_[0].plain, {}};
  for (int axis = 0; axis < 3; ++axis) {
    for (int function = 0; function < functions(); ++function) {
      for (int column = 0; column < 5; ++column) {
        tangents.by_nearness[function][column] +=
            up_[axis] * tangents_by_up_axis_[axis].by_nearness[function][column];
      }
    }
  }
  return tangents;
}

void CameraIntegral::set_rows(const TangentSums& tangents) {
  information_.setZero();
  for (int function = 0; function < functions(); ++function) {
    const std::array<double, 5>& near = tangents.by_nearness[function];
    const std::array<double, 5>& plain = tangents.plain[function];
    rows_[0][function] = Motion{{-near[0], -near[1], 0, plain[2], plain[3], plain[4]}};
    rows_[1][function] = Motion{{-near[2], -near[3], -near[4], -plain[0], -plain[1], 0}};
    for (const auto& rows : rows_) information_.noalias() += rows[function] * rows[function].transpose();
  }
}

const ProjectionCovariance& CameraIntegral::covariance_at(const Motion& motion) {
  const PlaneFlow model = camera_->plane_flow(up_, motion, variance_factor_);
  if (complete_ && probe_) {
    sum_noise(arrays_of(probe_->rays), {}, probe_->basis.arrays(), model, covariance_);
  } else {
    sum_noise(camera_->rays, flow_, basis_.arrays(), model, covariance_);
  }
  return covariance_;
}

double CameraIntegral::rough_variance(double pooled_flow_radps) const {
  constexpr std::size_t kManyRays = 32;
  const double flow_radps = camera_->rays.count >= kManyRays ? mean_flow_radps(sums_) : pooled_flow_radps;
  const PlaneFlow noise = camera_->plane_flow(up_, pooled_flow_radps * Motion::Unit(3), variance_factor_);
  return (noise.fixed_variance + noise.proportional_variance * square(flow_radps)) * sums_.weight /
         static_cast<double>(camera_->rays.count);
}

std::optional<MotionFit> fit_integrals(std::span<const IntegralTerm> terms, ReliefWatch* relief) {
  double pooled_radps = 0;
  for (const IntegralTerm& term : terms) {
    pooled_radps += mean_flow_radps(term.integral->sums()) / static_cast<double>(terms.size());
  }
  MotionMatrix information = MotionMatrix::Zero();
  Motion gradient = Motion::Zero();
  for (const IntegralTerm& term : terms) {
    const CameraIntegral& integral = *term.integral;
    Motion own = Motion::Zero();
    for (int component = 0; component < 2; ++component) {
      for (int function = 0; function < integral.functions(); ++function) {
        own += integral.sums().projections[component][function] * integral.row(component, function);
      }
    }
    const MotionMatrix back = term.camera_from_unknowns.transpose() / integral.rough_variance(pooled_radps);
    information += back * integral.information() * term.camera_from_unknowns;
    gradient += back * own;
  }
  const std::optional<SmallMatrix> inverse = invert_information(information, kLeastIntegralPivot);
  if (!inverse) return std::nullopt;
  const MotionMatrix gain = *inverse;
  const Motion motion = gain * gradient;

  MotionMatrix spread = MotionMatrix::Zero();
  double misfit = 0;
  double signal = 0;
  int freedom = -6;
  for (const IntegralTerm& term : terms) {
    CameraIntegral& integral = *term.integral;
    const Motion own = term.camera_from_unknowns * motion;
    const ProjectionCovariance& covariance = integral.covariance_at(own);
    const MotionMatrix back = term.camera_from_unknowns.transpose() / integral.rough_variance(pooled_radps);
    spread += back * gradient_covariance(integral, covariance) * back.transpose();
    double expected = 0;
    for (int function = 0; function < integral.functions(); ++function) {
      expected += covariance[function][function] / integral.functions();
    }
    const double whitening = expected > 0 ? 1 / std::sqrt(expected) : 0;
    for (int function = 0; function < integral.functions(); ++function) {
      for (int component = 0; component < 2; ++component) {
        const double left = whitening * (integral.sums().projections[component][function] -
                                         integral.row(component, function).dot(own));
        misfit += square(left);
        if (relief != nullptr) relief->residual(term.camera, component, function) = left;
      }
    }
    signal +=
        square(whitening) * own.head<3>().dot(integral.information().topLeftCorner<3, 3>() * own.head<3>());
    freedom += 2 * integral.functions();
  }
  // What the sums leave unexplained is smooth across the image, as the errors from relief are.
  const double inflation = inflation_for(misfit / freedom, freedom);
  const MotionMatrix nominal = gain * spread * gain;
  MotionFit fit{motion, inflation * nominal, inflation};
  if (relief == nullptr || freedom < 1) return fit;

  relief->learn(signal, (terms[0].camera_from_unknowns * motion).head<3>());
  if (relief->variance() == 0) return fit;
  fit.relief_covariance = square(kAbsorbedShape) * signal / freedom * nominal;
  for (const IntegralTerm& term : terms) {
    // A patch of ground that is nearer as a whole makes its camera seem faster.
    const Motion faster =
        term.integral->information().leftCols<3>() * (term.camera_from_unknowns * motion).head<3>();
    const Motion change =
        gain * (term.camera_from_unknowns.transpose() * faster) / term.integral->rough_variance(pooled_radps);
    fit.relief_covariance += square(kPatchOffset) * change * change.transpose();
  }
  fit.relief_covariance *= relief->variance();
  return fit;
}

void declare_degree(Parameters& parameters, int& degree) {
  parameters.integer("degree", degree, "Highest degree of the spherical harmonics.", {1, kMaxDegree});
}

}  // namespace lobula::wide_field
