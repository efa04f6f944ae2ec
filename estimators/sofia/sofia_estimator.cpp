#include <cmath>
#include <utility>

#include "lobula/estimators/aiding/flow_rays.hpp"
#include "lobula/estimators/aiding/gyro_history.hpp"
#include "lobula/estimators/aiding/port_filter.hpp"
#include "lobula/estimators/inertial/bound.hpp"
#include "lobula/estimators/micro/sofia.hpp"
#include "lobula/estimators/sofia/filter.hpp"
#include "lobula/estimators/sofia/origin.hpp"
#include "lobula/estimators/sofia/scale_check.hpp"

namespace lobula {
namespace {

/// How long the filter may refuse all flow, or be grossly at odds with it, before it is started again.
constexpr double kMostBlindS = 2;
constexpr double kMostMisfitS = 8;
/// How far above the first guess the height may come out within the first seconds.
constexpr double kSettlingS = 4;
constexpr double kPoorGuessRatio = 3;
constexpr double kWildGuessRatio = 20;

template <class T>
micro::Vector3<T> to_micro(const Vector3d& vector) {
  return {T(vector.x()), T(vector.y()), T(vector.z())};
}

template <class T>
Vector3d from_micro(const micro::Vector3<T>& vector) {
  return {vector.x, vector.y, vector.z};
}

void set_status(micro::SofiaStatus status, Estimate& estimate) {
  struct Meaning {
    Status status;
    std::string_view reason;
  };
  constexpr std::array<Meaning, 5> kMeanings{
      {{Status::ok, ""},
       {Status::initialising, "the height is still too uncertain"},
       {Status::unobservable, "without vertical oscillation, flow gives only speed over height"},
       {Status::no_measurement, "no opposite pair of chips gives flow"},
       {Status::no_measurement, "the imu has fallen silent"}}};
  estimate.status = kMeanings[static_cast<std::size_t>(status)].status;
  estimate.reason = kMeanings[static_cast<std::size_t>(status)].reason;
}

double longest_delay_s(const Rig& rig) {
  double delay_s = 0;
  for (const Sensor& sensor : rig.sensors)
    delay_s = std::max(delay_s, sensor.latency_s + 2 / std::max(sensor.rate_hz, 1.0));
  return delay_s;
}

template <class T>
class LocalFilter final : public SofiaFilter<T> {
 public:
  void start(const micro::SofiaConfig<T>& config) override { filter_.emplace(config); }
  void step(const micro::SofiaInput<T>& input) override { filter_->step(input); }
  micro::SofiaOutput<T> output() const override { return filter_->output(); }
  bool can_start_again() const override { return true; }

 private:
  std::optional<micro::Sofia<T>> filter_;
};

/// The filter's clock follows the IMU's timestamps, and flow comes to it with an age.
template <class T>
class SofiaEstimator final : public Estimator {
 public:
  SofiaEstimator(const SofiaOptions& options, const EstimatorContext& context,
                 std::unique_ptr<SofiaFilter<T>> filter = std::make_unique<LocalFilter<T>>())
      : setup_(options, context),
        rig_(context.rig),
        gyro_(rig_.sensors[setup_.imu], longest_delay_s(rig_)),
        flow_check_(rig_, setup_.chips, longest_delay_s(rig_)),
        last_sound_{.position_m = context.start_position_m, .heading_rad = context.start_heading_rad},
        filter_(std::move(filter)) {
    for (const std::optional<std::size_t>& chip : setup_.chips) {
      if (chip) ports_.sensors.push_back(*chip);
    }
    estimate_.time_s = now_s_;
    ports_.sensors.push_back(setup_.imu);
    ports_.quantities = {Quantity::height, Quantity::velocity, Quantity::attitude, Quantity::position,
                         Quantity::distance};
    ports_.channels = {{"translation_radps", "rad/s", 2},
                       {"divergence_radps", "rad/s"},
                       {"flow_integral_rad", "rad"},
                       {"baseline_distance_m", "m", 1, Quantity::distance},
                       {"vertical_accel_bias_mps2", "m/s^2"}};
    port_filter_ = {rig_, ports_};
  }

  const EstimatorPorts& ports() const override { return ports_; }

  const Estimate* step(std::span<const Sample> samples) override {
    for (const Sample& sample : samples) {
      if (const auto* imu = sample.as<ImuSample>(); imu != nullptr && port_filter_.accepts(sample))
        take_imu(sample.time_s, *imu);
    }
    if (!started_) return nullptr;
    for (const Sample& sample : samples) {
      const auto* flow = sample.as<FlowSample>();
      if (flow == nullptr || !port_filter_.accepts(sample)) continue;
      for (std::size_t chip = 0; chip < micro::kChips; ++chip) {
        if (sample.sensor == setup_.chips[chip]) take_flow(chip, sample.time_s, *flow);
      }
    }
    flush();
    if (now_s_ <= estimate_.time_s) return nullptr;
    const double step_s = std::isfinite(estimate_.time_s) ? now_s_ - estimate_.time_s : 0;
    const micro::SofiaOutput<T> output = filter_->output();
    report(output);
    check(output, step_s);
    return &estimate_;
  }

 private:
  void take_imu(double stamp_s, const ImuSample& sample) {
    constexpr double kAbsurd = 1e3;
    const double time_s = stamp_s - sample.interval_s / 2;
    if (!(sample.accel_mps2.norm() + sample.gyro_radps.norm() < kAbsurd) || !(time_s > now_s_)) return;
    if (must_start_) start(time_s);
    if (input_.has_imu) flush();
    const Matrix3d& body_from_imu = rig_.sensors[setup_.imu].mount.body_from_sensor;
    rate_radps_ = body_from_imu * sample.gyro_radps;
    gyro_.add(time_s, {sample.accel_mps2, sample.gyro_radps});
    input_.has_imu = true;
    force_mps2_ = body_from_imu * sample.accel_mps2;
    input_.accel_mps2 = to_micro<T>(force_mps2_);
    input_.gyro_radps = to_micro<T>(rate_radps_);
    move_clock_to(time_s);
  }

  /// Starts the filter from the last sound estimate. What has happened since then is lost.
  void start(double time_s) {
    if (!started_) last_sound_.time_s = time_s;
    origin_ = last_sound_.left_until(time_s);
    micro::SofiaConfig<T> config = setup_.config;
    config.phase_rad += T(2 * kPi * std::fmod(config.frequency_hz * time_s, 1));
    if (started_) {
      config.initial_height_m =
          T(std::clamp(next_guess_m_ + config.centre_m.z, 0.05, 1000.0) - config.centre_m.z);
      config.initial_height_sigma_fraction = micro::SofiaConfig<T>().initial_height_sigma_fraction;
    }
    filter_->start(config);
    world_from_start_ = from_roll_pitch_yaw({0, 0, origin_.heading_rad}).toRotationMatrix();
    last_position_m_ = bend_m_ = Vector3d::Zero();
    lost_s_ = 0;
    flow_check_.restart_path();
    scale_check_ = {};
    started_again_ = std::exchange(started_, true);
    must_start_ = false;
    now_s_ = time_s;
    guess_m_ = config.initial_height_m;
  }

  void take_flow(std::size_t chip, double stamp_s, const FlowSample& sample) {
    constexpr double kAbsurdRadps = 1e3;
    constexpr double kImuPatienceS = 0.3;
    move_clock_to(stamp_s - rig_.sensors[setup_.imu].latency_s - kImuPatienceS);
    const FlowSensor& model = *rig_.sensors[*setup_.chips[chip]].template as<FlowSensor>();
    const Vector2d native(sample.field->x[0], sample.field->y[0]);
    const Vector2d limit = aiding::native_flow_limit(model, kAbsurdRadps);
    if (!(sample.field->quality[0] > 0) || !(native.array().abs() < limit.array()).all()) return;
    const Vector2d flow_radps = native.cwiseQuotient(model.lens->focal_px);

    if (flow_stamp_s_ && *flow_stamp_s_ != stamp_s) flush();
    flow_stamp_s_ = stamp_s;
    input_.chips[chip] = {T(flow_radps.x()), T(flow_radps.y()),
                          T(sample.field->quality[0] * setup_.quality_scale[chip])};
    const std::optional<aiding::MeanRate> rate = gyro_.mean_rate(stamp_s, sample.interval_s);
    const Vector3d rate_radps = rate ? rate->radps : gyro_.before_newest(gyro_.size() - 1).step.gyro_radps;
    input_.flow_gyro_radps = to_micro<T>(rate_radps);
    flow_check_.post(chip, stamp_s - sample.interval_s / 2, flow_radps, rate_radps);
    flow_seen_s_[chip] = now_s_;
    input_.flow_age_s = T(std::clamp(now_s_ - stamp_s + sample.interval_s / 2, -0.5, 0.5));
  }

  void move_clock_to(double time_s) {
    if (time_s <= now_s_) return;
    input_.elapsed_s += T(time_s - now_s_);
    now_s_ = time_s;
  }

  void flush() {
    if (input_.has_imu || flow_stamp_s_ || input_.elapsed_s > 0) filter_->step(input_);
    input_ = {};
    flow_stamp_s_.reset();
  }

  /// Carries the filter's state over its lag to the present, and into the frame of the planned start.
  void report(const micro::SofiaOutput<T>& output) {
    const double lag_s = output.status == micro::SofiaStatus::no_imu ? 0 : output.lag_s;
    const Vector3d up = from_micro(output.up).normalized();
    const double heading_rad = std::atan2(output.heading.y, output.heading.x);
    const Quaterniond level_from_body =
        from_roll_pitch_yaw({std::atan2(up.y(), up.z()), -std::asin(up.x()), 0});
    const Matrix3d world_from_level = world_from_start_ * from_roll_pitch_yaw({0, 0, heading_rad});
    const Quaterniond lagging_from_body = level_from_body * from_rotation_vector(lag_s * rate_radps_);
    const Matrix3d body_from_level = lagging_from_body.conjugate().toRotationMatrix();
    const Vector3d level_mps = from_micro(output.level_velocity_mps);

    Estimate& estimate = estimate_;
    estimate.time_s = now_s_;
    estimate.world_from_body = Quaterniond(world_from_level) * lagging_from_body;
    estimate.attitude_covariance = Vector3d(output.tilt_variance, output.tilt_variance,
                                            output.heading_variance + origin_.heading_variance)
                                       .asDiagonal();
    estimate.angular_rate_radps = rate_radps_;
    estimate.height_m = output.height_m + lag_s * level_mps.z();
    estimate.height_variance = output.height_variance;
    estimate.distance_m = origin_.distance_m + output.distance_m + lag_s * level_mps.x();
    estimate.distance_variance = origin_.distance_variance + output.distance_variance;

    const Vector3d along_ground_mps(level_mps.x(), level_mps.y(), 0);
    Matrix3d level_covariance =
        double{output.scale_variance} * along_ground_mps * along_ground_mps.transpose();
    level_covariance.diagonal() +=
        Vector3d(output.level_velocity_variance, output.level_velocity_variance, output.climb_variance);
    const Matrix3d by_tilt = cross_matrix(level_mps);
    level_covariance += double{output.tilt_variance} * by_tilt * by_tilt.transpose();
    estimate.velocity_body_mps = body_from_level * level_mps;
    estimate.velocity_covariance = body_from_level * level_covariance * body_from_level.transpose();

    report_position(output, lag_s * world_from_level * level_mps);
    const double flow_integral_rad = origin_.flow_integral_rad + output.flow_integral_rad;
    channels_ = {output.cues_radps.x,
                 output.cues_radps.y,
                 output.cues_radps.z,
                 flow_integral_rad,
                 flow_integral_rad * setup_.config.initial_height_m,
                 output.accel_bias_mps2};
    estimate.channels = channels_;

    set_status(output.status, estimate);
    estimate.observed = estimate.valid() ? ports_.quantities : QuantitySet{Quantity::attitude};
    if (output.status == micro::SofiaStatus::no_imu) estimate.observed = {};
    if (!std::isfinite(estimate.velocity_covariance.sum() + estimate.position_m.sum())) {
      estimate.status = Status::diverged;
      estimate.reason = "the filter's numbers overflowed";
      estimate.observed = {};
    }
  }

  void report_position(const micro::SofiaOutput<T>& output, const Vector3d& moved_in_lag_m) {
    const Vector3d position_m = from_micro(output.position_m);
    // A heading error bends every step after it to the side.
    bend_m_ += std::sqrt(output.heading_variance + origin_.heading_variance) *
               Vector3d::UnitZ().cross(position_m - last_position_m_);
    last_position_m_ = position_m;
    Matrix3d covariance = from_micro(output.position_variance).asDiagonal();
    covariance(0, 1) = covariance(1, 0) = output.position_xy_covariance;
    covariance += bend_m_ * bend_m_.transpose();
    estimate_.position_m = origin_.position_m + world_from_start_ * position_m + moved_in_lag_m;
    estimate_.position_covariance =
        origin_.position_covariance + world_from_start_ * covariance * world_from_start_.transpose();
  }

  /// What the filter cannot see by itself: that its model does not fit, or that it is stuck.
  void check(const micro::SofiaOutput<T>& output, double step_s) {
    // A filter that refuses the flow of a whole pair has lost the vertical, and only flow could correct that.
    const auto is_fresh = [&](std::size_t chip) { return now_s_ - flow_seen_s_[chip] < 0.5; };
    const bool refuses =
        output.status == micro::SofiaStatus::no_flow && is_fresh(micro::fore) && is_fresh(micro::aft);
    const bool is_lost = refuses || (estimate_.valid() && flow_check_.misfit_is_gross());
    lost_s_ = is_lost ? lost_s_ + step_s : 0;
    const bool diverged = estimate_.status == Status::diverged;
    if (diverged || lost_s_ > (refuses ? kMostBlindS : kMostMisfitS)) start_again(next_guess_m_);
    if (diverged) return;

    // A filter that has come from far too low a guess understates its error for the first swing or so. From a
    // wild one, it has also learned a false bias.
    const bool is_settling = now_s_ < origin_.time_s + kSettlingS;
    const double rise = is_settling ? estimate_.height_m / guess_m_ : 1;
    if (estimate_.valid() && rise > kPoorGuessRatio) {
      hold_back();
      if (rise > kWildGuessRatio) start_again(estimate_.height_m);
    }

    scale_check_.add_acceleration(from_micro(output.up).dot(force_mps2_) - rig_.gravity_mps2, step_s);
    const std::optional<sofia::FlowCheck::Look> look = flow_check_.review(estimate_);
    const std::optional<double> better_m =
        look ? scale_check_.contradict(*look, estimate_.height_m) : std::nullopt;
    const bool is_sure = estimate_.valid();
    flow_check_.allow_for_misfit(step_s, 2 * setup_.config.max_height_sigma_fraction, estimate_);
    // What made it start again may go on, and the checks need a while to tell.
    if (estimate_.valid() && is_settling && started_again_) hold_back();
    if (is_sure || better_m) keep_as_sound(output);
    if (estimate_.valid()) next_guess_m_ = estimate_.height_m;
    if (better_m) start_again(*better_m);
  }

  void hold_back() {
    set_status(micro::SofiaStatus::converging, estimate_);
    estimate_.observed = {Quantity::attitude};
  }

  void start_again(double guess_m) {
    must_start_ = filter_->can_start_again();
    next_guess_m_ = guess_m;
  }

  void keep_as_sound(const micro::SofiaOutput<T>& output) {
    const Estimate& estimate = estimate_;
    last_sound_ = {estimate.time_s,
                   estimate.velocity_body_mps.norm(),
                   estimate.position_m,
                   estimate.position_covariance,
                   origin_.heading_rad + std::atan2(output.heading.y, output.heading.x),
                   estimate.attitude_covariance(2, 2),
                   estimate.distance_m,
                   estimate.distance_variance,
                   origin_.flow_integral_rad + output.flow_integral_rad};
  }

  SofiaSetup<T> setup_;
  Rig rig_;
  EstimatorPorts ports_;
  aiding::PortFilter port_filter_;
  aiding::GyroHistory gyro_;
  sofia::FlowCheck flow_check_;
  sofia::ScaleCheck scale_check_;
  sofia::Origin last_sound_;
  sofia::Origin origin_;
  double next_guess_m_ = setup_.config.initial_height_m;
  Matrix3d world_from_start_ = Matrix3d::Identity();

  std::unique_ptr<SofiaFilter<T>> filter_;
  bool started_ = false;
  bool started_again_ = false;
  bool must_start_ = true;  ///< At the next IMU sample.
  micro::SofiaInput<T> input_{};
  std::optional<double> flow_stamp_s_;  ///< Of the readings in `input_`.
  double now_s_ = -kInfinity;
  Vector3d rate_radps_ = Vector3d::Zero();
  Vector3d force_mps2_ = Vector3d::Zero();
  std::array<double, micro::kChips> flow_seen_s_{-kInfinity, -kInfinity, -kInfinity, -kInfinity};
  double guess_m_ = 0;  ///< Of this run of the filter.
  double lost_s_ = 0;
  Vector3d last_position_m_ = Vector3d::Zero();
  Vector3d bend_m_ = Vector3d::Zero();
  std::array<double, 6> channels_{};
  Estimate estimate_;
};

}  // namespace

std::unique_ptr<Estimator> SofiaOptions::make(const EstimatorContext& context) const {
  if (precision == Precision::single_precision)
    return std::make_unique<SofiaEstimator<float>>(*this, context);
  return std::make_unique<SofiaEstimator<double>>(*this, context);
}

std::unique_ptr<Estimator> make_sofia_around(std::unique_ptr<SofiaFilter<float>> filter,
                                             const SofiaOptions& options, const EstimatorContext& context) {
  return std::make_unique<SofiaEstimator<float>>(options, context, std::move(filter));
}

std::unique_ptr<ErrorBound> SofiaOptions::make_bound(const EstimatorContext& context) const {
  EstimatorContext used = context;
  used.allowed_sensors = make(context)->ports().sensors;
  return make_inertial_bound(used);
}

}  // namespace lobula
