#pragma once

#include "lobula/estimators/aiding/port_filter.hpp"
#include "lobula/estimators/wide_field/aids.hpp"
#include "lobula/estimators/wide_field/frame_aligner.hpp"
#include "lobula/estimators/wide_field/recent_height.hpp"
#include "lobula/estimators/wide_field/relief_watch.hpp"

namespace lobula::wide_field {

/// What the wide-field estimators share: they solve each instant by itself, from aligned frames and aids.
/// Only the covariance depends on earlier instants.
class InstantEstimator : public Estimator {
 public:
  const EstimatorPorts& ports() const final { return ports_; }
  const Estimate* step(std::span<const Sample> samples) final;

 protected:
  struct Setup {
    std::size_t least_cameras = 1;
    AttitudeAid attitude = AttitudeAid::automatic;
    const std::string* height_aid = nullptr;  ///< Null for an estimator that finds the height itself.
    double max_height_sigma_fraction = kInfinity;
    int degree = 2;  ///< Of the harmonics that the residuals are summed against.
    std::vector<Channel> channels = {};
  };
  struct Instant {
    std::span<const Frame> frames;  ///< By camera.
    Matrix3d world_from_body;
    AidedHeight height;
    /// To be shown the residuals, and then asked for the relief. Null if only the solution is wanted.
    ReliefWatch* relief = nullptr;

    double relief_variance() const { return relief != nullptr ? relief->variance() : 0; }
    Vector3d up() const { return world_from_body.row(2); }
  };
  struct Solution {
    Estimate estimate;
    double inflation = 1;  ///< How much of its covariance is owed to residuals beyond the nominal noise.

    static Solution failure(Status status, std::string_view reason);
    static Solution without_flow();
    static Solution undetermined();
    /// The rate is known even where height, and with it velocity, is not.
    static Solution rate_alone(std::string_view reason, const Motion& motion, const MotionMatrix& covariance);
  };

  InstantEstimator(const EstimatorContext& context, const Setup& setup);
  const std::vector<Camera>& cameras() const { return cameras_; }
  /// `channels` comes filled with NaN.
  virtual Solution solve(const Instant& instant, std::span<double> channels) = 0;

 private:
  Solution solve_instant(double time_s);
  Solution solve_with_tilt_error(const Instant& instant, double tilt_sigma_rad);
  void judge_height(double time_s, Solution& solution);

  std::vector<Camera> cameras_;
  FrameAligner aligner_;
  EstimatorPorts ports_;
  Aids aids_;
  aiding::PortFilter port_filter_;
  ReliefWatch relief_;
  RecentHeight recent_height_;
  double misfit_s_ = -kInfinity;  ///< When relief last put the height beyond its limit.
  double max_height_sigma_fraction_;
  std::vector<double> channels_;
  Estimate estimate_;
};

void declare_height_limit(Parameters& parameters, double& max_height_sigma_fraction);

}  // namespace lobula::wide_field
