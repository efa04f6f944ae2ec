#pragma once

// The three ways in which a bag's file is laid out, and what their readers share.

#include <algorithm>
#include <cstdint>
#include <fstream>
#include <map>

#include "lobula/hw/bags/bag.hpp"
#include "lobula/hw/binary.hpp"

namespace lobula::bags {

inline constexpr std::string_view kRos1Mark = "#ROSBAG V";
inline constexpr std::string_view kMcapMark = "\x89MCAP0\r\n";
inline constexpr std::string_view kSqliteMark = "SQLite format 3";
inline constexpr std::string_view kZstdMark = "\x28\xB5\x2F\xFD";

/// A file on disk, or one that was unpacked into memory.
class BagFile {
 public:
  /// Throws InputError.
  explicit BagFile(std::string path);
  BagFile(std::string path, std::string bytes)
      : path_(std::move(path)), size_(bytes.size()), memory_(std::move(bytes)) {}

  const std::string& path() const { return path_; }
  std::uint64_t size() const { return size_; }
  /// Null for a file on disk.
  std::string* memory() { return memory_ ? &*memory_ : nullptr; }
  /// Fewer bytes at the file's end. Throws InputError if that is more than a chunk may hold.
  std::string read(std::uint64_t offset, std::uint64_t count);

  /// Throws InputError, with the file's name.
  [[noreturn]] void fail(const std::string& cause) const;
  void warn_of_end(std::uint64_t whole_bytes, Damage& damage) const;

 private:
  std::string path_;
  std::uint64_t size_ = 0;
  std::optional<std::string> memory_;
  std::ifstream stream_;
};

/// Takes little-endian fields off some bytes. Past their end it gives what is left or zero, and turns false.
class Fields {
 public:
  explicit Fields(std::string_view bytes = {}) : rest_(bytes) {}

  explicit operator bool() const { return sound_; }
  std::string_view rest() const { return rest_; }

  std::string_view take(std::uint64_t count) {
    sound_ = sound_ && count <= rest_.size();
    const std::string_view taken = rest_.substr(0, std::min<std::uint64_t>(count, rest_.size()));
    rest_.remove_prefix(taken.size());
    return taken;
  }
  template <class Number>
  Number number() {
    const std::string_view bytes = take(sizeof(Number));
    return bytes.size() == sizeof(Number) ? load_packed<Number>(bytes.data()) : 0;
  }
  /// Bytes after their count.
  template <class Count = std::uint32_t>
  std::string_view sized() {
    return take(number<Count>());
  }

 private:
  std::string_view rest_;
  bool sound_ = true;
};

/// The topics of one file by their ids, within the limits.
class TopicTable {
 public:
  /// An id keeps its first topic, as files repeat them in their indexes.
  void add(std::int64_t id, Topic topic, const BagFile& file);
  /// Null if there is none.
  const Topic* find(std::int64_t id) const;

 private:
  std::map<std::int64_t, Topic> topics_;
  std::size_t text_bytes_ = 0;
};

/// What a chunk unpacks to, as far as it can be read. Throws InputError for an unknown compression, and past
/// the limit.
std::string unpack_chunk(std::string_view compression, std::string_view packed, const BagFile& file);

// Each keeps a reference to `damage`, and throws InputError.
std::unique_ptr<Storage> open_ros1(BagFile file, Damage& damage);
std::unique_ptr<Storage> open_mcap(BagFile file, Damage& damage);
std::unique_ptr<Storage> open_sqlite(BagFile file, Damage& damage);

}  // namespace lobula::bags
