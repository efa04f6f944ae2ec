#pragma once

// The PAW3903 (and PAW3902) and PMW3901 flow chips. All three give the same id, so the user must say which.

#include "pixart_tables.hpp"

namespace lobula {
namespace drivers {

const uint8_t kNominalSqual = 150;

/// Rises evenly with the count of features that the chip sees, to 1 at the nominal one.
inline float flow_quality(uint8_t squal) {
  return squal >= kNominalSqual ? 1 : (1.0F / kNominalSqual) * static_cast<float>(squal);
}

struct FlowReading {
  uint32_t time_us;      ///< The end of the interval.
  uint32_t interval_us;  ///< Above 0, and at most kLongestFlowIntervalMs.
  /// The scene's shift in the image over the interval: the chip's delta X and delta Y. The chip counts whole
  /// frames, so one reading may hold a frame more or less than its interval; sums are right.
  int16_t right_counts;
  int16_t down_counts;
  uint8_t squal;  ///< 0 if the reading failed a check.
  LightMode mode;

  /// At 0 the counts mean nothing.
  float quality() const { return flow_quality(squal); }
};

const uint8_t kLongestFlowIntervalMs = 250;

namespace pixart {

/// The twelve bytes of a motion burst.
struct Burst {
  uint8_t bytes[12];

  int16_t delta_x() const { return join_bytes(bytes[3], bytes[2]); }
  int16_t delta_y() const { return join_bytes(bytes[5], bytes[4]); }
  uint8_t squal() const { return bytes[6]; }
  uint8_t raw_sum() const { return bytes[7]; }
  uint16_t shutter() const { return static_cast<uint16_t>(join_bytes(bytes[10] & 0x1F, bytes[11])); }
};

struct Paw3903Traits {
  enum : uint8_t { address_gap_us = 2, burst_gap_us = 2, after_write_us = 11, after_read_us = 2 };
  enum : uint8_t { steps = kPaw3903Steps };

  static Step step(uint8_t index, LightMode mode) { return paw3903_step(index, mode); }
  static bool sane(const Burst& burst) { return burst.shutter() > 0 && burst.raw_sum() <= 0x98; }
  /// Few features mean false motion only if the shutter is at its limit too: the chip then tracks its noise.
  static bool usable(const Burst& burst, LightMode mode, uint32_t /*interval_us*/) {
    if (burst.raw_sum() == 0) return false;
    const uint16_t shutter = burst.shutter();
    if (mode == LightMode::super_low) return shutter >= 0x01F4 && (shutter < 0x0BC0 || burst.squal() >= 0x55);
    return shutter < 0x1FF0 || burst.squal() >= (mode == LightMode::bright ? 0x19 : 0x46);
  }
  static LightMode wanted_mode(const Burst& burst, LightMode mode) {
    const uint16_t shutter = burst.shutter();
    if (mode == LightMode::super_low) return shutter < 0x03E8 ? LightMode::low : mode;
    const bool wide_open = shutter >= 0x1FFE;
    if (mode == LightMode::bright) return wide_open && burst.raw_sum() < 0x3C ? LightMode::low : mode;
    if (wide_open && burst.raw_sum() < 0x5A) return LightMode::super_low;
    return shutter < 0x0BB8 ? LightMode::bright : mode;
  }
};

struct Pmw3901Traits {
  enum : uint8_t { address_gap_us = 50, burst_gap_us = 150, after_write_us = 200, after_read_us = 200 };
  enum : uint8_t { steps = kPmw3901Steps };

  static Step step(uint8_t index, LightMode /*mode*/) { return pmw3901_step(index); }
  static bool sane(const Burst& burst) { return burst.shutter() > 0; }
  static bool usable(const Burst& burst, LightMode /*mode*/, uint32_t interval_us) {
    if (burst.squal() < 0x19 && burst.shutter() >= 0x1F00) return false;
    // PX4 reads every 10 ms, and takes more than 240 counts for a fault of the bus.
    const int32_t most = interval_us > 10000 ? static_cast<int32_t>(interval_us * 24 / 1000) : 240;
    return burst.delta_x() >= -most && burst.delta_x() <= most && burst.delta_y() >= -most &&
           burst.delta_y() <= most;
  }
  static LightMode wanted_mode(const Burst& /*burst*/, LightMode mode) { return mode; }
};

template <class Traits, class Spi, class Clock>
class Driver {
 public:
  constexpr Driver(Spi& spi, Clock& clock) : spi_(spi), clock_(clock) {}

  /// Once running, each call reads the chip: call it at the rate at which readings are wanted.
  Poll poll(FlowReading& reading) {
    if (stage_ == Stage::running) return measure(reading);
    if (!pause_.over(clock_.now_us())) return Poll::starting;
    bus_ok_ = true;
    const Poll result = stage_ == Stage::reset ? reset() : load();
    return bus_ok_ ? result : fail(Poll::no_answer);
  }

  bool running() const { return stage_ == Stage::running; }
  LightMode mode() const { return mode_; }
  /// The product id, which should be 0x49.
  uint8_t found_id() const { return found_id_; }

 private:
  enum class Stage : uint8_t { reset, loading, running };
  enum : uint8_t {
    product_id = 0x00,
    burst_read = 0x16,
    power_up = 0x3A,
    resolution = 0x4E,
    inverse_id = 0x5F
  };
  enum : uint8_t { steps_per_poll = 8, reads_to_discard = 3, reads_to_switch = 10, most_failures = 10 };

  Poll reset() {
    write(0x7F, 0);  // An interrupted start may have left another page selected.
    write(power_up, 0x5A);
    stage_ = Stage::loading;
    next_step_ = 0;
    pause_.start(clock_.now_us(), 5);
    return Poll::starting;
  }

  Poll load() {
    if (next_step_ == 0 || next_step_ == Traits::steps) {
      found_id_ = read(product_id);
      if (found_id_ == 0x00 || found_id_ == 0xFF) return fail(Poll::no_answer);
      if (found_id_ != 0x49 || read(inverse_id) != 0xB6) return fail(Poll::wrong_chip);
      for (uint8_t address = 0x02; address <= 0x06; ++address) read(address);
    }
    if (next_step_ == Traits::steps) {
      resolution_ = read(resolution);
      stage_ = Stage::running;
      to_discard_ = reads_to_discard;
      failures_ = votes_ = 0;
    }
    for (uint8_t done = 0; done < steps_per_poll && next_step_ < Traits::steps; ++done) {
      const Step step = Traits::step(next_step_++, mode_);
      if (step.address == kWait) {
        pause_.start(clock_.now_us(), step.value);
        break;
      }
      write(step.address, step.value);
    }
    return Poll::starting;
  }

  Poll measure(FlowReading& reading) {
    const uint32_t now_us = clock_.now_us();
    const uint32_t interval_us = now_us - pause_.start_us();
    if (interval_us == 0) return Poll::waiting;
    pause_.start(now_us, 0);
    Burst burst;
    bus_ok_ = spi_.read(burst_read, Traits::burst_gap_us, burst.bytes, sizeof burst.bytes);
    clock_.wait_us(Traits::after_read_us);
    // SPI has no acknowledgement. A chip that is gone, or has been without power, fails to repeat this.
    const bool same_chip = read(resolution) == resolution_;
    if (!bus_ok_) return fail(Poll::no_answer);
    if (!same_chip) return fail(Poll::lost);
    if (interval_us > kLongestFlowIntervalMs * static_cast<uint32_t>(1000) && to_discard_ == 0)
      to_discard_ = 1;
    if (to_discard_ > 0) {
      --to_discard_;
      return Poll::waiting;
    }
    const bool sane = Traits::sane(burst);
    if (!sane && ++failures_ > most_failures) return fail(Poll::lost);
    if (sane && failures_ > 0) --failures_;
    const uint8_t squal = sane && Traits::usable(burst, mode_, interval_us) ? burst.squal() : 0;
    reading = {now_us, interval_us, burst.delta_x(), burst.delta_y(), squal, mode_};
    follow_light(sane ? Traits::wanted_mode(burst, mode_) : mode_);
    return Poll::sample;
  }

  void follow_light(LightMode wanted) {
    votes_ = wanted == mode_ ? 0 : wanted == voted_ ? votes_ + 1 : 1;
    voted_ = wanted;
    if (votes_ < reads_to_switch) return;
    mode_ = wanted;
    stage_ = Stage::reset;
  }

  LOBULA_OUT_OF_LINE Poll fail(Poll fault) {
    stage_ = Stage::reset;
    pause_.start(clock_.now_us(), kRetryMs);
    return fault;
  }

  void write(uint8_t address, uint8_t value) {
    if (!spi_.write(address | 0x80, value)) bus_ok_ = false;
    clock_.wait_us(Traits::after_write_us);
  }

  uint8_t read(uint8_t address) {
    uint8_t value = 0;
    if (!spi_.read(address, Traits::address_gap_us, &value, 1)) bus_ok_ = false;
    clock_.wait_us(Traits::after_read_us);
    return value;
  }

  Spi& spi_;
  Clock& clock_;
  Pause pause_;  ///< While running, it starts at the last read.
  Stage stage_ = Stage::reset;
  LightMode mode_ = LightMode::bright;
  LightMode voted_ = LightMode::bright;
  uint8_t votes_ = 0;
  uint8_t next_step_ = 0;
  uint8_t to_discard_ = 0;
  uint8_t failures_ = 0;
  uint8_t found_id_ = 0;
  uint8_t resolution_ = 0;
  bool bus_ok_ = true;
};

}  // namespace pixart

template <class Spi, class Clock>
using Paw3903 = pixart::Driver<pixart::Paw3903Traits, Spi, Clock>;

template <class Spi, class Clock>
using Pmw3901 = pixart::Driver<pixart::Pmw3901Traits, Spi, Clock>;

}  // namespace drivers
}  // namespace lobula
