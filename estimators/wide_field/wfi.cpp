#include "lobula/estimators/wide_field/bound.hpp"
#include "lobula/estimators/wide_field/instant_estimator.hpp"
#include "lobula/estimators/wide_field/integration.hpp"

namespace lobula {
namespace wide_field {
namespace {

class Wfi final : public InstantEstimator {
 public:
  Wfi(const WfiOptions& options, const EstimatorContext& context)
      : InstantEstimator(
            context,
            {.attitude = options.attitude, .height_aid = &options.height, .degree = options.degree}) {
    integrals_.reserve(cameras().size());
    terms_.reserve(cameras().size());
    for (const Camera& camera : cameras())
      integrals_.emplace_back(camera, options.degree, RayWeights::solid_angle);
  }

 private:
  Solution solve(const Instant& instant, std::span<double> /*channels*/) override {
    const Vector3d up = instant.up();
    const AidedHeight& height = instant.height;
    terms_.clear();
    for (std::size_t index = 0; index < integrals_.size(); ++index) {
      const Vector3d& position_m = cameras()[index].position_m;
      const double clearance_m = height.height_m + up.dot(position_m);
      if (!(clearance_m > 0)) {
        return Solution::failure(Status::degraded, "the height aid puts a camera under the ground");
      }
      if (!integrals_[index].integrate(instant.frames[index], up)) continue;
      MotionMatrix camera_from_body = MotionMatrix::Identity();
      camera_from_body.topRows<3>() << Matrix3d::Identity() / clearance_m,
          -cross_matrix(position_m) / clearance_m;
      terms_.push_back({index, &integrals_[index], camera_from_body});
    }
    if (terms_.empty()) return Solution::without_flow();
    const std::optional<MotionFit> fit = fit_integrals(terms_, instant.relief);
    if (!fit) return Solution::undetermined();

    Estimate estimate;
    estimate.status = Status::ok;
    estimate.height_m = height.height_m;
    estimate.velocity_body_mps = fit->motion.head<3>();
    estimate.angular_rate_radps = fit->motion.tail<3>();
    const MotionMatrix covariance = fit->covariance + fit->relief_covariance;
    estimate.velocity_covariance = covariance.topLeftCorner<3, 3>();
    estimate.angular_rate_covariance = covariance.bottomRightCorner<3, 3>();

    // The velocity scales with the height aid, which is noisy, may be a little old, and is to
    // other ground than the cameras see.
    const double height_variance = height.variance +
                                   square(up.dot(estimate.velocity_body_mps) * height.age_s) +
                                   square(kOffsetBelow * height.height_m) * instant.relief_variance();
    const Vector3d per_metre = (terms_[0].camera_from_unknowns * fit->motion).head<3>();
    estimate.velocity_covariance += height_variance * per_metre * per_metre.transpose();
    return {estimate, fit->inflation};
  }

  std::vector<CameraIntegral> integrals_;
  std::vector<IntegralTerm> terms_;
};

}  // namespace
}  // namespace wide_field

void WfiOptions::declare(Parameters& parameters) {
  parameters.text("height", height,
                  "Source of height: truth, a range sensor's name or a number of metres; auto takes a range "
                  "sensor, else truth.");
  wide_field::declare_attitude_aid(parameters, attitude);
  wide_field::declare_degree(parameters, degree);
}

std::unique_ptr<Estimator> WfiOptions::make(const EstimatorContext& context) const {
  return std::make_unique<wide_field::Wfi>(*this, context);
}

std::unique_ptr<ErrorBound> WfiOptions::make_bound(const EstimatorContext& context) const {
  return wide_field::make_instant_bound(context, wide_field::Unknowns::motion, kInfinity);
}

}  // namespace lobula
