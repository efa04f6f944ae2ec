#include "lobula/estimators/inertial/bound.hpp"

#include <algorithm>
#include <cmath>

#include "lobula/estimators/core/truth.hpp"
#include "lobula/estimators/inertial/flow_model.hpp"
#include "lobula/estimators/inertial/range_model.hpp"
#include "lobula/estimators/inertial/readout.hpp"
#include "lobula/estimators/inertial/sensors.hpp"

namespace lobula {
namespace inertial {
namespace {

constexpr double kShortestStepS = 0.019;  // Faster truth is thinned, and its samples are weighed to match.
// Exact sensors would make the covariance singular.
constexpr double kExactFlowRadps = 1e-4;
constexpr double kExactRangeM = 1e-4;

/// The covariance of a Kalman filter that is linearised at the truth, which is the bound. Two of them run,
/// half a window apart, and the older one is read.
class InertialBound final : public ErrorBound {
 public:
  InertialBound(const Rig& rig, const SensorChoice& choice, double window_s, double slope_sigma)
      : imu_(*rig.sensors[choice.imu].as<ImuSensor>()),
        imu_rate_hz_(aiding::nominal_rate_hz(rig.sensors[choice.imu])),
        platform_{rig.gravity_mps2, rig.sensors[choice.imu].mount.position_m},
        window_s_(window_s),
        slope_sigma_(slope_sigma) {
    for (const std::size_t index : choice.flow) aids_.push_back(rig.sensors[index]);
    for (const std::size_t index : choice.range) aids_.push_back(rig.sensors[index]);
    for (Sensor& aid : aids_) aid.mount.position_m -= platform_.imu_position_m;
  }

  void add(const TruthState& truth, bool scored) override {
    const Moment moment = moment_of(truth);
    const State& state = moment.state;
    if (!std::isfinite(state.height_m + state.velocity_mps.sum()) || state.height_m <= 0) return;
    if (windows_.empty() || truth.time_s - time_s_ >= kShortestStepS) {
      if (!windows_.empty()) move_to(moment, truth.time_s - time_s_);
      time_s_ = truth.time_s;
      previous_ = state;
      if (windows_.empty() || time_s_ - windows_.back().start_s > window_s_ / 2 - kSameInstantS) open(state);
    }
    if (!scored) return;

    const Kalman& kalman = windows_.front().kalman;
    const double height_variance = kalman.variance(DatumHeight(state, platform_).gradient);
    height_variance_sum_ += height_variance;
    velocity_variance_sum_ += kalman.covariance.diagonal().segment<3>(kVelocity).sum();
    observable_ |= height_variance < square(truth.height_m / 2);
    ++scored_;
  }

  Result result() const override {
    if (scored_ == 0) return {};
    if (!observable_) return {kInfinity, kInfinity};
    return {std::sqrt(height_variance_sum_ / scored_), std::sqrt(velocity_variance_sum_ / scored_)};
  }

 private:
  struct Window {
    double start_s;
    Kalman kalman;
  };

  Moment moment_of(const TruthState& truth) const {
    Moment moment{.state = {}, .rate_radps = truth.angular_rate_radps};
    State& state = moment.state;
    state.world_from_body = truth.world_from_body;
    state.velocity_mps = truth.world_from_body *
                         (truth.velocity_body_mps + truth.angular_rate_radps.cross(platform_.imu_position_m));
    if (truth.ground_slope.allFinite()) state.slope = truth.ground_slope;
    state.height_m = truth.height_m;
    state.height_m = state.height_of(platform_.imu_position_m);
    return moment;
  }

  void open(const State& state) {
    // So wide that a known speed does not give the height away.
    const double speed_sigma_mps = 30 * (1 + state.velocity_mps.norm());
    const Prior prior{speed_sigma_mps, speed_sigma_mps, state.height_m, slope_sigma_, 1};
    if (windows_.size() == 2) windows_.erase(windows_.begin());
    windows_.push_back({time_s_, Kalman(kSharedStates)});
    set_prior(windows_.back().kalman.covariance, state, prior, imu_);
  }

  void move_to(const Moment& moment, double duration_s) {
    State midway = moment.state;
    midway.velocity_mps = (previous_.velocity_mps + midway.velocity_mps) / 2;
    midway.world_from_body = previous_.world_from_body.slerp(0.5, midway.world_from_body);
    const ErrorMap map = transition(midway, duration_s, platform_.gravity_mps2);
    for (Window& window : windows_) {
      map.transform(window.kalman.covariance);
      add_diffusion(window.kalman.covariance, midway, Diffusion::of(imu_, imu_rate_hz_), duration_s);
    }
    for (const Sensor& aid : aids_) {
      Measurement measurement = expected(aid, moment);
      const double samples = aiding::nominal_rate_hz(aid) * duration_s;
      for (int row = 0; row < measurement.count; ++row) measurement.rows[row].variance /= samples;
      measurement.rate_variance = square(imu_.gyro_sigma_radps) / (imu_rate_hz_ * duration_s);
      for (Window& window : windows_) window.kalman.accept(window.kalman.compare(measurement));
    }
  }

  static Measurement expected(const Sensor& aid, const Moment& moment) {
    if (const auto* flow = aid.as<FlowSensor>()) {
      return expect_flow(*flow, aid.mount.position_m, moment, kExactFlowRadps);
    }
    Measurement measurement;
    const RangeSensor& range = *aid.as<RangeSensor>();
    const std::optional<RangeRay> ray = RangeRay::of(range, aid.mount, moment.state);
    const double range_m = ray ? ray->range_m(moment.state, 0) : kNan;
    if (range_m >= range.min_range_m && range_m <= range.max_range_m) {
      measurement.add_row(ray->gradient(range_m), 0, square(std::max(range.sigma_m, kExactRangeM)));
    }
    return measurement;
  }

  ImuSensor imu_;
  double imu_rate_hz_;
  Platform platform_;
  double window_s_;
  double slope_sigma_;
  std::vector<Sensor> aids_;  ///< Their mounts are given from the IMU.
  std::vector<Window> windows_;
  double time_s_ = 0;
  State previous_;
  double height_variance_sum_ = 0;
  double velocity_variance_sum_ = 0;
  double scored_ = 0;
  bool observable_ = false;
};

}  // namespace
}  // namespace inertial

std::unique_ptr<ErrorBound> make_inertial_bound(const EstimatorContext& context, double window_s,
                                                double slope_sigma) {
  return std::make_unique<inertial::InertialBound>(context.rig, inertial::SensorChoice(context), window_s,
                                                   slope_sigma);
}

}  // namespace lobula
