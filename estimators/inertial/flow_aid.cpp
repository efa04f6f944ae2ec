#include "lobula/estimators/inertial/flow_aid.hpp"

#include <algorithm>

namespace lobula::inertial {
namespace {

constexpr double kLeastFlowRangeM = 0.02;
constexpr double kRangeMargin = 1.25;  // Flow fades near the stated least range; it does not stop there.
constexpr double kSeedTravelSigmaPerS = 1;
constexpr int kSeedPasses = 4;
constexpr std::size_t kMostSightings = 1200;
constexpr double kStepMemoryS = 0.3;

}  // namespace

FlowAid::FlowAid(const Sensor& sensor, const Sensor& imu, double gate_sigmas, int first_probe,
                 int most_probes)
    : model_(*sensor.as<FlowSensor>()),
      lever_m_(sensor.mount.position_m - imu.mount.position_m),
      timeout_s_(aiding::timeout_s(sensor, 0.5)),
      period_s_(1 / aiding::nominal_rate_hz(sensor)),
      inbox_(inbox_capacity(sensor, imu), {.field = FlowField(model_.rays->count)}),
      tracker_(model_, first_probe, most_probes),
      gate_(gate_sigmas, aiding::nominal_rate_hz(sensor)),
      health_(aiding::nominal_rate_hz(sensor)) {
  sightings_.reserve(std::min(model_.rays->count, kMostSightings));
}

void FlowAid::post(double time_s, const FlowSample& sample) {
  if (!(sample.interval_s >= 0)) return;
  Frame& frame = inbox_.push();
  frame.time_s = time_s;
  frame.interval_s = sample.interval_s;
  frame.field = *sample.field;
}

void FlowAid::fuse_due(Filter& filter, bool others_are_sound, FlowOutcome& outcome) {
  while (const Frame* frame = inbox_.take_until(filter.time_s())) {
    fuse(filter, *frame, others_are_sound, outcome);
  }
}

bool FlowAid::too_near(const Filter& filter, const Moment& moment) const {
  const double doubt_m =
      filter.ranging() ? 2 * filter.scale_m() * std::sqrt(filter.relative_scale_variance()) : 0;
  const double least_m = std::max(kRangeMargin * model_.min_range_m, kLeastFlowRangeM);
  return std::min(filter.clearance_m(moment.state, lever_m_), 4 * moment.state.height_of(lever_m_)) <
         least_m + std::min(doubt_m, least_m);
}

FlowMeasurement FlowAid::measure(Filter& filter, const Frame& frame, Moment& moment) {
  FlowTolerance tolerance{.floor_radps = 0.0007,
                          .fraction = 0.003,
                          .roughness = filter.probes().relief_sigma_m() / filter.scale_m(),
                          .noise_factor = noise_factor(),
                          .travel_variance = filter.travel_variances().maxCoeff(),
                          .gyro_bias_variance = filter.largest_variance(kGyroBias)};
  const Patches& patches = tracker_.aim(filter, moment, lever_m_);
  // With the speed unknown, linearise about the one that this very sample gives. A field does so several
  // times, ever less tolerant of rays that disagree.
  if (tolerance.travel_variance > square(kSeedTravelSigmaPerS)) {
    for (int pass = 0; pass < (model_.rays->count > 1 ? kSeedPasses : 1); ++pass) {
      FlowMeasurement flow =
          measure_flow(model_, lever_m_, frame.field, moment, patches, tolerance, sightings_);
      if (flow.patch_rows() == 0) break;
      for (int row = 0; row < flow.measurement.count; ++row) flow.measurement.rows[row].gate = kInfinity;
      filter.seed_velocity(filter.compare(flow.measurement, moment.age_s));
      moment = filter.recall(frame.time_s, frame.interval_s).value_or(moment);
      tolerance.travel_variance /= 10;
    }
  }
  return measure_flow(model_, lever_m_, frame.field, moment, patches, tolerance, sightings_);
}

/// A noisy sensor that repeats itself exactly, against the prediction, has stopped measuring.
bool FlowAid::is_frozen(const FlowField& field, const FlowMeasurement& flow) {
  const std::size_t count = model_.rays->count;
  double checksum = 0;
  for (std::size_t ray = 0; ray < count; ray += 1 + count / 16) {
    if (field.quality[ray] > 0) checksum += field.x[ray] + std::numbers::pi * field.y[ray];
  }
  repeats_ = checksum == std::exchange(checksum_, checksum) ? repeats_ + 1 : 0;
  const bool contradicted =
      model_.sigma_radps > 0 && flow.mean_residual_radps.norm() > 0.7 * model_.sigma_radps;
  frozen_ = repeats_ >= (model_.counts_per_rad > 0 ? 8 : 1) && (frozen_ || contradicted);
  return frozen_;
}

void FlowAid::fuse(Filter& filter, const Frame& frame, bool others_are_sound, FlowOutcome& outcome) {
  record = {};
  // Sensors cannot share a linearisation that is far off.
  if (filter.travel_variances().maxCoeff() > square(kSeedTravelSigmaPerS))
    filter.commit(Filter::Chart::inverse_depth);
  std::optional<Moment> moment = filter.recall(frame.time_s, frame.interval_s);
  if (!moment) return;
  if (too_near(filter, *moment)) {
    outcome.too_near = true;
    return;
  }
  FlowMeasurement flow = measure(filter, frame, *moment);
  outcome.has_flow |= flow.has_reading && !frozen_;
  // A field's patches answer for themselves.
  const int rows = model_.rays->count > 1 && flow.across_rows > 0 ? flow.across_rows : flow.measurement.count;
  if (rows == 0) return;

  const Innovation innovation = filter.compare(flow.measurement, moment->age_s);
  record.innovation = flow.mean_residual_radps;
  record.gate_ratio = gate_.ratio(innovation, rows);
  health_.update(flow, innovation.normalised_square(rows) * noise_factor() / rows);
  if (is_frozen(frame.field, flow)) return;
  // Against the nominal noise, so that tracks with different patches compare.
  for (int row = 0; row < innovation.count; ++row) {
    const double widening =
        square(innovation.deviation[row]) * noise_factor() / flow.measurement.rows[row].variance;
    outcome.misfit += std::min(square(innovation.sigmas[row]), 25.0) + std::log(widening) - 1;
  }
  gate_.learn(innovation, rows);
  if (failing() && others_are_sound) return;

  const bool sees_ground = flow.patch_rows() > 0;
  record.fused = record.gate_ratio <= 1;
  const auto* kept = innovation.kept.data();
  const bool gives_speed =
      record.fused &&
      2 * std::count(kept + flow.across_rows, kept + innovation.count, true) >= flow.patch_rows();
  if (record.fused) {
    filter.accept(innovation);
    const double since_s = std::min(frame.time_s - fused_at_s_, timeout_s_);
    tracker_.review(filter, flow, filter.state().velocity_mps.norm() * since_s);
    filter.add_to_map(sightings_, *moment);
    if (sees_ground && gives_speed) fused_at_s_ = frame.time_s;
  }
  (gives_speed ? outcome.fused : outcome.rejected) |= sees_ground;
  admit_steps(filter, flow, innovation);
}

/// Velocity cannot jump unseen by the accelerometer, so flow that keeps its direction but not its size means
/// a step in the ground.
void FlowAid::admit_steps(Filter& filter, const FlowMeasurement& flow, const Innovation& innovation) {
  if (flow.across_rows > 0 && gate_.ratio(innovation, flow.across_rows) > 1) return;
  // Ground that is declared level gets the benefit of the doubt.
  const double step_sigmas = kStepSigmas * (filter.probes().roughness().bend() > 0 ? 1 : 2);
  const double kept = kStepMemoryS / (kStepMemoryS + period_s_);
  for (int index = 0; index < flow.patch_rows(); ++index) {
    const int row = flow.across_rows + index;
    const FlowMeasurement::Seen& seen = flow.seen[index];
    // One ray cannot tell a step from a spike at once, nor a small step from noise.
    Drift& drift = drifts_[seen.patch];
    const double sensitivity = seen.predicted_radps / innovation.deviation[row];
    drift.score = kept * drift.score + sensitivity * std::clamp(innovation.sigmas[row], -3.0, 3.0);
    drift.variance = square(kept) * drift.variance + square(sensitivity);
    drift.information = kept * drift.information + square(sensitivity);
    const bool at_once = !innovation.kept[row];
    if (!at_once && square(drift.score) <= square(step_sigmas) * drift.variance) continue;
    // The filter has already followed a part of a slow one.
    const double share = at_once || std::abs(innovation.sigmas[row]) > kStepSigmas
                             ? innovation.sigmas[row] / sensitivity
                             : 1.5 * drift.score / drift.information;
    drift = {};
    if (square(seen.predicted_radps) < 9 * filter.travel_variances().maxCoeff() ||
        !(share > -0.8 && share < 4))
      continue;
    filter.admit_step(tracker_.probe_of(seen.patch), std::min(std::abs(share), 0.5) * filter.scale_m(), 1);
  }
}

}  // namespace lobula::inertial
