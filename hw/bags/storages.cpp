#include "lobula/hw/bags/storages.hpp"

#include <fmt/core.h>

#include <filesystem>

#include "lobula/estimators/core/error.hpp"
#include "lobula/files/text.hpp"
#include "lobula/hw/bags/unpack.hpp"

namespace lobula::bags {
namespace {

[[noreturn]] void refuse_large_chunk(const BagFile& file) {
  file.fail(fmt::format("a chunk or a message holds more than {} MiB", kMaxChunkBytes >> 20U));
}

}  // namespace

BagFile::BagFile(std::string path) : path_(std::move(path)), stream_(path_, std::ios::binary) {
  std::error_code error;
  size_ = std::filesystem::file_size(path_, error);
  if (error || !stream_) fail("cannot be read");
}

std::string BagFile::read(std::uint64_t offset, std::uint64_t count) {
  if (offset >= size_) return {};
  count = std::min(count, size_ - offset);
  if (count > kMaxChunkBytes) refuse_large_chunk(*this);
  if (memory_) return memory_->substr(offset, count);
  std::string bytes(count, '\0');
  stream_.seekg(static_cast<std::streamoff>(offset));
  if (!stream_.read(bytes.data(), std::ssize(bytes))) fail(fmt::format("cannot be read at byte {}", offset));
  return bytes;
}

void BagFile::fail(const std::string& cause) const { throw InputError(path_ + ": " + cause); }

void BagFile::warn_of_end(std::uint64_t whole_bytes, Damage& damage) const {
  damage.warnings.push_back(fmt::format(
      "{}: the bag is truncated or damaged after byte {}; what can be read is used", path_, whole_bytes));
}

void TopicTable::add(std::int64_t id, Topic topic, const BagFile& file) {
  if (topics_.contains(id)) return;
  if (topics_.size() == kMaxTopics) file.fail(fmt::format("the bag has more than {} topics", kMaxTopics));
  const std::size_t bytes = topic.name.size() + topic.type.size() + topic.definition.size();
  text_bytes_ += bytes;
  if (bytes > kMaxDefinitionBytes || text_bytes_ > kMaxChunkBytes) {
    file.fail(fmt::format("the definition of {} takes more than {} MiB, or all together more than {} MiB",
                          in_quotes(topic.name), kMaxDefinitionBytes >> 20U, kMaxChunkBytes >> 20U));
  }
  topics_.emplace(id, std::move(topic));
}

const Topic* TopicTable::find(std::int64_t id) const {
  const auto found = topics_.find(id);
  return found != topics_.end() ? &found->second : nullptr;
}

std::string unpack_chunk(std::string_view compression, std::string_view packed, const BagFile& file) {
  if (compression.empty() || compression == "none") return std::string(packed);
  if (compression != "zstd" && compression != "lz4" && compression != "bz2")
    file.fail(
        fmt::format("a chunk is compressed with {}; zstd, lz4 and bz2 can be read", in_quotes(compression)));
  const Codec codec = compression == "zstd" ? Codec::zstd : compression == "lz4" ? Codec::lz4 : Codec::bzip2;
  std::string bytes = unpack(codec, packed, kMaxChunkBytes);
  if (bytes.size() > kMaxChunkBytes) refuse_large_chunk(file);
  return bytes;
}

}  // namespace lobula::bags
