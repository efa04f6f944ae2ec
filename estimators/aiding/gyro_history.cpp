#include "lobula/estimators/aiding/gyro_history.hpp"

#include <algorithm>
#include <cmath>

namespace lobula::aiding {
namespace {

std::size_t spans_in(double memory_s, const Sensor& imu) {
  constexpr double kMostSpans = 8192;
  return static_cast<std::size_t>(std::min(std::ceil(memory_s * nominal_rate_hz(imu)) + 2, kMostSpans));
}

}  // namespace

ImuSpan ImuSpan::between(const ImuStep& previous, const ImuStep& reading, double end_s, double interval_s,
                         double gyro_variance) {
  ImuSpan span{.end_s = end_s, .step = reading, .gyro_variance = gyro_variance};
  if (interval_s < reading.duration_s / 2) {
    span.step.gyro_radps = (reading.gyro_radps + previous.gyro_radps) / 2;
    span.step.accel_mps2 = (reading.accel_mps2 + previous.accel_mps2) / 2;
    span.gyro_slope_radps2 = (reading.gyro_radps - previous.gyro_radps) / reading.duration_s;
  }
  return span;
}

GyroHistory::GyroHistory(const Sensor& imu, double memory_s)
    : entries_(spans_in(memory_s, imu)),
      body_from_imu_(imu.mount.body_from_sensor),
      period_s_(1 / nominal_rate_hz(imu)),
      gyro_variance_(square(imu.as<ImuSensor>()->gyro_sigma_radps)) {}

void GyroHistory::push(const ImuSpan& span) {
  Entry next{span};
  if (!empty()) {
    const Quaterniond turn = from_rotation_vector(span.step.gyro_radps * span.step.duration_s);
    next.gyro_from_body = (entry(0).gyro_from_body * turn).normalized();
  }
  entries_[pushed_++ % entries_.size()] = next;
}

bool GyroHistory::add(double time_s, const ImuSample& sample) {
  const ImuStep reading{empty() ? period_s_ : time_s - newest().end_s, body_from_imu_ * sample.gyro_radps,
                        body_from_imu_ * sample.accel_mps2};
  if (!reading.gyro_radps.allFinite() || !std::isfinite(time_s) || !(empty() || reading.duration_s > 0)) {
    return false;
  }
  push(empty() ? ImuSpan{.end_s = time_s, .step = reading, .gyro_variance = gyro_variance_}
               : ImuSpan::between(previous_, reading, time_s, sample.interval_s, gyro_variance_));
  previous_ = reading;
  return true;
}

std::optional<MeanRate> GyroHistory::mean_rate(double end_s, double interval_s) const {
  const double begin_s = end_s - interval_s;
  const bool instant = interval_s < kSameInstantS;
  MeanRate mean;
  for (std::size_t count = 0; count < size(); ++count) {
    const ImuSpan& span = before_newest(count);
    const bool last = span.begin_s() <= begin_s + kSameInstantS;
    const double from_s = std::clamp(begin_s, span.begin_s(), span.end_s);
    const double to_s = std::clamp(end_s, span.begin_s(), span.end_s);
    double share = instant ? static_cast<double>(last) : (to_s - from_s) / interval_s;
    mean.radps += share * span.mean_gyro_radps(from_s, to_s);
    if (count == 0 && !instant && end_s > span.end_s) {
      const double beyond = std::min((end_s - span.end_s) / interval_s, 1.0);
      mean.radps += beyond * span.mean_gyro_radps(span.end_s, span.end_s);
      share += beyond;
    }
    mean.variance += square(share) * span.gyro_variance;
    if (last) return mean;
  }
  return std::nullopt;
}

const GyroHistory::Entry& GyroHistory::entry_nearest(double time_s) const {
  std::size_t count = 0;
  while (count + 1 < size() && before_newest(count).begin_s() > time_s) ++count;
  return entry(count);
}

Quaterniond GyroHistory::gyro_from_body(double time_s, double reach_s) const {
  if (empty()) return Quaterniond::Identity();
  const Entry& nearest = entry_nearest(time_s);
  const ImuSpan& span = nearest.span;
  const double held_s = std::clamp(time_s, span.begin_s(), span.end_s);
  const Vector3d turn_rad =
      span.mean_gyro_radps(held_s, span.end_s) * (held_s - span.end_s) +
      span.mean_gyro_radps(held_s, held_s) * std::clamp(time_s - held_s, -reach_s, reach_s);
  return nearest.gyro_from_body * from_rotation_vector(turn_rad);
}

double GyroHistory::gap_s(double time_s) const {
  if (empty()) return kInfinity;
  const ImuSpan& span = entry_nearest(time_s).span;
  return std::min(std::abs(time_s - span.begin_s()), std::abs(time_s - span.end_s));
}

}  // namespace lobula::aiding
