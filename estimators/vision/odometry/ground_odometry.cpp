#include "lobula/estimators/vision/odometry/ground_odometry.hpp"

#include "lobula/estimators/aiding/port_filter.hpp"
#include "lobula/estimators/aiding/range_model.hpp"
#include "lobula/estimators/core/error.hpp"
#include "lobula/estimators/vision/odometry/clearance.hpp"
#include "lobula/estimators/vision/odometry/dead_reckoning.hpp"
#include "lobula/estimators/vision/odometry/ground_view.hpp"
#include "lobula/estimators/vision/odometry/seen_relief.hpp"

namespace lobula {
namespace vision {
namespace {

constexpr double kSlopeSigma = 0.2;       ///< Of the ground in view.
constexpr double kReliefSigma = 0.05;     ///< The ground's unseen rise per metre travelled.
constexpr double kSharedSigmaPx = 0.003;  ///< The error that all sub-pixel vectors of a frame have in common.
constexpr double kLeastGyroSigmaRadps = 0.003;  ///< No gyro is trusted over the image further than this.
constexpr double kLeastRangeSigmaM = 0.001;
constexpr double kCoastSigmaMps2 = 1;  ///< Manoeuvres while the camera gives nothing.
constexpr double kCoastSigmaRadps = 0.3;
constexpr double kRangePatienceS = 2;

/// The allowed sensor of this kind that looks most steeply down, if any looks down at all.
template <class Model>
std::optional<std::size_t> steepest(const EstimatorContext& context) {
  std::optional<std::size_t> best;
  double steepest_z = -0.1;
  for (const std::size_t index : context.allowed<Model>()) {
    const double z = context.rig.sensors[index].mount.body_from_sensor(2, 2);
    if (z < steepest_z) {
      steepest_z = z;
      best = index;
    }
  }
  return best;
}

struct ChosenSensors {
  explicit ChosenSensors(const EstimatorContext& context) : range(steepest<RangeSensor>(context)) {
    const std::optional<std::size_t> downward = steepest<CameraSensor>(context);
    if (!downward)
      throw ParameterError("", "needs a sensor of type camera that looks down (tilt_deg under 84)");
    camera = *downward;
    const std::vector<std::size_t> imus = context.allowed<ImuSensor>();
    if (!imus.empty()) imu = imus.front();
  }

  std::size_t camera = 0;
  std::optional<std::size_t> imu;
  std::optional<std::size_t> range;
};

double yaw_of(const Quaterniond& attitude) { return roll_pitch_yaw(attitude).z(); }
Quaterniond about_z(double angle_rad) { return from_rotation_vector({0, 0, angle_rad}); }

class GroundOdometry final : public Estimator {
 public:
  GroundOdometry(GroundOdometryOptions options, const EstimatorContext& context)
      : options_(std::move(options)),
        chosen_(context),
        camera_(context.rig.sensors[chosen_.camera]),
        flow_(camera_, options_.front_end),
        view_(camera_),
        turns_(chosen_.imu ? &context.rig.sensors[*chosen_.imu] : nullptr, context.rig.gravity_mps2,
               0.5 + 3 * aiding::period_of(camera_) + camera_.latency_s),
        path_(context.start_position_m, context.start_heading_rad) {
    ports_.sensors = {chosen_.camera};
    ports_.quantities = {Quantity::velocity, Quantity::position, Quantity::distance, Quantity::attitude};
    if (chosen_.imu) {
      ports_.sensors.push_back(*chosen_.imu);
      ports_.quantities.insert(Quantity::angular_rate);
    }
    if (chosen_.range) {
      range_finder_ = context.rig.sensors[*chosen_.range];
      ports_.sensors.push_back(*chosen_.range);
      ports_.quantities.insert(Quantity::height);
    } else if (options_.height_m && !(*options_.height_m + camera_.mount.position_m.z() > 0)) {
      throw ParameterError("height_m", "puts the camera '" + camera_.name + "' under the ground");
    }
    ports_.channels = {{"image_translation_px", "px", 2}, {"inlier_fraction", "1"}, {"quality", "1"}};
    port_filter_ = {context.rig, ports_};
  }

  const EstimatorPorts& ports() const override { return ports_; }

  const Estimate* step(std::span<const Sample> samples) override {
    for (const Sample& sample : samples) {
      if (!port_filter_.accepts(sample)) continue;
      if (const auto* imu = sample.as<ImuSample>()) {
        turns_.add(sample.time_s, *imu);
      } else if (const auto* range = sample.as<RangeSample>()) {
        unused_range_ = Reading{sample.time_s, range->range_m};
        if (started_) use_range();
      }
    }
    const Estimate* result = nullptr;
    for (const Sample& sample : samples) {
      const auto* frame = sample.as<CameraSample>();
      if (frame == nullptr || !port_filter_.accepts(sample)) continue;
      if (const std::optional<double> interval_s = flow_.add(sample.time_s, *frame)) {
        advance(attitudes_over(sample.time_s - *interval_s, sample.time_s));
      } else if (!started_) {
        start(sample.time_s);
      } else {
        continue;
      }
      result = &estimate_;
    }
    return result;
  }

 private:
  struct Reading {
    double time_s;
    double range_m;
  };

  void start(double time_s) {
    started_ = true;
    frame_s_ = measured_s_ = time_s;
    use_range();
    channels_ = {kNan, kNan, 0, 0};
    estimate_.time_s = time_s;
    estimate_.reason = "flow needs two frames";
    estimate_.channels = channels_;
    estimate_.observed = {Quantity::position, Quantity::distance, Quantity::attitude};
    path_.describe(turns_.level_from_body(time_s), turns_.tilt_variance(), estimate_);
  }

  /// Takes the last range reading as a measurement of the camera's height at the last frame.
  void use_range() {
    const std::optional<Reading> reading = std::exchange(unused_range_, std::nullopt);
    if (!reading) return;
    const RangeSensor& model = *range_finder_.as<RangeSensor>();
    if (!aiding::within_reach(model, reading->range_m)) return;
    const Vector3d up = turns_.level_from_body(reading->time_s).conjugate() * Vector3d::UnitZ();
    const double body_m = aiding::clearance_from_range_m(model, range_finder_.mount, up, reading->range_m);
    const double height_m = body_m + velocity_mps_.z() * (frame_s_ - reading->time_s) +
                            (turns_.level_from_body(frame_s_) * camera_.mount.position_m).z();
    clearance_.correct(reading->time_s, height_m, square(std::max(model.sigma_m, kLeastRangeSigmaM)));
    ranged_s_ = reading->time_s;
  }

  FrameAttitudes attitudes_over(double earlier_s, double later_s) const {
    const Quaterniond later = turns_.level_from_body(later_s);
    if (!turns_.covers(earlier_s) || !turns_.covers(later_s))
      return {earlier_s, later_s, later, later, false};
    const Quaterniond later_from_earlier =
        turns_.gyro_from_body(later_s).conjugate() * turns_.gyro_from_body(earlier_s);
    return {earlier_s, later_s, later * later_from_earlier, later, true};
  }

  void advance(const FrameAttitudes& attitudes) {
    const CameraSensor& camera = *camera_.as<CameraSensor>();
    const VectorSet& vectors = view_.redraw(flow_.shift_px(), attitudes, turns_);
    const std::optional<SimilarityFit> fit = fit_similarity(
        vectors, options_.ransac,
        {options_.front_end.sigma_px(camera), options_.allow_slope ? kSlopeSigma / view_.focal_px() : 0});
    channels_ = {kNan, kNan, 0, 0};
    ReliefErrors relief;
    if (fit) {
      relief = relief_.add(vectors, *fit, view_.focal_px(), options_.front_end.sigma_px(camera));
      const Vector2d translation_px = view_.image_translation_px(*fit, attitudes);
      channels_ = {translation_px.x(), translation_px.y(),
                   static_cast<double>(fit->inliers) / static_cast<double>(vectors.size()),
                   std::sqrt(fit->inlier_weight / static_cast<double>(flow_.grid().count()))};
    }

    // NaN without a scale.
    const double height_m = clearance_.known()
                                ? clearance_.height_m()
                                : options_.height_m.value_or(kNan) +
                                      (attitudes.level_from_earlier * camera_.mount.position_m).z();
    const bool scaled = height_m > 0;
    const Stride stride = fit ? measure(*fit, relief, attitudes, scaled ? height_m : 0) : coast(attitudes);
    if (clearance_.known()) {
      const double rise_m = stride.travel_m.z() + lever_m(attitudes, 0).z();
      clearance_.zoom(std::max(1 + rise_m / height_m, 0.5),
                      stride.climb_variance + stride.relief_climb_variance + square(stride.drift_m) +
                          relief.height * square(height_m) +
                          square(kReliefSigma) * stride.travel_m.norm() * height_m / 10);
    }
    path_.add(stride);
    frame_s_ = attitudes.later_s;
    report(stride, attitudes);
    judge(fit.has_value(), scaled, vectors.size(), attitudes);
  }

  /// How far the camera moves about the body's origin, in the earlier frame's level axes.
  Vector3d lever_m(const FrameAttitudes& attitudes, double extra_turn_rad) const {
    const Vector3d& mount_m = camera_.mount.position_m;
    return about_z(extra_turn_rad) * (attitudes.level_from_later * mount_m) -
           attitudes.level_from_earlier * mount_m;
  }

  /// With the camera at c and height h, ground seen at p lies at c + h p / f. So the fit's translation is the
  /// camera's travel over the earlier height, its scale the ratio of the heights, and its rotation the turn
  /// that the gyro missed.
  Stride measure(const SimilarityFit& fit, const ReliefErrors& relief, const FrameAttitudes& attitudes,
                 double height_m) {
    const double interval_s = attitudes.later_s - attitudes.earlier_s;
    const double step_px = options_.front_end.step_px(*camera_.as<CameraSensor>());
    const double shared_px2 = square(kSharedSigmaPx) + square(step_px) / 12;
    const double shared_zoom = shared_px2 / square(kBlockPx * flow_.grid().columns / 2.0);
    const double gyro_variance =
        attitudes.from_gyro ? turns_.rate_variance(interval_s) * square(interval_s) : 0;

    Stride stride;
    stride.turn_variance = fit.rotation_variance + shared_zoom + relief.zoom;
    double trust = 1;
    if (attitudes.from_gyro) {
      trust -= stride.turn_variance /
               (stride.turn_variance + gyro_variance + square(kLeastGyroSigmaRadps * interval_s));
    }
    const double missed_rad = trust * fit.rotation_rad;
    const double earlier_yaw_rad = yaw_of(attitudes.level_from_earlier);
    stride.turn_rad = missed_rad - earlier_yaw_rad;
    stride.turn_variance *= trust;

    const double metres_per_px = height_m / view_.focal_px();
    const Vector3d camera_m(metres_per_px * fit.translation_px.x(), metres_per_px * fit.translation_px.y(),
                            height_m * (fit.scale - 1));
    stride.travel_m =
        about_z(-earlier_yaw_rad - stride.turn_rad / 2) * (camera_m - lever_m(attitudes, missed_rad));
    stride.level_variance = square(metres_per_px) * (fit.translation_variance + shared_px2) +
                            square(height_m) * gyro_variance +
                            camera_.mount.position_m.squaredNorm() * stride.turn_variance;
    stride.climb_variance = square(height_m) * (fit.scale_variance + shared_zoom + gyro_variance / 100);
    stride.relief_level_variance = square(metres_per_px) * relief.translation_px2;
    stride.relief_climb_variance = square(height_m) * relief.zoom;
    stride.relief_turn_variance = square(trust) * relief.zoom;
    stride.relief_strides = view_.focal_px() / std::max(fit.translation_px.norm(), 1.0);
    stride.scale_variance = scale_variance();
    stride.drift_m = height_m * std::sqrt(turns_.bias_variance()) * interval_s;

    velocity_mps_ = stride.travel_m / interval_s;
    turn_radps_ = stride.turn_rad / interval_s;
    measured_s_ = attitudes.later_s;
    return stride;
  }

  /// Goes on as before for a while, and then stands still.
  Stride coast(const FrameAttitudes& attitudes) {
    const double interval_s = attitudes.later_s - attitudes.earlier_s;
    const double blind_s = attitudes.later_s - measured_s_;
    if (blind_s > options_.max_coast_s) {
      velocity_mps_.setZero();
      turn_radps_ = 0;
    }
    Stride stride;
    stride.travel_m = velocity_mps_ * interval_s;
    stride.turn_rad = attitudes.from_gyro ? -yaw_of(attitudes.level_from_earlier) : turn_radps_ * interval_s;
    // The variances add up to those of one error that lasts for the whole gap.
    const double growth_s2 = interval_s * (2 * blind_s - interval_s);
    const double speed_variance = square(kCoastSigmaMps2 * blind_s);
    stride.level_variance = stride.climb_variance = speed_variance * growth_s2;
    stride.turn_variance =
        growth_s2 * (attitudes.from_gyro ? turns_.rate_variance(blind_s)
                                         : square(kCoastSigmaRadps * std::min(blind_s, 1.0)));
    stride.scale_variance = scale_variance();
    return stride;
  }

  double scale_variance() const {
    return clearance_.known() ? clearance_.variance() / square(clearance_.height_m()) : 0;
  }

  /// The mean motion over an interval belongs to its middle, so the whole estimate is for that instant.
  void report(const Stride& stride, const FrameAttitudes& attitudes) {
    const double interval_s = attitudes.later_s - attitudes.earlier_s;
    estimate_.time_s = attitudes.later_s - interval_s / 2;
    const Quaterniond level_from_body = turns_.level_from_body(estimate_.time_s);
    path_.describe(level_from_body, turns_.tilt_variance(), estimate_);

    const Matrix3d body_from_level = level_from_body.conjugate().toRotationMatrix();
    const double level_variance = stride.level_variance + stride.relief_level_variance;
    const Vector3d variances =
        Vector3d(level_variance, level_variance, stride.climb_variance + stride.relief_climb_variance) /
        square(interval_s);
    const Vector3d velocity_mps = body_from_level * velocity_mps_;
    estimate_.velocity_body_mps = velocity_mps;
    estimate_.velocity_covariance =
        body_from_level * variances.asDiagonal() * body_from_level.transpose() +
        (clearance_.known() ? clearance_.doubted_variance() / square(clearance_.height_m()) : 0) *
            velocity_mps * velocity_mps.transpose();
    if (attitudes.from_gyro) {
      const Quaterniond turn = attitudes.level_from_earlier.conjugate() * attitudes.level_from_later;
      estimate_.angular_rate_radps = rotation_vector(turn) / interval_s;
      constexpr double kLeastRateSigmaRadps = 1e-4;
      estimate_.angular_rate_covariance =
          (turns_.rate_variance(interval_s) + square(kLeastRateSigmaRadps)) * Matrix3d::Identity();
    }
    estimate_.height_m = clearance_.height_m() - stride.travel_m.z() / 2 -
                         (attitudes.level_from_later * camera_.mount.position_m).z();
    estimate_.height_variance = clearance_.doubted_variance();
  }

  void judge(bool fitted, bool scaled, std::size_t vectors, const FrameAttitudes& attitudes) {
    estimate_.observed = {Quantity::attitude};
    if (attitudes.from_gyro) estimate_.observed.insert(Quantity::angular_rate);
    if (clearance_.known()) estimate_.observed.insert(Quantity::height);
    if (scaled) {
      estimate_.observed.insert(Quantity::position);
      estimate_.observed.insert(Quantity::distance);
      if (fitted) estimate_.observed.insert(Quantity::velocity);
    }
    std::tie(estimate_.status, estimate_.reason) = [&]() -> std::pair<Status, std::string_view> {
      if (vectors == 0)
        return {Status::no_measurement, "no flow: a blank floor, a key frame or too fast a motion"};
      if (!fitted) return {Status::no_measurement, "too few vectors agree on one motion of the ground"};
      if (!scaled && chosen_.range) return {Status::initialising, "the range sensor has given no reading"};
      if (!scaled) return {Status::unobservable, "scale needs a range sensor or height_m"};
      if (chosen_.imu && !attitudes.from_gyro) return {Status::degraded, "the gyro is silent"};
      if (clearance_.known() &&
          frame_s_ - ranged_s_ > kRangePatienceS + 2 * aiding::period_of(range_finder_)) {
        return {Status::degraded, "the range sensor is silent, so scale rests on the image's zoom"};
      }
      return {Status::ok, ""};
    }();
  }

  GroundOdometryOptions options_;
  ChosenSensors chosen_;
  Sensor camera_;
  Sensor range_finder_;
  EstimatorPorts ports_;
  aiding::PortFilter port_filter_;

  CameraFlow flow_;
  GroundView view_;
  aiding::ImuAttitude turns_;
  Clearance clearance_;  ///< At the last frame.
  SeenRelief relief_;
  DeadReckoning path_;

  bool started_ = false;
  double frame_s_ = 0;
  double measured_s_ = 0;
  double ranged_s_ = 0;
  std::optional<Reading> unused_range_;
  Vector3d velocity_mps_ = Vector3d::Zero();  ///< Level, along the body's heading.
  double turn_radps_ = 0;

  std::array<double, 4> channels_{};
  Estimate estimate_;
};

}  // namespace
}  // namespace vision

void GroundOdometryOptions::declare(Parameters& parameters) {
  front_end.declare(parameters);
  parameters.number("height_m", height_m,
                    "A fixed height over the ground, for as long as no range sensor gives one.", kPositive);
  parameters.flag(
      "allow_slope", allow_slope,
      "Keeps sloping ground and tilt errors out of the heading; if false, fits a pure similarity.");
  parameters.number("max_coast_s", max_coast_s,
                    "How long the path goes on at its last velocity without flow.", kNonNegative);
  parameters.group("ransac", "The search for the vectors that show the ground.",
                   [this](Parameters& block) { ransac.declare(block); });
}

std::unique_ptr<Estimator> GroundOdometryOptions::make(const EstimatorContext& context) const {
  return std::make_unique<vision::GroundOdometry>(*this, context);
}

GroundOdometryOptions::SpeedRange GroundOdometryOptions::speed_range(const Sensor& camera,
                                                                     double usual_height_m) const {
  const CameraSensor& model = *camera.as<CameraSensor>();
  const double body_m = height_m.value_or(usual_height_m);
  const double range_m = (body_m + camera.mount.position_m.z()) / -camera.mount.body_from_sensor(2, 2);
  const double mps_per_px = camera.rate_hz * range_m / model.lens.focal_px.mean();
  // Half of the view must be left for the frames to share.
  const double half_px = std::min(model.lens.width_px, model.lens.height_px) / 2.0;
  double reach_px = std::min<double>(vision::kReachPx, half_px);
  if (front_end.kind_for(model) == vision::FrontEndOptions::Kind::block_matching) {
    reach_px = std::max(reach_px, half_px - 2 * vision::kBlockPx);  // Its middle must stay in view.
  }
  return {body_m, std::max(front_end.step_px(model), vision::kSubPixelSigmaPx) * mps_per_px,
          reach_px * mps_per_px};
}

}  // namespace lobula
