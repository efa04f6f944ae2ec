#pragma once

#include <utility>

#include "lobula/estimators/ground/elevation_map.hpp"
#include "lobula/estimators/inertial/excitation.hpp"
#include "lobula/estimators/inertial/moment.hpp"
#include "lobula/estimators/inertial/probes.hpp"

namespace lobula::inertial {

/// The least that the unit of length may be.
inline constexpr double kLeastScaleM = 0.01;

struct FilterSetup {
  Platform platform;
  ImuSensor imu;
  Vector3d flow_lever_m = Vector3d::Zero();  ///< From the IMU to the middle of the flow sensors.
  double slope_sigma = 0;
  std::size_t history_spans = 0;
  int probes = 0;
  bool has_range = false;
  bool flow_shows_climb = false;  ///< It takes more than one ray.
};

/// Of the body origin.
struct Start {
  double height_m = 1;
  Vector3d position_m = Vector3d::Zero();
  double heading_rad = 0;
  double distance_m = 0;
};

/// The state, the ground and their covariance. It knows nothing of sensors, or of which samples deserve
/// trust.
class Filter {
 public:
  explicit Filter(const FilterSetup& setup);

  /// Takes the span's specific force for gravity.
  void start(const ImuSpan& span, const Start& start);
  void predict(const ImuSpan& span, const Diffusion& diffusion);

  std::optional<Moment> recall(double end_s, double interval_s) const {
    return inertial::recall(history_, state_, setup_.platform, end_s, interval_s);
  }
  /// Sets a measurement made `age_s` ago against the present covariance.
  Innovation compare(Measurement& measurement, double age_s);
  /// Takes the last comparison. It updates the covariance at once, but the state only on `commit`, so that
  /// the sensors of one instant share a linearisation.
  void accept(const Innovation& innovation);
  /// Inverse depth suits flow, unless a range sensor already gives the scale.
  enum class Chart { depth, inverse_depth };
  void commit(Chart chart);
  /// Moves the velocity to where the last comparison puts it, and keeps the covariance: a point to linearise
  /// about.
  void seed_velocity(const Innovation& innovation);

  /// Sets a probe where a ray met the ground at `moment`. `origin_m` is from the IMU; both are in world axes.
  /// False, and the probe is dropped, if the ray does not meet the ground steeply.
  bool aim_probe(int probe, const Moment& moment, const Vector3d& origin_m, const Vector3d& direction,
                 ground::Footprint footprint);
  /// From the IMU at that moment, in world axes.
  Vector3d probe_place_m(int probe, const Moment& moment) const;
  void keep_probe(int probe) { probes_.keep(probe); }
  void drop_probe(int probe) { probes_.drop(kalman_, probe); }
  void admit_step(int probe, double step_m, double datum_share) {
    probes_.admit_step(kalman_, probe, step_m, datum_share);
  }
  /// The sightings' origins are from the IMU at that moment.
  void add_to_map(std::span<const ground::ElevationMap::Sighting> sightings, const Moment& moment);

  /// Admits a further error of about this size.
  void doubt(int slot, double sigma);
  /// Likewise for the scale of all lengths together, as a share.
  void doubt_scale(double sigma);
  /// Gives up all that it knew but the path and the heading, and starts again from a guess of the height.
  /// The path may have strayed by `stray_m`.
  void forget_motion(double height_m, double stray_m);
  /// A lone ray starts with a narrow prior of the tilt. Once range gives the scale, it can have the usual
  /// one.
  void widen_first_tilt();
  /// Multiplies all lengths, and their uncertainties.
  void rescale(double factor);
  /// The vehicle is not under the ground, so the less is known of its height, the greater that is likely to
  /// be.
  void keep_clear_of_ground();

  /// While a range sensor gives the scale, nothing needs to guard it.
  void set_ranging(bool ranging) { ranging_ = ranging; }

  Vector3d way_since_guess_m() const { return state_.position_m - start_position_m_; }
  bool ranging() const { return ranging_; }
  bool has_many_rays() const { return setup_.flow_shows_climb; }
  /// Whether a single ray is all that it has.
  bool has_lone_ray() const { return !ranging_ && !setup_.flow_shows_climb; }
  /// Whether it has guessed within the last second or so.
  bool is_young() const { return youth_ > 0.6; }
  /// Of the climb, beyond the covariance: one ray takes a slope that it did not expect for a climb.
  double unseen_climb_variance() const;
  bool is_sound() const;
  double time_s() const { return history_.newest().end_s; }
  const ImuSpan& newest_span() const { return history_.newest(); }
  const Platform& platform() const { return setup_.platform; }
  const State& state() const { return state_; }
  const Kalman& kalman() const { return kalman_; }
  const Probes& probes() const { return probes_; }
  const Excitation& excitation() const { return excitation_; }
  ground::ElevationMap& map() { return map_; }
  const ground::ElevationMap& map() const { return map_; }
  ground::ElevationMap::Placement map_placement() const;
  double variance(int slot) const { return kalman_.covariance(slot, slot); }
  double largest_variance(int slot) const {
    return kalman_.covariance.diagonal().segment<3>(slot).maxCoeff();
  }

  /// The depth of the ground in view under the flow sensors, kept away from zero: the unit of length.
  double scale_m() const;
  /// The height of a point of the body above that ground.
  double clearance_m(const State& state, const Vector3d& lever_m) const;
  double relative_scale_variance() const { return depth_variance_ / square(scale_m()); }
  /// Whether the scale is close enough for the linear model to be trusted.
  bool knows_scale() const { return relative_scale_variance() < square(0.15); }
  /// Of velocity over depth, which is what flow measures: along each of the world's axes.
  const Vector3d& travel_variances() const { return travel_variances_; }

 private:
  void guess(double height_m, double heading_rad, const Vector3d& up);
  Prior wide_prior() const;
  Vector3d world_force_mps2() const;
  AccelerationError acceleration_error(const Diffusion& diffusion, double duration_s) const;
  void add_products_of_errors(double duration_s);
  void age_ground();
  void take_back_conclusions(double duration_s);
  void follow_speed_with_map(double duration_s);
  void measure_depth();
  double apply_correction(double factor);
  void follow_correction(const State& before, double factor, double depth_m);
  void scale_errors(double factor, bool with_history);

  FilterSetup setup_;
  State state_;
  Kalman kalman_;
  Probes probes_;
  ground::ElevationMap map_;
  aiding::GyroHistory history_;
  Excitation excitation_;
  bool uncommitted_ = false;
  bool ranging_ = false;
  double stray_m_ = 0;
  Vector3d start_position_m_ = Vector3d::Zero();
  Vector3d predicted_force_mps2_ = Vector3d::Zero();  ///< As it was before the corrections since.
  // Since the ground was last aged.
  double unaged_way_m_ = 0;
  double unaged_s_ = 0;
  double aged_relief_ = 0;
  double map_age_s_ = 0;
  double youth_ = 1;                                       ///< Fades from 1 after the first guess.
  SharedErrors recent_correction_ = SharedErrors::Zero();  ///< Of the vehicle's own errors.

  // The mean depth of the ground in view, as of the last commit or ageing.
  double depth_over_height_m_ = 0;
  double depth_variance_ = 0;
  Eigen::VectorXd depth_gradient_;
  Eigen::VectorXd with_depth_;  ///< Its covariance with each error.
  Vector3d travel_variances_ = Vector3d::Zero();
  Eigen::VectorXd direction_;  ///< Working space.
};

}  // namespace lobula::inertial
