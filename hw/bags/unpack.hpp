#pragma once

#include <string>
#include <string_view>

namespace lobula::bags {

enum class Codec { zstd, lz4, bzip2 };

/// Unpacks up to the end or to the first damage. It stops soon after `most_bytes`, so a longer result means
/// that there was too much.
std::string unpack(Codec codec, std::string_view packed, std::size_t most_bytes);

}  // namespace lobula::bags
