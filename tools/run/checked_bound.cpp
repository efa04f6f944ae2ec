#include "lobula/tools/run/checked_bound.hpp"

#include <algorithm>
#include <cmath>

namespace lobula {

CheckedBound::CheckedBound(std::unique_ptr<ErrorBound> bound, const Terrain& terrain, bool of_height)
    : bound_(std::move(bound)), terrain_(&terrain), of_height_(of_height) {}

void CheckedBound::add(const TruthState& truth, const Estimate* estimate, double scored_from_s) {
  if (estimate != nullptr) counts_ = estimate->valid() && estimate->time_s >= scored_from_s;
  bound_->add(truth, counts_);
  if (!counts_ || !(truth.height_m > 0)) return;
  ++instants_;
  height_sum_m2_ += square(truth.height_m);
  if (estimate != nullptr) {
    ++estimates_;
    stated_height_sum_m2_ += estimate->height_variance;
    stated_velocity_sum_m2ps2_ += estimate->velocity_covariance.trace();
  }
  if (truth.time_s >= next_probe_s_) probe_ground(truth);
}

void CheckedBound::probe_ground(const TruthState& truth) {
  constexpr double kIntervalS = 0.25;
  // In flying heights: out to where a ray 65 degrees from straight down lands.
  constexpr std::array<std::array<double, 2>, 8> kOffsets{
      {{0.7, 0}, {0, 0.7}, {-0.7, 0}, {0, -0.7}, {1.5, 1.5}, {-1.5, 1.5}, {-1.5, -1.5}, {1.5, -1.5}}};
  next_probe_s_ = truth.time_s + kIntervalS;
  for (const auto& [east, north] : kOffsets) {
    const Vector3d offset_m = truth.height_m * Vector3d(east, north, 0);
    const std::optional<Ground> ground = terrain_->ground_at(truth.position_m + offset_m);
    if (!ground) continue;  // Ground that is missing tells less than the plane, so the bound still holds.
    const double plane_m = truth.position_m.z() - truth.height_m + truth.ground_slope.dot(offset_m.head<2>());
    relief_square_sum_ += square((ground->elevation_m - plane_m) / truth.height_m);
    ++probes_;
  }
}

std::string_view CheckedBound::objection_to(const ErrorBound::Result& bound, const Metrics& errors) const {
  constexpr double kMostRelief = 0.01;
  if (instants_ == 0) return "no valid estimate was scored";
  if (relief_square_sum_ > square(kMostRelief) * probes_) return "the ground is not a plane";
  if (std::isnan(bound.velocity_mps)) return "it does not apply to this rig and flight";
  // Flow goes with the inverse of the height, which is far from linear once three sigmas reach the ground.
  if (std::isinf(bound.velocity_mps) || 3 * bound.height_m > std::sqrt(height_sum_m2_ / instants_))
    return "the height is too weakly observed for a linearised bound";

  // One run's error may be under a bound by luck, but then an honest estimator's own sigma is not.
  const auto is_beaten = [&](double least, std::string_view metric, double stated_sum) {
    constexpr double kMargin = 1.5;
    const auto error =
        std::find_if(errors.begin(), errors.end(), [&](const auto& entry) { return entry.first == metric; });
    return error != errors.end() &&
           least > kMargin * std::fmax(error->second, std::sqrt(stated_sum / estimates_));
  };
  if (is_beaten(bound.height_m, "height_rmse_m", stated_height_sum_m2_) ||
      is_beaten(bound.velocity_mps, "velocity_rmse_mps", stated_velocity_sum_m2ps2_)) {
    return "the estimator draws on something that the bound leaves out, such as its first guess";
  }
  return {};
}

void CheckedBound::report(EstimatorSummary& summary) const {
  ErrorBound::Result bound = bound_->result();
  summary.no_bound = objection_to(bound, summary.metrics);
  if (!summary.no_bound.empty()) bound = {};
  if (of_height_) summary.metrics.emplace_back("height_bound_m", bound.height_m);
  summary.metrics.emplace_back("velocity_bound_mps", bound.velocity_mps);
}

}  // namespace lobula
