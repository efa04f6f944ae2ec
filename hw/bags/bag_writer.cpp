#include "lobula/hw/bags/bag_writer.hpp"

#include <fmt/core.h>
#include <zlib.h>
#include <zstd.h>

#include "lobula/files/text.hpp"
#include "lobula/hw/bags/known_messages.hpp"
#include "lobula/hw/bags/mcap.hpp"
#include "lobula/hw/bags/storages.hpp"

namespace lobula::bags {
namespace {

/// Reliable and transient-local, in the numbering that every release of rosbag2 reads.
constexpr const char* kLatchedProfile =
    "- {history: 1, depth: 1, reliability: 1, durability: 1, deadline: {sec: 0, nsec: 0}, lifespan: {sec: 0, "
    "nsec: 0}, "
    "liveliness: 1, liveliness_lease_duration: {sec: 0, nsec: 0}, avoid_ros_namespace_conventions: false}";

template <class... Numbers>
std::string packed(Numbers... numbers) {
  std::string bytes;
  (bytes.append(reinterpret_cast<const char*>(&numbers), sizeof numbers), ...);
  return bytes;
}

std::string sized(std::string_view bytes) {
  return packed(static_cast<std::uint32_t>(bytes.size())).append(bytes);
}

std::string record(McapRecord kind, std::string_view body) {
  return packed(kind, std::uint64_t{body.size()}).append(body);
}

std::string ros2_type_name(std::string_view type) { return std::string(type).insert(type.find('/'), "/msg"); }

}  // namespace

void BagWriter::Span::add(std::uint64_t time_ns) {
  first_ns = std::min(first_ns, time_ns);
  last_ns = std::max(last_ns, time_ns);
}

BagWriter::BagWriter(std::filesystem::path folder) : folder_(std::move(folder)) {
  std::filesystem::create_directories(folder_);
  file_.open(folder_ / kFileName, std::ios::binary);
  append(kMcapMark);
  append(record(McapRecord::header, sized("ros2") + sized("lobula")));
}

BagWriter::Channel& BagWriter::channel_of(const std::string& topic, std::string_view type, bool is_latched) {
  if (const auto found = channels_.find(topic); found != channels_.end()) return found->second;
  const auto [schema, is_new] = schema_ids_.emplace(type, static_cast<std::uint16_t>(schema_ids_.size() + 1));
  if (is_new) {
    const std::string bytes =
        record(McapRecord::schema, packed(schema->second) + sized(ros2_type_name(type)) + sized("ros2msg") +
                                       sized(full_definition(type)));
    chunk_ += bytes;
    schema_records_ += bytes;
  }
  const auto id = static_cast<std::uint16_t>(channels_.size() + 1);
  const std::string profile = sized("offered_qos_profiles") + sized(is_latched ? kLatchedProfile : "");
  const std::string bytes =
      record(McapRecord::channel, packed(id, schema->second) + sized(topic) + sized("cdr") + sized(profile));
  chunk_ += bytes;
  channel_records_ += bytes;
  return channels_[topic] = {id, std::string(type), is_latched, 0, {}};
}

void BagWriter::write(const std::string& topic, std::string_view type, std::uint64_t time_ns,
                      std::string_view cdr, bool is_latched) {
  constexpr std::size_t kChunkBytes = std::size_t{1} << 20U;
  Channel& channel = channel_of(topic, type, is_latched);
  channel.index += packed(time_ns, std::uint64_t{chunk_.size()});
  chunk_ +=
      record(McapRecord::message,
             packed(channel.id, static_cast<std::uint32_t>(channel.count++), time_ns, time_ns).append(cdr));
  ++message_count_;
  span_.add(time_ns);
  chunk_span_.add(time_ns);
  if (chunk_.size() >= kChunkBytes) close_chunk();
}

void BagWriter::close_chunk() {
  if (chunk_.empty()) return;
  std::string bytes(ZSTD_compressBound(chunk_.size()), '\0');
  const std::uint64_t packed_bytes =
      ZSTD_compress(bytes.data(), bytes.size(), chunk_.data(), chunk_.size(), 1);
  if (ZSTD_isError(packed_bytes) != 0) throw std::runtime_error(ZSTD_getErrorName(packed_bytes));
  bytes.resize(packed_bytes);
  const auto checksum =
      static_cast<std::uint32_t>(crc32_z(0, reinterpret_cast<const Bytef*>(chunk_.data()), chunk_.size()));
  const std::string times = packed(chunk_span_.first_ns, chunk_span_.last_ns);
  const std::uint64_t plain_bytes = chunk_.size();
  const std::uint64_t start = size_;
  append(record(McapRecord::chunk,
                times + packed(plain_bytes, checksum) + sized("zstd") + packed(packed_bytes) + bytes));

  const std::uint64_t end = size_;
  std::string offsets;
  for (auto& [topic, channel] : channels_) {
    if (channel.index.empty()) continue;
    offsets += packed(channel.id, size_);
    append(record(McapRecord::message_index, packed(channel.id) + sized(channel.index)));
    channel.index.clear();
  }
  chunk_indexes_ += record(McapRecord::chunk_index, times + packed(start, end - start) + sized(offsets) +
                                                        packed(size_ - end) + sized("zstd") +
                                                        packed(packed_bytes, plain_bytes));
  ++chunk_count_;
  chunk_.clear();
  chunk_span_ = {};
}

void BagWriter::finish() {
  constexpr std::uint32_t kNone = 0;  // Of attachments, metadata records and checksums.
  close_chunk();
  span_.first_ns = std::min(span_.first_ns, span_.last_ns);
  append(record(McapRecord::data_end, packed(kNone)));
  const std::uint64_t summary_start = size_;
  std::string counts;
  for (const auto& [topic, channel] : channels_) counts += packed(channel.id, channel.count);
  append(schema_records_ + channel_records_ + chunk_indexes_);
  append(record(McapRecord::statistics, packed(message_count_, static_cast<std::uint16_t>(schema_ids_.size()),
                                               static_cast<std::uint32_t>(channels_.size()), kNone, kNone,
                                               chunk_count_, span_.first_ns, span_.last_ns) +
                                            sized(counts)));
  append(record(McapRecord::footer, packed(summary_start, std::uint64_t{0}, kNone)));
  append(kMcapMark);
  file_.flush();
  append("");
  write_file(folder_ / "metadata.yaml", metadata());
}

void BagWriter::append(std::string_view bytes) {
  if (!(file_ << bytes)) throw std::runtime_error((folder_ / kFileName).string() + ": cannot be written");
  size_ += bytes.size();
}

/// Version 5 is ROS 2 Humble's, which later releases read too.
std::string BagWriter::metadata() const {
  std::string text = fmt::format(R"(rosbag2_bagfile_information:
  version: 5
  storage_identifier: mcap
  compression_format: ""
  compression_mode: ""
  starting_time: {{nanoseconds_since_epoch: {0}}}
  duration: {{nanoseconds: {1}}}
  message_count: {2}
  relative_file_paths: [{3}]
  files:
    - path: {3}
      starting_time: {{nanoseconds_since_epoch: {0}}}
      duration: {{nanoseconds: {1}}}
      message_count: {2}
  topics_with_message_count:{4}
)",
                                 span_.first_ns, span_.last_ns - span_.first_ns, message_count_, kFileName,
                                 channels_.empty() ? " []" : "");
  for (const auto& [topic, channel] : channels_) {
    text += fmt::format(R"(    - message_count: {}
      topic_metadata:
        name: {}
        type: {}
        serialization_format: cdr
        offered_qos_profiles: "{}"
)",
                        channel.count, topic, ros2_type_name(channel.type),
                        channel.is_latched ? kLatchedProfile : "");
  }
  return text;
}

}  // namespace lobula::bags
