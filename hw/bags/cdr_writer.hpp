#pragma once

#include <cstdint>
#include <string>
#include <string_view>

namespace lobula::bags {

/// Builds a ROS 2 message from its fields, in their order.
class CdrWriter {
 public:
  /// Each number must have its field's type.
  template <class... Numbers>
  CdrWriter& put(Numbers... numbers) {
    (put_one(numbers), ...);
    return *this;
  }
  CdrWriter& put_text(std::string_view text) {
    put(static_cast<std::uint32_t>(text.size() + 1));
    bytes_.append(text).push_back('\0');
    return *this;
  }
  /// An array of bytes of varying length.
  CdrWriter& put_bytes(const void* bytes, std::size_t count) {
    put(static_cast<std::uint32_t>(count));
    bytes_.append(static_cast<const char*>(bytes), count);
    return *this;
  }
  /// A `std_msgs/Header`.
  CdrWriter& put_header(std::uint64_t time_ns, std::string_view frame) {
    constexpr std::uint64_t kSecondNs = 1'000'000'000;
    return put(static_cast<std::int32_t>(time_ns / kSecondNs),
               static_cast<std::uint32_t>(time_ns % kSecondNs))
        .put_text(frame);
  }

  const std::string& bytes() const { return bytes_; }

 private:
  static constexpr std::size_t kHeadBytes = 4;

  template <class Number>
  void put_one(Number number) {
    while ((bytes_.size() - kHeadBytes) % sizeof number != 0) bytes_.push_back('\0');
    bytes_.append(reinterpret_cast<const char*>(&number), sizeof number);
  }

  std::string bytes_{"\0\1\0\0", kHeadBytes};  ///< Little-endian.
};

}  // namespace lobula::bags
