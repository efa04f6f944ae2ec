#include "lobula/estimators/sofia/flow_check.hpp"

#include <cmath>

#include "lobula/estimators/aiding/timing.hpp"

namespace lobula::sofia {
namespace {

constexpr double kLookS = 0.1;
constexpr double kMotionStepS = 0.002;  ///< For the room that is kept; the estimates' rate is the IMU's.
constexpr std::size_t kResiduals = 3;
constexpr double kGrossMisfit = 0.3;
constexpr double kSmoothingHeights = 0.13;
/// A chip is noisy, so evidence comes slowly, and relief that spoils the scale may long stay short of proof.
constexpr double kMostSuspectedRelief = 0.035;

}  // namespace

FlowCheck::FlowCheck(const Rig& rig, const std::array<std::optional<std::size_t>, micro::kChips>& chips,
                     double memory_s)
    : motions_(memory_s, kMotionStepS, 1024, {}),
      misfit_(kResiduals, kSmoothingHeights),
      memory_({.near = {1, kGrossMisfit}, .far = {12, 0.15}, .sigmas = 2.5}) {
  for (std::size_t index = 0; index < chips.size() && chips[index]; ++index) {
    Chip& chip = chips_[index];
    chip.mount = rig.sensors[*chips[index]].mount;
    const Vector3d axis = chip.mount.body_from_sensor.col(2);
    chip.tangential = Vector3d::UnitZ().cross(axis).normalized();
    chip.radial = axis.cross(chip.tangential);
  }
}

void FlowCheck::post(std::size_t chip, double time_s, const Vector2d& flow_radps,
                     const Vector3d& rate_radps) {
  chips_[chip].posted = {time_s, flow_radps, rate_radps};
}

std::optional<FlowCheck::Look> FlowCheck::review(const Estimate& estimate) {
  motions_.add(estimate.time_s,
               {estimate.velocity_body_mps, estimate.world_from_body.conjugate() * Vector3d::UnitZ(),
                estimate.height_m});
  for (Chip& chip : chips_) {
    if (chip.posted) compare(chip, *chip.posted);
    chip.posted.reset();
  }
  if (std::isnan(look_began_s_)) look_began_s_ = estimate.time_s;
  return estimate.time_s - look_began_s_ < kLookS - aiding::kSameInstantS ? std::nullopt
                                                                          : finish_look(estimate);
}

void FlowCheck::allow_for_misfit(double step_s, double most_sigma_fraction, Estimate& estimate) {
  // A slope passes for a climb. The filter absorbs most of that into its scale, and leaves the rest as
  // misfit.
  constexpr double kScalePerMisfit = 3;
  const double misfit_variance = memory_.suspected_variance(kMostSuspectedRelief);
  if (misfit_variance == 0 && slip_m_ == 0) return;
  const double scale_variance = square(kScalePerMisfit) * misfit_variance;
  const Vector3d& velocity_mps = estimate.velocity_body_mps;
  estimate.height_variance += scale_variance * square(estimate.height_m);
  estimate.velocity_covariance += scale_variance * velocity_mps * velocity_mps.transpose();
  estimate.velocity_covariance.diagonal().array() += misfit_variance * velocity_mps.squaredNorm();
  // The path never forgets, so a mere suspicion stays out of it.
  slip_m_ += kScalePerMisfit * std::sqrt(memory_.variance()) * velocity_mps.norm() * step_s;
  estimate.position_covariance.diagonal().array() += square(slip_m_) / 2;
  estimate.distance_variance += square(slip_m_);
  if (estimate.valid() && scale_variance > square(most_sigma_fraction)) {
    estimate.status = Status::degraded;
    estimate.reason = "the flow does not fit level ground at this height";
    estimate.observed = {Quantity::attitude};
  }
}

bool FlowCheck::misfit_is_gross() const { return memory_.variance() > square(0.9 * kGrossMisfit); }

void FlowCheck::compare(Chip& chip, const Reading& reading) const {
  constexpr double kLeastDip = 0.1;
  const History<Motion>::Bracket bracket = motions_.around(reading.time_s);
  const Motion& motion = (bracket.part < 0.5 ? bracket.before : bracket.after).value;
  const Mount& mount = chip.mount;
  const Vector3d axis = mount.body_from_sensor.col(2);
  const double dip = -motion.up.dot(axis);
  if (!(dip > kLeastDip)) return;
  const Vector3d measured_radps =
      (mount.body_from_sensor.leftCols<2>() * reading.flow_radps + reading.rate_radps.cross(axis)) / -dip;
  const Vector3d residual_radps =
      measured_radps - (motion.velocity_mps + reading.rate_radps.cross(mount.position_m)) /
                           (motion.height_m + motion.up.dot(mount.position_m));
  chip.measured_radps += Vector2d(chip.radial.dot(measured_radps), chip.tangential.dot(measured_radps));
  chip.residual_radps += Vector2d(chip.radial.dot(residual_radps), chip.tangential.dot(residual_radps));
  ++chip.count;
}

/// In a pair's sums the level velocity cancels, and the difference between the two patches of ground is left.
std::optional<FlowCheck::Look> FlowCheck::finish_look(const Estimate& estimate) {
  const double duration_s = estimate.time_s - look_began_s_;
  std::array<double, kResiduals> residuals_radps{};
  double divergence_radps = 0;
  int pairs = 0;
  for (const std::size_t first : {micro::fore, micro::left}) {
    const Chip& one = chips_[first];
    const Chip& other = chips_[first + 1];
    if (one.count == 0 || other.count == 0) continue;
    const Vector2d sum_radps = one.residual_radps / one.count + other.residual_radps / other.count;
    residuals_radps[first] = sum_radps.x();
    // The filter's median outvotes the side chips' tangential flow, so only this pair's is checked.
    if (first == micro::fore) residuals_radps[1] = sum_radps.y();
    divergence_radps += (one.measured_radps.x() / one.count + other.measured_radps.x() / other.count) /
                        (one.radial.z() + other.radial.z());
    ++pairs;
  }
  if (pairs == 0) return std::nullopt;

  look_began_s_ = estimate.time_s;
  for (Chip& chip : chips_) {
    chip.measured_radps = chip.residual_radps = Vector2d::Zero();
    chip.count = 0;
  }
  if (estimate.valid()) {
    const double speed_radps = estimate.velocity_body_mps.norm() / estimate.height_m;
    // The filter mends its scale as time passes, however slow the flight, so the memory fades then too.
    constexpr double kLeastPaceRadps = 0.4;
    const double travel_heights = std::max(speed_radps, kLeastPaceRadps) * std::min(duration_s, 1.0);
    aiding::ReliefEvidence evidence = misfit_.add(residuals_radps, square(speed_radps), travel_heights);
    evidence.speed_radps = speed_radps;
    memory_.add(evidence);
  }
  return Look{duration_s, divergence_radps / pairs};
}

}  // namespace lobula::sofia
