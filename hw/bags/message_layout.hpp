#pragma once

#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "lobula/hw/bags/bag.hpp"
#include "lobula/hw/binary.hpp"

namespace lobula::bags {

inline constexpr std::size_t kMaxColumns = 4096;
/// A longer array, and any of varying length, gives no columns.
inline constexpr std::size_t kMaxArrayColumns = 64;

/// How one topic's messages are serialised, from its definition or else from the known ones.
class MessageLayout {
 public:
  /// The outermost texts and arrays of bytes, by name. They point into the message.
  using Blobs = std::map<std::string, std::string_view, std::less<>>;

  explicit MessageLayout(const Topic& topic);

  /// Why the messages cannot be decoded; empty if they can.
  const std::string& trouble() const { return trouble_; }
  /// Such as `header.stamp.sec` and `pixel_flow[0]`. ROS 1's times are named as ROS 2's.
  const std::vector<std::string>& columns() const { return columns_; }
  /// Appends a value for each column. False, with nothing appended, if the bytes are no such message.
  bool decode(std::string_view bytes, std::vector<double>& values, Blobs* blobs = nullptr) const;

 private:
  struct Member {
    enum class Kind { number, text, message } kind = Kind::number;
    std::string name;
    PackedType number = PackedType::u8;
    std::size_t type = 0;  ///< Of a message, among `types_`.
    bool is_array = false;
    std::optional<std::size_t> count = 1;  ///< Nothing if each message says.

    bool gives_columns() const { return count && *count <= kMaxArrayColumns; }
  };
  class Parser;
  class Decoder;

  void name_columns(std::size_t type, const std::string& prefix, std::size_t& steps);

  Encoding encoding_;
  bool is_guessed_;  ///< Whether the bag has no definition, so that a message's length must bear ours out.
  std::vector<std::vector<Member>>
      types_;  ///< Each after those that it holds, so the topic's own is the last.
  std::vector<std::string> columns_;
  std::string trouble_;
};

}  // namespace lobula::bags
