#pragma once

#include "buses.hpp"

namespace lobula {
namespace drivers {

struct RangeReading {
  bool has_range;  ///< False if nothing was within reach, or the sensor could not tell.
  uint16_t range_mm;
};

/// Hands each waiting byte to `take`, which says whether it has filled in a reading. Only the newest reading
/// is left, as the time of any before it is unknown.
template <class Serial, class Take>
Poll drain(Serial& serial, Take take) {
  Poll result = Poll::waiting;
  uint8_t bytes[16];
  for (int count = sizeof bytes; count == sizeof bytes;) {
    count = serial.read(bytes, sizeof bytes);
    for (int index = 0; index < count; ++index) {
      if (take(bytes[index])) result = Poll::sample;
    }
    if (count < 0) return Poll::no_answer;
  }
  return result;
}

/// A MaxBotix HRLV-MaxSonar, running free at 9600 baud: `R`, four digits of millimetres, a carriage return.
/// Its frames have no checksum.
template <class Serial>
class Hrlv {
 public:
  explicit Hrlv(Serial& serial) : serial_(serial) {}

  Poll poll(RangeReading& reading) {
    return drain(serial_, [&](uint8_t byte) { return take(byte, reading); });
  }

 private:
  enum : uint8_t { digits_in_frame = 4, between_frames = 0xFF };
  /// Anything nearer, and a lost echo, read as these.
  enum : uint16_t { nearest_mm = 300, farthest_mm = 5000 };

  bool take(uint8_t byte, RangeReading& reading) {
    if (digits_ < digits_in_frame && byte >= '0' && byte <= '9') {
      range_mm_ = static_cast<uint16_t>(10 * range_mm_ + (byte - '0'));
      ++digits_;
      return false;
    }
    const bool complete = digits_ == digits_in_frame && byte == '\r';
    if (complete) reading = {range_mm_ > nearest_mm && range_mm_ < farthest_mm, range_mm_};
    digits_ = byte == 'R' ? 0 : static_cast<uint8_t>(between_frames);
    range_mm_ = 0;
    return complete;
  }

  Serial& serial_;
  uint8_t digits_ = between_frames;
  uint16_t range_mm_ = 0;
};

/// A TeraRanger Evo at 115200 baud: `T`, millimetres high and low, and a CRC-8.
template <class Serial, class Clock>
class TeraRangerEvo {
 public:
  TeraRangerEvo(Serial& serial, Clock& clock) : serial_(serial), clock_(clock) {}

  Poll poll(RangeReading& reading) {
    const Poll result = drain(serial_, [&](uint8_t byte) { return take(byte, reading); });
    if (result == Poll::sample) pause_.start(clock_.now_us(), patience_ms);
    if (result != Poll::waiting || !pause_.over(clock_.now_us())) return result;
    // While it is silent it is told, in turn, to use binary frames and to send them.
    const uint8_t use_binary[] = {0x00, 0x11, 0x02, 0x4C};
    const uint8_t send[] = {0x00, 0x52, 0x02, 0x01, 0xDF};
    told_format_ = !told_format_;
    pause_.start(clock_.now_us(), told_format_ ? kRetryMs : static_cast<uint8_t>(patience_ms));
    const bool written =
        told_format_ ? serial_.write(use_binary, sizeof use_binary) : serial_.write(send, sizeof send);
    return written ? Poll::starting : Poll::no_answer;
  }

 private:
  enum : uint8_t { frame_bytes = 4, patience_ms = 250 };

  /// Of random bytes, one place in 65536 looks like a frame. So a frame counts only right after another.
  bool take(uint8_t byte, RangeReading& reading) {
    window_ = window_ << 8 | byte;
    follows_frame_ = static_cast<uint8_t>(follows_frame_ << 1);
    if (window_ >> 24 != 'T' || !crc_holds()) return false;
    follows_frame_ |= 1;
    if ((follows_frame_ >> frame_bytes & 1) == 0) return false;
    // 0 is too near, 1 no measurement, and 0xFFFF too far.
    const uint16_t range_mm = static_cast<uint16_t>(window_ >> 8);
    reading = {range_mm > 1 && range_mm < 0xFFFF, range_mm};
    return true;
  }

  /// With the polynomial 0x07.
  bool crc_holds() const {
    uint32_t rest = window_;
    for (uint8_t bit = 0; bit < 24; ++bit) rest = rest << 1 ^ (rest >> 31 != 0 ? 0x07000000 : 0);
    return rest == 0;
  }

  Serial& serial_;
  Clock& clock_;
  Pause pause_;
  bool told_format_ = false;
  uint32_t window_ = 0;        ///< The last four bytes.
  uint8_t follows_frame_ = 0;  ///< Bit n: a frame ended n bytes ago.
};

/// A Benewake lidar at 115200 baud, in its default form: two bytes 0x59, centimetres and the echo's strength
/// with their low bytes first, two bytes that differ by model, and the sum of all those.
template <class Serial>
class Benewake {
 public:
  /// Under `least_strength`, the maker does not trust a distance: 20 for a TFmini, and 100 for later models.
  Benewake(Serial& serial, uint16_t least_strength) : serial_(serial), least_strength_(least_strength) {}

  Poll poll(RangeReading& reading) {
    return drain(serial_, [&](uint8_t byte) { return take(byte, reading); });
  }

 private:
  enum : uint8_t { header = 0x59, summed_bytes = 8 };
  /// A TFmini gives 1200 for all that is further, and faults are 0 or just under 65536.
  enum : uint16_t { farthest_cm = 1200, dazzled = 0xFFFF };

  bool take(uint8_t byte, RangeReading& reading) {
    uint8_t sum = 0;
    for (const uint8_t earlier : window_) sum = static_cast<uint8_t>(sum + earlier);
    const bool complete = window_[0] == header && window_[1] == header && sum == byte;
    if (complete) {
      const uint16_t range_cm = static_cast<uint16_t>(join_bytes(window_[3], window_[2]));
      const uint16_t strength = static_cast<uint16_t>(join_bytes(window_[5], window_[4]));
      const bool sound =
          range_cm > 0 && range_cm < farthest_cm && strength >= least_strength_ && strength != dazzled;
      reading = {sound, static_cast<uint16_t>(sound ? 10 * range_cm : 0)};
    }
    for (uint8_t index = 1; index < summed_bytes; ++index) window_[index - 1] = complete ? 0 : window_[index];
    window_[summed_bytes - 1] = complete ? 0 : byte;
    return complete;
  }

  Serial& serial_;
  uint16_t least_strength_;
  uint8_t window_[summed_bytes] = {};
};

const uint8_t kLidarLiteAddress = 0x62;

/// A Garmin LIDAR-Lite v3, which has no id. Each access ends with a STOP, as in Garmin's own library.
template <class I2c, class Clock>
class LidarLite {
 public:
  LidarLite(I2c& i2c, Clock& clock) : i2c_(i2c), clock_(clock) {}

  /// Starts a measurement, unless one is under way. That takes a few milliseconds.
  Poll poll(RangeReading& reading) {
    if (!measuring_) {
      if (!write_register(i2c_, command, measure_with_bias_correction)) return Poll::no_answer;
      measuring_ = true;
      pause_.start(clock_.now_us(), patience_ms);
      return Poll::waiting;
    }
    const bool overdue = pause_.over(clock_.now_us());
    uint8_t flags = 0;
    if (!read(status, &flags, 1)) return finish(Poll::no_answer);
    if ((flags & busy) != 0) return overdue ? finish(Poll::lost) : Poll::waiting;
    // Twice, because a sensor that is pulled out in mid-read leaves the rest as ones.
    uint8_t bytes[4];
    if (!read(distance, bytes, 2) || !read(distance, bytes + 2, 2)) return finish(Poll::no_answer);
    const int16_t range_cm = join_bytes(bytes[0], bytes[1]);
    const bool sound = !overdue && range_cm == join_bytes(bytes[2], bytes[3]) && range_cm >= nearest_cm &&
                       range_cm <= farthest_cm;
    reading = {sound, static_cast<uint16_t>(sound ? 10 * range_cm : 0)};
    return finish(Poll::sample);
  }

  bool measuring() const { return measuring_; }

 private:
  enum : uint8_t { command = 0x00, status = 0x01, distance = 0x8F };
  enum : uint8_t { measure_with_bias_correction = 0x04, busy = 0x01, patience_ms = 100 };
  enum : int16_t { nearest_cm = 5, farthest_cm = 2500 };  // What PX4 trusts.

  bool read(uint8_t address, uint8_t* bytes, uint8_t count) {
    return i2c_.write(&address, 1) && i2c_.read(bytes, count);
  }

  Poll finish(Poll result) {
    measuring_ = false;
    return result;
  }

  I2c& i2c_;
  Clock& clock_;
  Pause pause_;
  bool measuring_ = false;
};

}  // namespace drivers
}  // namespace lobula
