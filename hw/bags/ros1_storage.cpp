// ROS 1's bag format 2.0. A record is a header of `name=value` fields and a body, each after its size. Chunks
// hold the records of connections and messages.

#include "lobula/hw/bags/storages.hpp"

namespace lobula::bags {
namespace {

constexpr std::string_view kRos1Version = "#ROSBAG V2.0\n";

/// Empty if there is none.
std::string_view header_field(std::string_view header, std::string_view name) {
  for (Fields fields(header); !fields.rest().empty();) {
    const std::string_view field = fields.sized();
    if (field.starts_with(name) && field.substr(name.size()).starts_with('='))
      return field.substr(name.size() + 1);
  }
  return {};
}

class Ros1Storage final : public Storage {
 public:
  Ros1Storage(BagFile file, Damage& damage) : file_(std::move(file)), damage_(damage) {
    if (file_.read(0, kRos1Version.size()) != kRos1Version)
      file_.fail("is a ROS 1 bag of another format than 2.0. Convert it with `rosbag fix`.");
  }

  std::optional<Message> next() override {
    while (!records_.rest().empty() || load_next()) {
      const std::string_view header = records_.sized();
      const std::string_view body = records_.sized();
      if (!records_) {
        damage_.stretches += is_cut_ ? 0 : 1;
      } else if (std::optional<Message> message = take(header, body)) {
        return message;
      }
    }
    return std::nullopt;
  }

 private:
  enum class Op : std::uint8_t { none = 0, message = 2, chunk = 5, connection = 7 };

  static Op op_of(std::string_view header) {
    return static_cast<Op>(Fields(header_field(header, "op")).number<std::uint8_t>());
  }

  /// Makes the next chunk, or the next record outside one, the current records. False at the end.
  bool load_next() {
    constexpr std::uint64_t kMostHeaderBytes = 1U << 16U;
    for (records_ = Fields(); records_.rest().empty() && at_ < file_.size();) {
      const std::uint64_t start = at_;
      const std::uint64_t header_bytes = Fields(file_.read(start, 4)).number<std::uint32_t>();
      const std::string head = file_.read(start, 8 + std::min(header_bytes, kMostHeaderBytes));
      Fields fields(head);
      const std::string_view header = fields.sized();
      const std::uint64_t body_bytes = fields.number<std::uint32_t>();
      const Op op = op_of(header);
      at_ += head.size() + body_bytes;
      is_cut_ = !fields || op == Op::none || at_ > file_.size();
      if (is_cut_) {
        file_.warn_of_end(start, damage_);
        at_ = file_.size();
      }
      if (fields && op == Op::chunk) {
        buffer_ = unpack_chunk(header_field(header, "compression"),
                               file_.read(start + head.size(), body_bytes), file_);
        const bool is_short =
            !is_cut_ && buffer_.size() != Fields(header_field(header, "size")).number<std::uint32_t>();
        damage_.stretches += is_short ? 1 : 0;
        // What came out of a chunk that failed its checksum cannot be believed.
        if (!is_short) records_ = Fields(buffer_);
      } else if (!is_cut_ && (op == Op::message || op == Op::connection)) {
        // A recorder that was killed leaves its last chunk open, with a size of zero.
        buffer_ = file_.read(start, at_ - start);
        records_ = Fields(buffer_);
      }
    }
    return !records_.rest().empty();
  }

  std::optional<Message> take(std::string_view header, std::string_view body) {
    const auto id = Fields(header_field(header, "conn")).number<std::uint32_t>();
    const Op op = op_of(header);
    if (op == Op::connection) {
      topics_.add(id,
                  {std::string(header_field(header, "topic")), std::string(header_field(body, "type")),
                   Encoding::ros1, std::string(header_field(body, "message_definition"))},
                  file_);
      return std::nullopt;
    }
    Fields time(header_field(header, "time"));
    const double seconds = time.number<std::uint32_t>();
    const double arrival_s = seconds + 1e-9 * time.number<std::uint32_t>();
    if (op == Op::message && time && topics_.find(id) != nullptr)
      return Message{topics_.find(id), arrival_s, body};
    ++damage_.stretches;
    return std::nullopt;
  }

  BagFile file_;
  Damage& damage_;
  TopicTable topics_;
  std::uint64_t at_ = kRos1Version.size();
  std::string buffer_;
  Fields records_;
  bool is_cut_ = false;
};

}  // namespace

std::unique_ptr<Storage> open_ros1(BagFile file, Damage& damage) {
  return std::make_unique<Ros1Storage>(std::move(file), damage);
}

}  // namespace lobula::bags
