#include "lobula/estimators/wide_field/instant_estimator.hpp"

namespace lobula::wide_field {
namespace {

EstimatorPorts ports_of(std::span<const Camera> cameras, bool finds_height, std::vector<Channel> channels) {
  EstimatorPorts ports;
  for (const Camera& camera : cameras) ports.sensors.push_back(camera.sensor);
  ports.quantities = {Quantity::velocity, Quantity::angular_rate};
  if (finds_height) ports.quantities.insert(Quantity::height);
  ports.channels = std::move(channels);
  return ports;
}

void add_spread(const Vector3d& change, Matrix3d& covariance) {
  if (change.allFinite()) covariance += change * change.transpose();
}

}  // namespace

InstantEstimator::Solution InstantEstimator::Solution::failure(Status status, std::string_view reason) {
  Solution solution;
  solution.estimate.status = status;
  solution.estimate.reason = reason;
  return solution;
}

InstantEstimator::Solution InstantEstimator::Solution::without_flow() {
  return failure(Status::no_measurement, "no ray has usable flow");
}

InstantEstimator::Solution InstantEstimator::Solution::undetermined() {
  return failure(Status::unobservable,
                 "too few rays see the ground, or in too narrow a field, to tell velocity from rotation");
}

InstantEstimator::Solution InstantEstimator::Solution::rate_alone(std::string_view reason,
                                                                  const Motion& motion,
                                                                  const MotionMatrix& covariance) {
  Solution solution = failure(Status::unobservable, reason);
  solution.estimate.observed = {Quantity::angular_rate};
  solution.estimate.angular_rate_radps = motion.tail<3>();
  solution.estimate.angular_rate_covariance = covariance.bottomRightCorner<3, 3>();
  return solution;
}

InstantEstimator::InstantEstimator(const EstimatorContext& context, const Setup& setup)
    : cameras_(cameras_of(context, setup.least_cameras)),
      aligner_(cameras_),
      ports_(ports_of(cameras_, setup.height_aid == nullptr, setup.channels)),
      aids_(context, setup.attitude, setup.height_aid, aligner_.lag_s(), ports_),
      port_filter_(context.rig, ports_),
      relief_(cameras_.size(), (setup.degree + 1) * (setup.degree + 1)),
      max_height_sigma_fraction_(setup.max_height_sigma_fraction) {
  for (const Channel& channel : ports_.channels) channels_.resize(channels_.size() + channel.width);
}

const Estimate* InstantEstimator::step(std::span<const Sample> samples) {
  for (const Sample& sample : samples) {
    if (port_filter_.accepts(sample)) aids_.add(sample);
  }
  if (!aligner_.add(samples, port_filter_)) return nullptr;
  std::fill(channels_.begin(), channels_.end(), kNan);
  estimate_ = solve_instant(aligner_.time_s()).estimate;
  estimate_.time_s = aligner_.time_s();
  estimate_.channels = channels_;
  if (estimate_.valid()) estimate_.observed = ports_.quantities;
  return &estimate_;
}

InstantEstimator::Solution InstantEstimator::solve_instant(double time_s) {
  const std::optional<Attitude> attitude = aids_.attitude_at(time_s);
  if (!attitude) return Solution::failure(Status::no_measurement, "the attitude aid gives no reading");
  const bool finds_height = ports_.quantities.contains(Quantity::height);
  const std::optional<AidedHeight> height = finds_height ? AidedHeight{} : aids_.height_at(time_s);
  if (!height) return Solution::failure(Status::no_measurement, "the height aid gives no reading");

  relief_.begin(time_s);
  const Instant instant{aligner_.frames(), attitude->world_from_body.toRotationMatrix(), *height, &relief_};
  constexpr double kNegligibleTiltRad = 1e-6;
  const double tilt_sigma_rad = std::sqrt(attitude->tilt_variance);
  Solution solution = tilt_sigma_rad > kNegligibleTiltRad ? solve_with_tilt_error(instant, tilt_sigma_rad)
                                                          : solve(instant, channels_);
  if (relief_.variance() > 0) {
    const double level_mps = instant.up().cross(solution.estimate.velocity_body_mps).norm();
    add_spread(kUnseenSlope * std::sqrt(relief_.variance()) * level_mps * instant.up(),
               solution.estimate.velocity_covariance);
  }
  if (finds_height && solution.estimate.valid()) {
    recent_height_.review(time_s, instant.up(), solution.inflation, relief_.variance() > 0,
                          solution.estimate);
    solution.estimate.height_variance +=
        square(kOffsetBelow * solution.estimate.height_m) * relief_.variance();
    judge_height(time_s, solution);
  }
  return solution;
}

/// Solves again with the vertical off by one standard deviation each way, and adds what that changes.
InstantEstimator::Solution InstantEstimator::solve_with_tilt_error(const Instant& instant,
                                                                   double tilt_sigma_rad) {
  std::array<Estimate, 2> tilted;
  for (int axis = 0; axis < 2; ++axis) {
    const Matrix3d world_from_body =
        from_rotation_vector(tilt_sigma_rad * Vector3d::Unit(axis)) * instant.world_from_body;
    tilted[axis] = solve({instant.frames, world_from_body, instant.height}, channels_).estimate;
  }
  std::fill(channels_.begin(), channels_.end(), kNan);
  Solution solution = solve(instant, channels_);
  Estimate& estimate = solution.estimate;
  for (const Estimate& other : tilted) {
    estimate.height_variance += square(other.height_m - estimate.height_m);
    add_spread(other.velocity_body_mps - estimate.velocity_body_mps, estimate.velocity_covariance);
    add_spread(other.angular_rate_radps - estimate.angular_rate_radps, estimate.angular_rate_covariance);
  }
  return solution;
}

void InstantEstimator::judge_height(double time_s, Solution& solution) {
  // Over relief, a height that dips under the limit for a moment is more likely too low than good.
  constexpr double kProbationS = 3;
  Estimate& estimate = solution.estimate;
  const double limit = square(max_height_sigma_fraction_ * estimate.height_m);
  const bool precise = estimate.height_m > 0 && estimate.height_variance <= limit;
  if (!precise && relief_.variance() > 0) misfit_s_ = time_s;
  const bool misfits = time_s - misfit_s_ < kProbationS;
  if (precise && !misfits) return;
  estimate.observed = {Quantity::angular_rate};
  if (misfits || estimate.height_variance / solution.inflation <= limit) {
    estimate.status = Status::degraded;
    estimate.reason = "the flow does not fit a plane below the cameras";
  } else {
    estimate.status = Status::unobservable;
    estimate.reason = "the cameras are too close together for this height, motion and noise";
  }
}

void declare_height_limit(Parameters& parameters, double& max_height_sigma_fraction) {
  parameters.number("max_height_sigma_fraction", max_height_sigma_fraction,
                    "A height whose standard deviation is a larger part of it than this is not reported.",
                    kPositive);
}

}  // namespace lobula::wide_field
