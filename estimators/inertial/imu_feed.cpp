#include "lobula/estimators/inertial/imu_feed.hpp"

#include <algorithm>

namespace lobula::inertial {

ImuSensor with_noise_floor(ImuSensor imu) {
  imu.accel_sigma_mps2 = std::max(imu.accel_sigma_mps2, 0.01);
  imu.gyro_sigma_radps = std::max(imu.gyro_sigma_radps, 2e-4);
  imu.accel_bias_sigma_mps2 = std::max(imu.accel_bias_sigma_mps2, 1e-3);
  imu.accel_bias_walk_mps2 = std::max(imu.accel_bias_walk_mps2, 1e-4);
  imu.gyro_bias_walk_radps = std::max(imu.gyro_bias_walk_radps, 1e-3 * imu.gyro_bias_sigma_radps);
  return imu;
}

ImuFeed::ImuFeed(const Sensor& sensor)
    : body_from_imu_(sensor.mount.body_from_sensor),
      model_(with_noise_floor(*sensor.as<ImuSensor>())),
      gyro_variance_(square(sensor.as<ImuSensor>()->gyro_sigma_radps)),
      period_s_(1 / aiding::nominal_rate_hz(sensor)),
      latency_s_(sensor.latency_s),
      timeout_s_(aiding::timeout_s(sensor, 0.25)) {}

std::optional<ImuSpan> ImuFeed::first_span(double time_s, const ImuSample& sample) {
  const std::optional<ImuStep> step = in_body_axes(sample);
  if (!step) return std::nullopt;
  previous_ = *step;
  previous_time_s_ = time_s;
  return ImuSpan{.end_s = time_s,
                 .step = {period_s_, step->gyro_radps, step->accel_mps2},
                 .gyro_variance = gyro_variance_};
}

void ImuFeed::feed(Filter& filter, double time_s, const ImuSample& sample) {
  std::optional<ImuStep> reading = in_body_axes(sample);
  if (!reading || time_s < filter.time_s() + kSameInstantS) return;
  if (time_s - previous_time_s_ > timeout_s_ - latency_s_) {
    coast(filter, time_s - period_s_);
    previous_ = *reading;
  }

  const double duration_s = reading->duration_s = time_s - filter.time_s();
  const ImuSpan span = ImuSpan::between(previous_, *reading, time_s, sample.interval_s, gyro_variance_);
  Diffusion diffusion = Diffusion::of(model_, 1 / duration_s);
  if (duration_s > 2.5 * period_s_) {
    // Samples are missing, and the readings may have changed at any time between.
    diffusion.velocity += (reading->accel_mps2 - previous_.accel_mps2).squaredNorm() * duration_s / 12;
    diffusion.attitude += (reading->gyro_radps - previous_.gyro_radps).squaredNorm() * duration_s / 12;
  }
  filter.predict(span, diffusion);
  previous_ = *reading;
  previous_time_s_ = time_s;
}

void ImuFeed::keep_up(Filter& filter, double time_s) {
  if (time_s - previous_time_s_ > timeout_s_) coast(filter, time_s - latency_s_);
}

std::optional<ImuStep> ImuFeed::in_body_axes(const ImuSample& sample) const {
  if (!sample.gyro_radps.allFinite() || !sample.accel_mps2.allFinite()) return std::nullopt;
  return ImuStep{0, body_from_imu_ * sample.gyro_radps, body_from_imu_ * sample.accel_mps2};
}

void ImuFeed::coast(Filter& filter, double time_s) {
  // The vehicle is taken neither to turn nor to accelerate, within what a small multirotor usually does.
  constexpr double kRateSigmaRadps = 0.3;
  constexpr double kMostTiltSigmaRad = 0.3;
  const double duration_s = time_s - filter.time_s();
  if (duration_s < kSameInstantS) return;
  const State& state = filter.state();
  const Vector3d up_mps2 = state.world_from_body.conjugate() * Vector3d(0, 0, filter.platform().gravity_mps2);
  const double tilt_headroom = square(kMostTiltSigmaRad) - filter.variance(kAttitude);
  filter.predict({.end_s = time_s,
                  .step = {duration_s, state.gyro_bias_radps, up_mps2 + state.accel_bias_mps2},
                  .gyro_variance = square(kRateSigmaRadps)},
                 {.velocity = 0.5, .attitude = std::clamp(tilt_headroom / duration_s, 0.0, 0.01)});
  coasted_until_s_ = time_s;
}

}  // namespace lobula::inertial
