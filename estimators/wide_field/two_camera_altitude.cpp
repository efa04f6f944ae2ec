#include "lobula/estimators/wide_field/bound.hpp"
#include "lobula/estimators/wide_field/instant_estimator.hpp"
#include "lobula/estimators/wide_field/integration.hpp"
#include "lobula/estimators/wide_field/statistics.hpp"

namespace lobula {
namespace wide_field {
namespace {

/// The camera nearest the body origin, of those with rays enough for six unknowns.
std::size_t central_camera(std::span<const Camera> cameras) {
  const auto rank = [](const Camera& camera) {
    return std::pair(camera.rays.count < 4, camera.position_m.norm());
  };
  return std::min_element(cameras.begin(), cameras.end(),
                          [&](const Camera& left, const Camera& right) { return rank(left) < rank(right); }) -
         cameras.begin();
}

/// The paper's eq. 19, summed over an offset camera's rays: slope * clearance = offset, for each flow
/// component. The clearance is the central camera's.
struct OffsetEquation {
  CameraIntegral* integral;
  Vector3d baseline_m;
  Vector2d slope;
  Vector2d offset;
};

class TwoCameraAltitude final : public InstantEstimator {
 public:
  TwoCameraAltitude(const TwoCameraAltitudeOptions& options, const EstimatorContext& context)
      : InstantEstimator(context, {.least_cameras = 2,
                                   .attitude = options.attitude,
                                   .max_height_sigma_fraction = options.max_height_sigma_fraction,
                                   .degree = options.degree,
                                   .channels = {{"height_azimuth_m", "m", 1, Quantity::height},
                                                {"height_elevation_m", "m", 1, Quantity::height}}}),
        central_(central_camera(cameras())),
        min_component_ratio_(options.min_component_ratio) {
    integrals_.reserve(cameras().size());
    equations_.reserve(cameras().size());
    for (std::size_t index = 0; index < cameras().size(); ++index) {
      integrals_.emplace_back(cameras()[index], index == central_ ? options.degree : 0,
                              index == central_ ? RayWeights::solid_angle : RayWeights::equal);
    }
  }

 private:
  Solution solve(const Instant& instant, std::span<double> channels) override {
    const Vector3d up = instant.up();
    const Vector3d& central_m = cameras()[central_].position_m;
    if (!integrals_[central_].integrate(instant.frames[central_], up)) {
      return Solution::failure(Status::no_measurement, "the central camera has no usable flow");
    }
    const IntegralTerm term{central_, &integrals_[central_], MotionMatrix::Identity()};
    std::optional<MotionFit> fit = fit_integrals({&term, 1}, instant.relief);
    if (!fit) return Solution::undetermined();

    std::string_view hidden = why_height_is_hidden(cameras(), instant.frames, central_m, up, fit->motion,
                                                   fit->covariance / fit->inflation);
    fit->covariance += fit->relief_covariance;
    const Vector2d magnitude = collect_equations(instant, fit->motion);
    if (hidden.empty() && equations_.empty()) hidden = "no offset camera has usable flow";
    if (!hidden.empty()) return Solution::rate_alone(hidden, fit->motion, fit->covariance);

    // Several offset cameras are pooled by least squares; with one, this is offset / slope.
    Vector2d power = Vector2d::Zero();
    Vector2d product = Vector2d::Zero();
    for (const OffsetEquation& equation : equations_) {
      power += equation.slope.cwiseAbs2();
      product += equation.slope.cwiseProduct(equation.offset);
    }
    Vector2d gain = Vector2d::Zero();
    int used = 0;
    for (int component = 0; component < 2; ++component) {
      channels[component] = product[component] / power[component] - up.dot(central_m);
      if (magnitude[component] < min_component_ratio_ * magnitude[1 - component]) continue;
      gain[component] = 1 / power[component];
      ++used;
    }
    gain /= used;
    Solution solution{estimate_from(*fit, gain.dot(product), gain, instant), fit->inflation};

    // Outliers can lift a useless component past the rule. First-order errors miss that; disagreement shows
    // it.
    Estimate& estimate = solution.estimate;
    const double disagreement = used == 2 ? square((channels[0] - channels[1]) / 2) : 0;
    if (disagreement > 9 * estimate.height_variance) {
      solution.inflation *= 1 + disagreement / estimate.height_variance;
      estimate.height_variance += disagreement;
      estimate.velocity_covariance +=
          disagreement * fit->motion.head<3>() * fit->motion.head<3>().transpose();
    }
    return solution;
  }

  /// Returns the summed magnitude of each flow component.
  Vector2d collect_equations(const Instant& instant, const Motion& motion) {
    Vector2d magnitude = Vector2d::Zero();
    equations_.clear();
    for (std::size_t index = 0; index < integrals_.size(); ++index) {
      CameraIntegral& integral = integrals_[index];
      if (index == central_ || !integral.integrate(instant.frames[index], instant.up())) continue;
      OffsetEquation equation{&integral, cameras()[index].position_m - cameras()[central_].position_m,
                              Vector2d::Zero(), Vector2d::Zero()};
      for (int component = 0; component < 2; ++component) {
        const Motion& row = integral.row(component, 0);
        const double translation =
            integral.sums().projections[component][0] - row.tail<3>().dot(motion.tail<3>());
        equation.slope[component] = translation - row.head<3>().dot(motion.head<3>());
        equation.offset[component] = row.head<3>().dot(motion.tail<3>().cross(equation.baseline_m)) -
                                     translation * instant.up().dot(equation.baseline_m);
        magnitude[component] += integral.sums().magnitude_radps[component];
      }
      equations_.push_back(equation);
    }
    return magnitude;
  }

  /// Carries the central camera's errors and the offset cameras' noise and relief through to first order.
  Estimate estimate_from(const MotionFit& fit, double clearance_m, const Vector2d& gain,
                         const Instant& instant) {
    const Vector3d up = instant.up();
    const Vector3d scaled_velocity = fit.motion.head<3>();
    const Vector3d rate_radps = fit.motion.tail<3>();
    Motion clearance_by_motion = Motion::Zero();
    double own_variance = 0;
    for (const OffsetEquation& equation : equations_) {
      const double offset_clearance_m = clearance_m + up.dot(equation.baseline_m);
      Motion seen = fit.motion;
      seen.head<3>() =
          (clearance_m * scaled_velocity + rate_radps.cross(equation.baseline_m)) / offset_clearance_m;
      const double sum_variance = fit.inflation * equation.integral->covariance_at(seen)[0][0];
      double by_patch_offset_m = 0;
      for (int component = 0; component < 2; ++component) {
        const Motion& row = equation.integral->row(component, 0);
        const double share = gain[component] * equation.slope[component];
        clearance_by_motion.head<3>() += share * clearance_m * row.head<3>();
        clearance_by_motion.tail<3>() +=
            share * (offset_clearance_m * row.tail<3>() + equation.baseline_m.cross(row.head<3>()));
        own_variance += square(share * offset_clearance_m) * sum_variance;
        by_patch_offset_m += share * offset_clearance_m * row.head<3>().dot(seen.head<3>());
      }
      own_variance += square(kPatchOffset * by_patch_offset_m) * instant.relief_variance();
    }

    const Vector3d& central_m = cameras()[central_].position_m;
    Eigen::Matrix<double, 3, 6> velocity_by_motion;
    velocity_by_motion << clearance_m * Matrix3d::Identity(), cross_matrix(central_m);
    velocity_by_motion += scaled_velocity * clearance_by_motion.transpose();

    Estimate estimate;
    estimate.status = Status::ok;
    estimate.height_m = clearance_m - up.dot(central_m);
    estimate.height_variance = clearance_by_motion.dot(fit.covariance * clearance_by_motion) + own_variance;
    estimate.velocity_body_mps = clearance_m * scaled_velocity - rate_radps.cross(central_m);
    estimate.velocity_covariance = velocity_by_motion * fit.covariance * velocity_by_motion.transpose() +
                                   own_variance * scaled_velocity * scaled_velocity.transpose();
    estimate.angular_rate_radps = rate_radps;
    estimate.angular_rate_covariance = fit.covariance.bottomRightCorner<3, 3>();
    return estimate;
  }

  std::size_t central_;
  double min_component_ratio_;
  std::vector<CameraIntegral> integrals_;
  std::vector<OffsetEquation> equations_;
};

}  // namespace
}  // namespace wide_field

void TwoCameraAltitudeOptions::declare(Parameters& parameters) {
  wide_field::declare_attitude_aid(parameters, attitude);
  wide_field::declare_degree(parameters, degree);
  parameters.number("min_component_ratio", min_component_ratio,
                    "A flow component is left out if its mean magnitude is under this part of the other's.",
                    kFraction);
  wide_field::declare_height_limit(parameters, max_height_sigma_fraction);
}

std::unique_ptr<Estimator> TwoCameraAltitudeOptions::make(const EstimatorContext& context) const {
  return std::make_unique<wide_field::TwoCameraAltitude>(*this, context);
}

std::unique_ptr<ErrorBound> TwoCameraAltitudeOptions::make_bound(const EstimatorContext& context) const {
  return wide_field::make_instant_bound(context, wide_field::Unknowns::height, max_height_sigma_fraction);
}

}  // namespace lobula
