#pragma once

// MCAP, after its specification at mcap.dev. A record is one of these codes, the size of its body in 8 bytes,
// and the body.

#include <cstdint>

namespace lobula::bags {

enum class McapRecord : std::uint8_t {
  none = 0,
  header = 1,
  footer = 2,
  schema = 3,
  channel = 4,
  message = 5,
  chunk = 6,
  message_index = 7,
  chunk_index = 8,
  statistics = 11,
  data_end = 15,
};

}  // namespace lobula::bags
