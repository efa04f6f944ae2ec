#include "lobula/estimators/inertial/range_aid.hpp"

#include <algorithm>
#include <cmath>

namespace lobula::inertial {
namespace {

constexpr double kRangeFloorM = 0.002;
constexpr double kRangeFraction = 0.003;
constexpr double kUnknownScaleSigma = 0.3;
constexpr double kUnknownClimbMps = 1;
constexpr int kProofReadings = 3;
constexpr double kMostJumpShare = 0.4;

double slope_variance(const Filter& filter) { return filter.variance(kSlope) + filter.variance(kSlope + 1); }

}  // namespace

RangeAid::RangeAid(const Sensor& sensor, const Sensor& imu, double gate_sigmas, int probe)
    : model_(*sensor.as<RangeSensor>()),
      mount_{sensor.mount.position_m - imu.mount.position_m, sensor.mount.body_from_sensor},
      probe_(probe),
      // The nearest ground in a beam is further from the middle's than the mean is.
      footprint_{.observer = probe, .own_share = 2 * ground::Footprint::own_share_of(model_.beam_rad)},
      timeout_s_(aiding::timeout_s(sensor, 0.5)),
      inbox_(inbox_capacity(sensor, imu), {}),
      gate_(gate_sigmas, aiding::nominal_rate_hz(sensor)) {}

void RangeAid::fuse_due(Filter& filter, bool height_is_held) {
  while (const Reading* reading = inbox_.take_until(filter.time_s())) {
    record = {};
    const double range_m = reading->range_m;
    if (!std::isfinite(range_m) || range_m < model_.min_range_m || range_m > model_.max_range_m) {
      miss(filter);
    } else if (range_m > 0 || filter.scale_m() < 0.1 || !std::isfinite(fused_at_s_)) {
      // Some sensors report zero for no echo, so that counts only where the ground is expected.
      missed_readings_ = 0;
      watch_for_noise(*reading, std::min(filter.state().velocity_mps.norm(), range_m));
      // One that is not being tracked must first agree with itself.
      const bool proven = steady_readings_ >= kProofReadings && jump_share_ < kMostJumpShare / 2;
      if (!erratic_ && (tracking(reading->time_s) || proven)) {
        fuse(filter, *reading, height_is_held);
      }
    }
  }
}

bool RangeAid::take_false_start() {
  constexpr double kProbationS = 2;
  if (!erratic_ || previous_.time_s > adopted_at_s_ + kProbationS) return false;
  adopted_at_s_ = -kInfinity;
  return true;
}

double RangeAid::height_variance(const Filter& filter) const {
  if (!tracking(filter.time_s())) return 0;
  const double height_m = filter.scale_m();
  const double rim = std::tan(model_.beam_rad / 2);
  const double slope_sigma = std::sqrt(slope_variance(filter));
  const double slope = filter.state().slope.norm() + slope_sigma;
  const double by_slope_m = height_m * std::min(slope, 2 * slope_sigma) * std::min(slope / 2, rim);
  const double by_hollow_m = filter.probes().roughness().bend() > 0 ? 0.05 * rim * height_m : 0;
  // Readings under the least range are missing, so near it the rest are too high.
  const double by_cut_m = std::max(model_.sigma_m - (height_m - model_.min_range_m) / 5, 0.0);
  return square(spikes_.suspected_step_m()) + square(by_slope_m) + square(by_hollow_m) + square(by_cut_m) +
         square(ledge_m_ / 2) + footprint_.own_share * square(filter.probes().relief_sigma_m());
}

/// A sensor that stops reading may have passed an edge, with the ground beyond out of its reach.
void RangeAid::miss(Filter& filter) {
  if (++missed_readings_ != kProofReadings) return;
  steady_readings_ = -1;  // The next reading has none to agree with.
  if (!tracking(filter.time_s()) || !filter.probes().placed(probe_)) return;
  const double climbed_m = filter.state().velocity_mps.z() * (filter.time_s() - previous_.time_s);
  const bool climbed_out = previous_.range_m + climbed_m + 3 * model_.sigma_m > model_.max_range_m;
  if (!climbed_out && model_.max_range_m < 2 * previous_.range_m)
    filter.admit_step(probe_, 0.15 * previous_.range_m, 1);
}

/// Beyond its reach a sonar hears the rotors, and some of that noise would pass any gate. No ground jumps so.
void RangeAid::watch_for_noise(const Reading& reading, double speed_mps) {
  constexpr double kMemoryReadings = 16;
  smooth_change_m_ = 6 * model_.sigma_m + 0.03 * reading.range_m +
                     (0.5 + speed_mps) * std::min(reading.time_s - previous_.time_s, timeout_s_);
  const bool jumped = std::abs(reading.range_m - previous_.range_m) > smooth_change_m_;
  jump_share_ += ((jumped ? 1 : 0) - jump_share_) / kMemoryReadings;
  erratic_ = jump_share_ > kMostJumpShare * (erratic_ ? 0.25 : 1);
  steady_readings_ =
      jumped || std::isnan(previous_.range_m) ? 0 : std::min(steady_readings_ + 1, kProofReadings);
  previous_ = reading;
}

void RangeAid::fuse(Filter& filter, const Reading& reading, bool height_is_held) {
  std::optional<Moment> moment = filter.recall(reading.time_s, 0);
  if (!moment) return;
  const std::optional<RangeRay> ray = RangeRay::of(model_, mount_, moment->state, slope_variance(filter));
  if (!ray || !filter.aim_probe(probe_, *moment, ray->origin_m, ray->direction, footprint_)) return;

  const double range_m = reading.range_m;
  const auto predict_m = [&] { return ray->range_m(moment->state, filter.probes().relief_m(probe_)); };
  record.innovation[0] = range_m - predict_m();
  const double factor =
      std::max(range_m, model_.sigma_m + kRangeFloorM) / std::max(predict_m(), kRangeFloorM);
  const bool too_far =
      filter.relative_scale_variance() > square(kUnknownScaleSigma) && std::abs(std::log(factor)) > 1;
  if (!filter.ranging() && (filter.is_young() || too_far)) {
    // No linear step would do: adopt the reading, with the speed that flow gives at that height.
    filter.rescale(factor);
    filter.doubt(kVelocity + 2, kUnknownClimbMps);
    filter.widen_first_tilt();
    adopted_at_s_ = reading.time_s;
    moment = filter.recall(reading.time_s, 0);
  }
  const double predicted_m = predict_m();
  const double residual_m = range_m - predicted_m;
  // A range grows with the square of the tilt, which the gradient leaves out.
  const double by_tilt_m = range_m * (filter.variance(kAttitude) + filter.variance(kAttitude + 1));
  const double variance =
      noise_factor() * (square(model_.sigma_m) + square(kRangeFloorM) + square(kRangeFraction * range_m)) +
      square(by_tilt_m);
  const auto compare = [&] {
    Measurement measurement;
    measurement.add_row(ray->gradient(predicted_m).add(Probes::slot(probe_), -1 / ray->cosine), residual_m,
                        variance);
    return filter.compare(measurement, moment->age_s);
  };

  Innovation innovation = compare();
  record.gate_ratio = gate_.ratio(innovation, 1);
  // Over rough ground the gate is wide, so a jump needs proof even inside it.
  if (record.gate_ratio <= 1 && (steady_readings_ > 1 || std::abs(residual_m) < smooth_change_m_)) {
    gate_.learn(innovation, 1);
  } else {
    if (!spikes_.confirms_step(reading.time_s, residual_m, variance) || height_is_held) return;
    // After a time without range, it is as likely a wrong rate of climb.
    if (!filter.ranging()) filter.doubt(kVelocity + 2, std::min(std::abs(residual_m), kUnknownClimbMps));
    filter.admit_step(probe_, residual_m * ray->cosine, 3);
    innovation = compare();
  }
  watch_for_ledge(filter, reading.time_s, square(residual_m) > 16 * variance ? -residual_m : 0);
  filter.accept(innovation);
  filter.commit(Filter::Chart::depth);
  constexpr double kWidestMappingBeamRad = 0.2;
  if (range_m > 0 && model_.beam_rad < kWidestMappingBeamRad) {
    const ground::ElevationMap::Sighting sighting{ray->origin_m, ray->direction, 1 / range_m,
                                                  variance / square(square(range_m)), range_m};
    filter.add_to_map({&sighting, 1}, filter.recall(reading.time_s, 0).value_or(*moment));
  }
  record.fused = true;
  fused_at_s_ = reading.time_s;
  spikes_.accept(reading.time_s);
}

/// Once the ground in a wide beam has stepped up, that under its axis may still be the lower one.
void RangeAid::watch_for_ledge(const Filter& filter, double time_s, double rise_m) {
  constexpr double kLongestLedge = 5;  // In heights.
  if (model_.beam_rad == 0 || !filter.ranging()) {
    ledge_m_ = 0;
    return;
  }
  const double way_m =
      filter.state().velocity_mps.head<2>().norm() * std::min(time_s - fused_at_s_, timeout_s_);
  ledge_m_ = std::max(ledge_m_ * std::exp(-way_m / (kLongestLedge * filter.probes().unit_m())) + rise_m, 0.0);
}

}  // namespace lobula::inertial
