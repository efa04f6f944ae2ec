#pragma once

// Modules with a flow chip and a rangefinder that send version 2 of the MultiWii Serial Protocol, such as the
// Matek 3901-L0X and the MicoAir MTF-01. The messages are as INAV defines them.

#include "rangefinders.hpp"

namespace lobula {
namespace drivers {

struct MspFlow {
  uint8_t quality;  ///< From 0 to 255.
  /// The scene's shift in the image since the frame before, for a module whose arrow points to the image's
  /// top.
  int64_t right_counts;
  int64_t down_counts;
};

/// Takes a stream byte by byte. A frame is `$X`, a direction, a flag, the message's id and size, its payload,
/// and a CRC-8 of all from the flag on.
class MspParser {
 public:
  enum class Found : uint8_t { nothing, range, flow };

  /// Says which message this byte completes.
  Found take(uint8_t byte) {
    for (uint8_t index = 1; index < longest_frame; ++index) window_[index - 1] = window_[index];
    window_[longest_frame - 1] = byte;
    if (pending_ < 0xFF) ++pending_;
    if (const uint8_t* payload = frame_of(range_id, range_bytes)) {
      const int32_t range_mm = signed_at(payload + 1);  // Negative beyond its reach.
      const bool has_range = range_mm > 0 && range_mm <= 0xFFFF;
      range_ = {has_range, static_cast<uint16_t>(has_range ? range_mm : 0)};
      return finish(Found::range, range_bytes);
    }
    if (const uint8_t* payload = frame_of(flow_id, flow_bytes)) {
      // INAV and ArduPilot both turn the two signs.
      flow_ = {payload[0], -static_cast<int64_t>(signed_at(payload + 1)),
               -static_cast<int64_t>(signed_at(payload + 5))};
      return finish(Found::flow, flow_bytes);
    }
    return Found::nothing;
  }

  const RangeReading& range() const { return range_; }
  const MspFlow& flow() const { return flow_; }
  /// Whether other bytes came just before the last message. They may have been a frame of counts.
  bool follows_damage() const { return follows_damage_; }

 private:
  enum : uint16_t { range_id = 0x1F01, flow_id = 0x1F02 };
  enum : uint8_t { range_bytes = 5, flow_bytes = 9, head_bytes = 8, longest_frame = 18 };

  static int32_t signed_at(const uint8_t* bytes) {
    uint32_t value = 0;
    for (uint8_t index = 4; index-- > 0;) value = value << 8 | bytes[index];
    return static_cast<int32_t>(value);
  }

  /// The payload, if the newest bytes are a sound frame of this message.
  const uint8_t* frame_of(uint16_t id, uint8_t size) const {
    const uint8_t length = static_cast<uint8_t>(head_bytes + size + 1);
    const uint8_t* frame = window_ + longest_frame - length;
    if (pending_ < length || frame[0] != '$' || frame[1] != 'X' || (frame[4] | frame[5] << 8) != id ||
        frame[6] != size || frame[7] != 0) {
      return nullptr;
    }
    uint8_t crc = 0;  // That of DVB-S2.
    for (uint8_t index = 3; index < length; ++index) {
      crc ^= frame[index];
      for (uint8_t bit = 0; bit < 8; ++bit) crc = static_cast<uint8_t>(crc << 1 ^ (crc >> 7 != 0 ? 0xD5 : 0));
    }
    return crc == 0 ? frame + head_bytes : nullptr;
  }

  Found finish(Found found, uint8_t size) {
    follows_damage_ = pending_ > head_bytes + size + 1;
    pending_ = 0;
    return found;
  }

  uint8_t window_[longest_frame] = {};
  uint8_t pending_ = 0;  ///< Bytes since the last frame.
  bool follows_damage_ = false;
  RangeReading range_ = {};
  MspFlow flow_ = {};
};

}  // namespace drivers
}  // namespace lobula
