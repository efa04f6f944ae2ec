#pragma once

#include <cstdint>
#include <filesystem>
#include <fstream>
#include <map>
#include <string>
#include <vector>

namespace lobula::bags {

/// Writes a ROS 2 bag: a folder with metadata.yaml and one indexed MCAP file of zstd chunks. It holds one
/// chunk in memory. Every call throws std::runtime_error if the file cannot be written.
class BagWriter {
 public:
  static constexpr const char* kFileName = "run_0.mcap";

  explicit BagWriter(std::filesystem::path folder);

  /// `type` is a known one, such as `sensor_msgs/Imu`, and is that of the topic's first message. `is_latched`
  /// makes a player hand the topic's last message to late subscribers.
  void write(const std::string& topic, std::string_view type, std::uint64_t time_ns, std::string_view cdr,
             bool is_latched = false);
  void finish();

 private:
  struct Channel {
    std::uint16_t id = 0;
    std::string type;
    bool is_latched = false;
    std::uint64_t count = 0;
    std::string index;  ///< Of its messages in the open chunk.
  };
  struct Span {
    std::uint64_t first_ns = UINT64_MAX;
    std::uint64_t last_ns = 0;

    void add(std::uint64_t time_ns);
  };

  Channel& channel_of(const std::string& topic, std::string_view type, bool is_latched);
  void close_chunk();
  void append(std::string_view bytes);
  std::string metadata() const;

  std::filesystem::path folder_;
  std::ofstream file_;
  std::uint64_t size_ = 0;
  std::map<std::string, std::uint16_t, std::less<>> schema_ids_;
  std::map<std::string, Channel> channels_;
  std::string chunk_;
  Span chunk_span_;
  Span span_;
  std::uint64_t message_count_ = 0;
  std::uint32_t chunk_count_ = 0;
  // The records that the summary repeats.
  std::string schema_records_;
  std::string channel_records_;
  std::string chunk_indexes_;
};

}  // namespace lobula::bags
