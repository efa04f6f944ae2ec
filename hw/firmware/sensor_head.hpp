#pragma once

#include "lobula/hw/board/messages.hpp"
#include "lobula/hw/drivers/mpu6050.hpp"
#include "nano_i2c.hpp"

namespace lobula {
namespace firmware {

typedef drivers::Paw3903<NanoSpi, NanoClock> FlowDriver;
typedef NanoI2c<drivers::kMpu6050Address> ImuBus;
typedef drivers::Mpu6050<ImuBus, NanoClock> ImuDriver;

/// Four flow chips and the IMU, read together.
class SensorHead {
 public:
  /// Updates the last tick's samples.
  LOBULA_OUT_OF_LINE void read(board::Samples& samples) {
    const uint32_t now_us = clock_.now_us();
    samples.interval_us = now_us - samples.time_us;
    samples.time_us = now_us;
    for (uint8_t index = 0; index < micro::kChips; ++index) read_chip(chips_[index], samples.chips[index]);
    drivers::ImuReading reading = {};
    if (!note(imu_.poll(reading), samples.imu_state)) return;
    if (reading.clipped()) samples.imu_state = drivers::Poll::waiting;
    memcpy(samples.accel_counts, reading.accel_counts, sizeof samples.accel_counts);
    memcpy(samples.gyro_counts, reading.gyro_counts, sizeof samples.gyro_counts);
  }

  void identify(board::Status& status) const {
    for (uint8_t index = 0; index < micro::kChips; ++index) status.chip_ids[index] = chips_[index].found_id();
    status.imu_id = imu_.found_id();
  }

 private:
  LOBULA_OUT_OF_LINE static void read_chip(FlowDriver& driver, board::Samples::Chip& chip) {
    drivers::FlowReading reading = {};
    if (!note(driver.poll(reading), chip.state)) return;
    chip = {drivers::Poll::sample, reading.mode, reading.squal, reading.right_counts, reading.down_counts};
  }

  /// Whether there is a sample.
  static bool note(drivers::Poll result, drivers::Poll& state) {
    if (result != drivers::Poll::starting || !drivers::is_fault(state)) state = result;
    return result == drivers::Poll::sample;
  }

  NanoClock clock_{};
  ImuBus imu_bus_{};
  NanoSpi selects_[micro::kChips] = {NanoSpi(0), NanoSpi(1), NanoSpi(2), NanoSpi(3)};
  FlowDriver chips_[micro::kChips] = {
      {selects_[0], clock_}, {selects_[1], clock_}, {selects_[2], clock_}, {selects_[3], clock_}};
  ImuDriver imu_{imu_bus_, clock_};
};

/// Turns a tick's counts into the filter's input.
class InputMaker {
 public:
  void start(const board::Calibration& calibration) { calibration_ = calibration; }

  LOBULA_OUT_OF_LINE void make(const board::Samples& samples, board::Input& input) {
    input.elapsed_s = 1e-6F * static_cast<float>(samples.interval_us);
    input.flow_age_s = 0.5F * input.elapsed_s;
    input.has_imu = samples.imu_state == drivers::Poll::sample;
    input.flow_gyro_radps = rate_radps_;
    if (input.has_imu) {
      to_body_axes(samples.accel_counts, drivers::kMpu6050Mps2PerCount / board::kRotationUnit,
                   input.accel_mps2);
      to_body_axes(samples.gyro_counts, drivers::kMpu6050RadpsPerCount / board::kRotationUnit,
                   input.gyro_radps);
      input.gyro_radps = rate_radps_ = input.gyro_radps - calibration_.gyro_bias_radps;
      input.flow_gyro_radps = 0.5F * (input.flow_gyro_radps + rate_radps_);
    }
    const float per_second = 1 / input.elapsed_s;
    for (uint8_t index = 0; index < micro::kChips; ++index) {
      convert(samples.chips[index], calibration_.chips[index], per_second, input.chips[index]);
    }
  }

 private:
  LOBULA_OUT_OF_LINE void to_body_axes(const int16_t* counts, float scale,
                                       micro::Vector3<float>& body) const {
    body.x = along(calibration_.body_from_imu[0], counts, scale);
    body.y = along(calibration_.body_from_imu[1], counts, scale);
    body.z = along(calibration_.body_from_imu[2], counts, scale);
  }

  LOBULA_OUT_OF_LINE static float along(const int16_t* row, const int16_t* counts, float scale) {
    int32_t sum = 0;
    for (const int16_t* end = row + 3; row != end;) sum += static_cast<int32_t>(*row++) * *counts++;
    return scale * static_cast<float>(sum);
  }

  LOBULA_OUT_OF_LINE static void convert(const board::Samples::Chip& chip,
                                         const board::Calibration::Chip& scale, float per_second,
                                         micro::ChipReading<float>& reading) {
    const float kFastestRadps = 0.999F * 7.4F;
    reading.quality = 0;
    if (chip.state != drivers::Poll::sample) return;
    reading.right_radps = static_cast<float>(chip.right_counts) * scale.right_rad_per_count * per_second;
    reading.down_radps = static_cast<float>(chip.down_counts) * scale.down_rad_per_count * per_second;
    if (fabs(reading.right_radps) >= kFastestRadps || fabs(reading.down_radps) >= kFastestRadps) return;
    reading.quality = scale.quality_scale * drivers::flow_quality(chip.squal);
  }

  board::Calibration calibration_;
  micro::Vector3<float> rate_radps_;
};

}  // namespace firmware
}  // namespace lobula
