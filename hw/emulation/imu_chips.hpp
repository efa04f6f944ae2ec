#pragma once

#include <array>
#include <deque>
#include <numbers>

#include "lobula/hw/emulation/targets.hpp"

namespace lobula::emulation {

/// In the chip's own axes.
struct ImuMotion {
  std::array<double, 3> accel_mps2{0, 0, 9.80665};
  std::array<double, 3> gyro_radps{};
  double temperature_c = 25;
};

/// A chip whose first written byte selects a register, and which samples on a clock of its own. The low-pass
/// filters are not modelled.
class ImuChip : public I2cTarget {
 public:
  /// Stops the sampling, while the bus still answers.
  bool stalled = false;

  /// Holds from `time_s` on.
  void set_motion(double time_s, const ImuMotion& motion) {
    sample_until(time_s);
    motion_ = motion;
  }

  bool start(bool reading, double time_s) override {
    sample_until(time_s);
    expects_address_ = !reading;
    if (plugged() && time_s < awake_s_) violate("accessed during its reset");
    return plugged() && time_s >= awake_s_;
  }

  bool write(std::uint8_t byte, double time_s) override {
    if (!plugged()) return false;
    if (expects_address_) {
      pointer_ = byte;
      expects_address_ = false;
    } else {
      write_next(byte, time_s);
    }
    return true;
  }

  std::uint8_t read(double /*time_s*/) override { return plugged() ? read_next() : 0xFF; }

 protected:
  static constexpr double kDegreesPerRad = 180 / std::numbers::pi;

  /// Zero while it does not sample.
  virtual double sample_rate_hz() const = 0;
  virtual void take_sample(const ImuMotion& motion) = 0;
  virtual void write_next(std::uint8_t byte, double time_s) = 0;
  virtual std::uint8_t read_next() = 0;

  void sleep_until(double time_s) { awake_s_ = time_s; }

  std::array<std::uint8_t, 128> registers_{};
  std::uint8_t pointer_ = 0;

 private:
  void sample_until(double time_s) {
    const double rate_hz = plugged() && !stalled ? sample_rate_hz() : 0;
    if (rate_hz == 0) {
      last_sample_s_ = time_s;
      return;
    }
    const double due = std::floor((time_s - last_sample_s_) * rate_hz);
    if (due < 1) return;
    last_sample_s_ += due / rate_hz;
    // More than this would only overwrite each other.
    for (int sample = 0; sample < std::min(due, 40.0); ++sample) take_sample(motion_);
  }

  ImuMotion motion_;
  bool expects_address_ = false;
  double awake_s_ = -1e9;
  double last_sample_s_ = 0;
};

/// Asleep at power-up, and deaf for 100 ms after a reset. Its FIFO is not modelled.
class Mpu6050Chip : public ImuChip {
 public:
  Mpu6050Chip() { registers_[0x6B] = 0x40; }

  std::uint8_t who_am_i = 0x68;

 protected:
  void power_on() override {
    registers_ = {};
    registers_[0x6B] = 0x40;
  }

  double sample_rate_hz() const override {
    if ((registers_[0x6B] & 0x40) != 0) return 0;
    const int filter = registers_[0x1A] & 7;
    return (filter == 0 || filter == 7 ? 8000.0 : 1000.0) / (1 + registers_[0x19]);
  }

  void store(std::size_t address, double counts) {
    registers_[address] = static_cast<std::uint8_t>(saturated(counts) >> 8);
    registers_[address + 1] = static_cast<std::uint8_t>(saturated(counts));
  }

  void take_sample(const ImuMotion& motion) override {
    const double counts_per_g = 16384 >> ((registers_[0x1C] >> 3) & 3);
    const double range_degps = 250 << ((registers_[0x1B] >> 3) & 3);
    for (std::size_t axis = 0; axis < 3; ++axis) {
      store(0x3B + 2 * axis, motion.accel_mps2[axis] / 9.80665 * counts_per_g);
      store(0x43 + 2 * axis, motion.gyro_radps[axis] * kDegreesPerRad / range_degps * 32768);
    }
    store(0x41, (motion.temperature_c - 36.53) * 340);
    registers_[0x3A] |= registers_[0x38] & 1;
  }

  void write_next(std::uint8_t byte, double time_s) override {
    const std::uint8_t address = pointer_++ & 0x7F;
    if (address == 0x6B && (byte & 0x80) != 0) {
      power_on();
      sleep_until(time_s + 0.099);
    } else if ((address >= 0x3A && address <= 0x60) || address == 0x75) {
      violate("wrote to a read-only register");
    } else if (address == 0x6B || (registers_[0x6B] & 0x40) == 0) {
      registers_[address] = byte;
    } else {
      violate("configured while asleep");
    }
  }

  std::uint8_t read_next() override {
    const std::uint8_t address = pointer_++ & 0x7F;
    const std::uint8_t value = address == 0x75 ? who_am_i : registers_[address];
    if (address == 0x3A) registers_[address] = 0;
    return value;
  }
};

/// The MPU-6050's successor. It is awake at power-up, its accelerometer has a filter of its own, and its
/// thermometer another scale. It flags new data even with that interrupt off, which is the harder case.
class Mpu6500Chip final : public Mpu6050Chip {
 public:
  Mpu6500Chip() {
    who_am_i = 0x70;
    power_on();
  }

  double accel_bandwidth_hz() const {
    constexpr std::array<double, 8> kBandwidthsHz{460, 184, 92, 41, 20, 10, 5, 460};
    return (registers_[0x1D] & 8) != 0 ? 1130 : kBandwidthsHz[registers_[0x1D] & 7];
  }

 private:
  void power_on() override {
    registers_ = {};
    registers_[0x6B] = 0x01;
  }

  void take_sample(const ImuMotion& motion) override {
    Mpu6050Chip::take_sample(motion);
    const bool is_icm20689 = who_am_i == 0x98;
    store(0x41, is_icm20689 ? (motion.temperature_c - 25) * 326.8 : (motion.temperature_c - 21) * 333.87);
    registers_[0x3A] |= 1;
  }
};

/// Powered down at first. The register address moves on only if its bit 7 is set.
class L3gd20hChip final : public ImuChip {
 public:
  L3gd20hChip() { power_on(); }

  std::uint8_t who_am_i = 0xD7;
  /// The true rate over the nominal one.
  double rate_factor = 0.947;

 private:
  using Counts = std::array<std::int16_t, 3>;

  void power_on() override {
    registers_ = {};
    registers_[0x20] = 0x07;
    fifo_.clear();
    newest_ = {};
  }

  int fifo_mode() const { return (registers_[0x24] & 0x40) != 0 ? registers_[0x2E] >> 5 : 0; }

  double sample_rate_hz() const override {
    if ((registers_[0x20] & 0x08) == 0) return 0;
    const int choice = registers_[0x20] >> 6;
    return rate_factor * ((registers_[0x39] & 1) != 0 ? 12.5 * (1 << std::min(choice, 2)) : 100 << choice);
  }

  void take_sample(const ImuMotion& motion) override {
    constexpr std::array<double, 4> kDegpsPerCount{0.00875, 0.0175, 0.07, 0.07};
    for (std::size_t axis = 0; axis < 3; ++axis) {
      newest_[axis] =
          saturated(motion.gyro_radps[axis] * kDegreesPerRad / kDegpsPerCount[(registers_[0x23] >> 4) & 3]);
    }
    registers_[0x27] |= (registers_[0x27] & 0x08) != 0 ? 0x88 : 0x08;
    if (fifo_mode() == 0 || (fifo_mode() == 1 && fifo_.size() == 32)) return;
    if (fifo_.size() == 32) fifo_.pop_front();
    fifo_.push_back(newest_);
  }

  std::uint8_t next_address() {
    const std::uint8_t address = pointer_ & 0x7F;
    if ((pointer_ & 0x80) != 0) pointer_ = 0x80 | (address + 1);
    return address;
  }

  void write_next(std::uint8_t byte, double /*time_s*/) override {
    const std::uint8_t address = next_address();
    if (address == 0x39 && (byte & 0x04) != 0) {
      power_on();
    } else if (address < 0x20 || (address >= 0x26 && address <= 0x2D) || address == 0x2F) {
      violate("wrote to a read-only register");
    } else {
      registers_[address] = byte;
    }
    if (fifo_mode() == 0) fifo_.clear();
  }

  std::uint8_t read_next() override {
    const std::uint8_t address = next_address();
    if (address == 0x0F) return who_am_i;
    if (address == 0x2F) {
      return static_cast<std::uint8_t>(fifo_.empty() ? 0x20 : fifo_.size() == 32 ? 0x5F : fifo_.size());
    }
    if (address < 0x28 || address > 0x2D) return registers_[address];
    if (fifo_mode() != 0 && fifo_.empty()) violate("read an empty FIFO");
    const std::int16_t counts = (fifo_.empty() ? newest_ : fifo_.front())[(address - 0x28) / 2];
    const bool high = ((address & 1) != 0) != ((registers_[0x23] & 0x40) != 0);
    if (address == 0x2D) {
      registers_[0x27] = 0;
      if (!fifo_.empty()) fifo_.pop_front();
    }
    return static_cast<std::uint8_t>(high ? counts >> 8 : counts);
  }

  std::deque<Counts> fifo_;
  Counts newest_{};
};

}  // namespace lobula::emulation
