#pragma once

#include "imu_reading.hpp"

namespace lobula {
namespace drivers {

const uint8_t kMpu6050Address = 0x68;  ///< 0x69 with AD0 high.
constexpr float kMpu6050RadpsPerCount = 1000 * 0.01745329252F / 32768;
constexpr float kMpu6050Mps2PerCount = 9.80665F / 4096;

/// The MPU-6500, MPU-9250, MPU-9255, MPU-6515 and ICM-20689, which many boards sold as an MPU-6050 carry.
inline bool is_mpu6500_family(uint8_t id) {
  return id == 0x70 || id == 0x71 || id == 0x73 || id == 0x74 || id == 0x98;
}

/// Runs at 1 kHz behind its 42 Hz filter, with ranges of 1000 deg/s and 8 g. A poll takes the newest sample,
/// so poll at 100 Hz or more. `kOrMpu6500` adds that family, for which the firmware has no room.
template <class I2c, class Clock, bool kOrMpu6500 = false>
class Mpu6050 {
 public:
  constexpr Mpu6050(I2c& i2c, Clock& clock) : i2c_(i2c), clock_(clock) {}

  LOBULA_OUT_OF_LINE Poll poll(ImuReading& reading) {
    const uint32_t now_us = clock_.now_us();
    if (stage_ == Stage::running) return measure(now_us, reading);
    if (!pause_.over(now_us)) return Poll::starting;
    if (stage_ == Stage::reset) {
      if (!i2c_.read_at(who_am_i, &found_id_, 1)) return fail(Poll::no_answer);
      if (found_id_ != 0x68 && !is_newer()) return fail(Poll::wrong_chip);
      if (!write_register(i2c_, power, 0x80)) return fail(Poll::no_answer);
      return enter(Stage::waking, 100);
    }
    if (stage_ == Stage::settling) return enter(Stage::running, kImuPatienceMs);
    // The sample divider, the filter and the two ranges are neighbours.
    const uint8_t settings[] = {sample_divider, 0, 3, 2 << 3, 2 << 3};
    const bool written = write_register(i2c_, power, 0x01) && i2c_.write(settings, sizeof settings) &&
                         (!is_newer() || write_register(i2c_, accel_filter, 3)) &&
                         write_register(i2c_, interrupt_enable, data_ready);
    return written ? enter(Stage::settling, 50) : fail(Poll::no_answer);
  }

  bool running() const { return stage_ == Stage::running; }
  /// WHO_AM_I, which is 0x68 on an MPU-6050.
  uint8_t found_id() const { return found_id_; }
  /// At the last sample.
  float temperature_c() const {
    const float counts = static_cast<float>(temperature_counts_);
    if (!is_newer()) return counts * (1 / 340.0F) + 36.53F;
    return found_id_ == 0x98 ? counts / 326.8F + 25 : counts / 333.87F + 21;
  }

 private:
  enum class Stage : uint8_t { reset, waking, settling, running };
  enum : uint8_t {
    sample_divider = 0x19,
    gyro_range = 0x1B,
    accel_filter = 0x1D,  ///< Of the newer chips, where the other filter serves the gyro alone.
    interrupt_enable = 0x38,
    status = 0x3A,
    power = 0x6B,
    who_am_i = 0x75
  };
  enum : uint8_t { data_ready = 0x01 };

  Poll measure(uint32_t now_us, ImuReading& reading) {
    uint8_t bytes[15];
    if (!i2c_.read_at(status, bytes, sizeof bytes)) return fail(Poll::no_answer);
    // A chip that lost power is asleep. One that is pulled out in mid-read leaves the rest as ones.
    const bool cut_short = (bytes[11] & bytes[12] & bytes[13] & bytes[14]) == 0xFF && !answers();
    if (cut_short) return fail(Poll::no_answer);
    if ((bytes[0] & data_ready) == 0) return pause_.over(now_us) ? fail(Poll::lost) : Poll::waiting;
    if (is_newer()) {
      // These chips come back from a loss of power awake, with a quarter of the range.
      uint8_t range = 0;
      if (!i2c_.read_at(gyro_range, &range, 1)) return fail(Poll::no_answer);
      if (range != 2 << 3) return fail(Poll::lost);
    }
    enter(Stage::running, kImuPatienceMs);
    reading.time_us = now_us;
    for (uint8_t axis = 0; axis < 3; ++axis) {
      reading.accel_counts[axis] = join_bytes(bytes[1 + 2 * axis], bytes[2 + 2 * axis]);
      reading.gyro_counts[axis] = join_bytes(bytes[9 + 2 * axis], bytes[10 + 2 * axis]);
    }
    temperature_counts_ = join_bytes(bytes[7], bytes[8]);
    return Poll::sample;
  }

  bool is_newer() const { return kOrMpu6500 && is_mpu6500_family(found_id_); }
  bool answers() { return i2c_.read_at(who_am_i, &found_id_, 1); }

  LOBULA_OUT_OF_LINE Poll enter(Stage stage, uint8_t pause_ms) {
    stage_ = stage;
    pause_.start(clock_.now_us(), pause_ms);
    return Poll::starting;
  }

  Poll fail(Poll fault) {
    enter(Stage::reset, kRetryMs);
    return fault;
  }

  I2c& i2c_;
  Clock& clock_;
  Pause pause_;
  Stage stage_ = Stage::reset;
  uint8_t found_id_ = 0;
  int16_t temperature_counts_ = 0;
};

}  // namespace drivers
}  // namespace lobula
