#include "lobula/hw/autopilot/readings.hpp"

#include <utility>

#include "lobula/hw/autopilot/options.hpp"

namespace lobula::autopilot {

std::optional<FlowWindow> FlowGatherer::add(const FlowReading& reading, double period_s, double shortest_s) {
  if (!std::isfinite(reading.time_s) || (last_ && reading.time_s == last_->time_s)) return std::nullopt;
  const std::optional<FlowReading> before = std::exchange(last_, reading);
  const double step_s = before ? reading.time_s - before->time_s : 0;
  if (!(step_s > 0 && step_s <= kLongestIntervalS)) {
    // The first sample, a stall or a clock that wrapped: nobody knows what time this sample covers.
    window_ = FlowWindow::empty_at(reading.time_s);
    return std::nullopt;
  }

  FlowReading mean = reading;
  if (reading.interval_s == 0) {
    mean = {reading.time_s, step_s, (reading.rate_radps + before->rate_radps) / 2,
            std::min(reading.quality, before->quality)};
  }
  const bool usable = mean.quality > 0 && mean.rate_radps.allFinite() && mean.interval_s > 0 &&
                      mean.interval_s <= kLongestIntervalS;
  window_.end_s = reading.time_s;
  window_.too_near = reading.too_near;
  window_.last_quality = usable ? std::min(mean.quality, 1.0) : 0;
  if (usable) {
    const double length_s = std::min(mean.interval_s, step_s);
    window_.measured.push_back({reading.time_s - length_s, reading.time_s});
    window_.measured_s += length_s;
    window_.angle_rad += length_s * mean.rate_radps;
    window_.quality_s += length_s * window_.last_quality;
  }
  // Not half a step: common rates would sit on the edge, and jitter would then change the count of samples.
  const double length_s = window_.end_s - window_.start_s;
  if (length_s + 0.4 * step_s < period_s || length_s < shortest_s - 1e-9) return std::nullopt;
  return std::exchange(window_, FlowWindow::empty_at(reading.time_s));
}

GyroTrack::GyroTrack(const Sensor& imu, double gravity_mps2, double span_s)
    : turns_(&imu, gravity_mps2, span_s), period_s_(aiding::period_of(imu)), latency_s_(imu.latency_s) {}

void GyroTrack::add(double time_s, const ImuSample& sample) {
  if (!sample.gyro_radps.allFinite() || !(time_s > last_s_)) return;
  if (time_s - last_s_ > std::max(3 * period_s_, 0.02)) unbroken_since_s_ = time_s;
  last_s_ = time_s;
  turns_.add(time_s, sample);
}

bool GyroTrack::worth_waiting(double end_s, double now_s) const {
  constexpr double kLongestWaitS = 0.02;
  return last_s_ < end_s - 1e-9 && now_s < end_s + latency_s_ + std::min(1.5 * period_s_, kLongestWaitS);
}

std::optional<Vector3d> GyroTrack::turn_rad(double start_s, double end_s) const {
  const double reach_s = 1.5 * period_s_;
  if (start_s < unbroken_since_s_ - reach_s || end_s > last_s_ + reach_s || !turns_.covers(start_s))
    return std::nullopt;
  return frd_from_flu(
      rotation_vector(turns_.gyro_from_body(start_s).conjugate() * turns_.gyro_from_body(end_s)));
}

std::optional<Vector3d> GyroTrack::turn_rad(const FlowWindow& window) const {
  Vector3d sum_rad = Vector3d::Zero();
  for (const FlowWindow::Span& span : window.measured) {
    const std::optional<Vector3d> part_rad = turn_rad(span.start_s, span.end_s);
    if (!part_rad) return std::nullopt;
    sum_rad += *part_rad;
  }
  return sum_rad;
}

RangeGate::RangeGate(const RangeSensor& model)
    : model_(model), track_(model, {.climb_mps = 2, .relative_hz = 1}, {.readings = 2, .span_s = 0}) {}

bool RangeGate::add(const RangeReading& reading) {
  // A reading at an end of the reach goes through: the message states the reach, for the receiver to judge.
  const double range_m = reading.range_m;
  return range_m > 0 && range_m >= model_.min_range_m && range_m <= model_.max_range_m && track_.add(reading);
}

}  // namespace lobula::autopilot
