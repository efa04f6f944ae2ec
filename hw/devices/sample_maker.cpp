#include "lobula/hw/devices/sample_maker.hpp"

#include <cmath>

#include "lobula/hw/logs/sensor_log.hpp"

namespace lobula {

SampleMaker::SampleMaker(DeviceFeed feed, const FlowCalibration& calibration, double gravity_mps2)
    : feed_(std::move(feed)),
      flow_correction_(flow_correction(calibration)),
      // A camera stamps the exposure itself. Any other device shows only when its reading came out.
      delay_s_(feed_.options->delay_s + calibration.delay_s +
               (feed_.sensor.as<CameraSensor>() != nullptr ? 0 : feed_.sensor.latency_s)),
      gravity_mps2_(gravity_mps2) {}

std::optional<DeviceReading> SampleMaker::blank(double host_time_s) const {
  if (feed_.sensor.as<FlowSensor>() != nullptr)
    return DeviceReading{feed_.index, host_time_s, PointFlowReading{}};
  if (feed_.sensor.as<RangeSensor>() != nullptr)
    return DeviceReading{feed_.index, host_time_s, RangeSample{kNan}};
  return std::nullopt;
}

std::optional<Sample> SampleMaker::make(DeviceReading reading, double origin_s) {
  Sample sample{feed_.index, reading.time_s - delay_s_ - origin_s, {}};
  if (sample.time_s < 0) return std::nullopt;
  if (!(sample.time_s > last_time_s_)) {
    ++rejected_;
    return std::nullopt;
  }
  last_time_s_ = sample.time_s;
  if (const auto* flow = std::get_if<PointFlowReading>(&reading.data)) {
    sample.data = flow_sample(*flow);
  } else if (const auto* range = std::get_if<RangeSample>(&reading.data)) {
    sample.data = range_sample(*range);
  } else if (auto* frame = std::get_if<FrameReading>(&reading.data)) {
    frame_ = std::move(*frame);
    const Lens& lens = feed_.sensor.as<CameraSensor>()->lens;
    sample.data = CameraSample{{frame_.pixels.data(), lens.width_px, lens.height_px, lens.width_px}, {}};
  } else if (const std::optional<ImuSample> imu = imu_sample(std::get<ImuSample>(reading.data))) {
    sample.data = *imu;
  } else {
    return std::nullopt;
  }
  return sample;
}

FlowSample SampleMaker::flow_sample(const PointFlowReading& reading) {
  const Vector2d flow_radps = flow_correction_ * reading.flow_radps;
  const bool sound = flow_radps.norm() < kAbsurdRateRadps && reading.interval_s >= 0 &&
                     reading.interval_s < kAbsurdIntervalS;
  if (reading.quality > 0 && !sound) ++rejected_;
  const bool valid = reading.quality > 0 && sound;
  field_.x[0] = static_cast<float>(valid ? flow_radps.x() : kNan);
  field_.y[0] = static_cast<float>(valid ? flow_radps.y() : kNan);
  field_.quality[0] = static_cast<float>(valid ? std::min(reading.quality, 1.0) : 0);
  return {&field_, valid ? reading.interval_s : 0};
}

std::optional<ImuSample> SampleMaker::imu_sample(ImuSample reading) {
  const bool has_accelerometer = feed_.sensor.as<ImuSensor>()->has_accelerometer;
  reading.gyro_radps -= feed_.options->gyro_bias_radps;
  if (feed_.options->assume_hover)
    reading.accel_mps2 = gravity_mps2_ * feed_.sensor.mount.body_from_sensor.row(2).transpose();
  if (!has_accelerometer) reading.accel_mps2.setConstant(kNan);
  if (reading.gyro_radps.norm() < kAbsurdRateRadps && reading.interval_s < kAbsurdIntervalS &&
      (!has_accelerometer || reading.accel_mps2.norm() < kAbsurdAccelMps2)) {
    return reading;
  }
  ++rejected_;
  return std::nullopt;
}

RangeSample SampleMaker::range_sample(RangeSample reading) const {
  const RangeSensor& model = *feed_.sensor.as<RangeSensor>();
  const bool in_reach = std::isfinite(reading.range_m) && reading.range_m > 0 &&
                        reading.range_m >= model.min_range_m && reading.range_m <= model.max_range_m;
  return {in_reach ? reading.range_m : kNan};
}

}  // namespace lobula
