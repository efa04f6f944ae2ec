#include <zlib.h>

#include "lobula/hw/bags/mcap.hpp"
#include "lobula/hw/bags/storages.hpp"

namespace lobula::bags {
namespace {

class McapStorage final : public Storage {
 public:
  McapStorage(BagFile file, Damage& damage) : file_(std::move(file)), damage_(damage) {}

  std::optional<Message> next() override {
    while (!records_.rest().empty() || load_next()) {
      const auto kind = static_cast<McapRecord>(records_.number<std::uint8_t>());
      const std::string_view body = records_.sized<std::uint64_t>();
      if (!records_) {
        damage_.stretches += has_ended_ ? 0 : 1;
      } else if (std::optional<Message> message = take(kind, Fields(body))) {
        return message;
      }
    }
    return std::nullopt;
  }

 private:
  static constexpr std::uint64_t kPrefixBytes = 9;

  /// Makes the next chunk, or the next record outside one, the current records. False at the end.
  bool load_next() {
    for (records_ = Fields(); records_.rest().empty() && !has_ended_;) {
      const std::uint64_t start = at_;
      const std::string prefix = file_.read(start, kPrefixBytes);
      Fields fields(prefix);
      const auto kind = static_cast<McapRecord>(fields.number<std::uint8_t>());
      const auto body_bytes = fields.number<std::uint64_t>();
      const bool is_cut =
          !fields || kind == McapRecord::none || body_bytes > file_.size() - start - kPrefixBytes;
      if (is_cut) file_.warn_of_end(start, damage_);
      has_ended_ = is_cut || kind == McapRecord::data_end || kind == McapRecord::footer;
      at_ += kPrefixBytes + body_bytes;
      if (kind == McapRecord::chunk) {
        load_chunk(file_.read(start + kPrefixBytes, body_bytes), is_cut);
      } else if (!is_cut && kind >= McapRecord::schema && kind <= McapRecord::message) {
        buffer_ = file_.read(start, at_ - start);
        records_ = Fields(buffer_);
      }
    }
    return !records_.rest().empty();
  }

  void load_chunk(std::string_view body, bool is_cut) {
    Fields fields(body);
    fields.take(16);  // Its first and last time.
    const auto size = fields.number<std::uint64_t>();
    const auto checksum = fields.number<std::uint32_t>();
    const std::string_view compression = fields.sized();
    buffer_ = fields ? unpack_chunk(compression, fields.sized<std::uint64_t>(), file_) : "";
    const bool is_sound =
        buffer_.size() == size &&
        (checksum == 0 || checksum == crc32_z(0, reinterpret_cast<const Bytef*>(buffer_.data()), size));
    if (is_sound || is_cut) {
      records_ = Fields(buffer_);
    } else {
      ++damage_.stretches;
    }
  }

  std::optional<Message> take(McapRecord kind, Fields body) {
    const auto id = body.number<std::uint16_t>();
    if (kind == McapRecord::schema) {
      const std::string type = plain_type_name(body.sized());
      const std::string_view language = body.sized();
      const bool is_msg = language == "ros1msg" || language == "ros2msg";
      schemas_.add(id, {type, type, Encoding::other, std::string(is_msg ? body.sized() : "")}, file_);
    } else if (kind == McapRecord::channel && topics_.find(id) == nullptr) {
      const Topic* schema = schemas_.find(body.number<std::uint16_t>());
      Topic topic = schema != nullptr ? *schema : Topic{};
      topic.name = body.sized();
      const std::string_view encoding = body.sized();
      if (encoding == "cdr" || encoding == "ros1")
        topic.encoding = encoding == "cdr" ? Encoding::cdr : Encoding::ros1;
      topics_.add(id, std::move(topic), file_);
    } else if (kind == McapRecord::message) {
      body.take(4);  // Its number.
      const double arrival_s = 1e-9 * static_cast<double>(body.number<std::uint64_t>());
      body.take(8);  // When it was published.
      if (body && topics_.find(id) != nullptr) return Message{topics_.find(id), arrival_s, body.rest()};
      ++damage_.stretches;
    }
    return std::nullopt;
  }

  BagFile file_;
  Damage& damage_;
  TopicTable schemas_;
  TopicTable topics_;
  std::uint64_t at_ = kMcapMark.size();
  std::string buffer_;
  Fields records_;
  bool has_ended_ = false;
};

}  // namespace

std::unique_ptr<Storage> open_mcap(BagFile file, Damage& damage) {
  return std::make_unique<McapStorage>(std::move(file), damage);
}

}  // namespace lobula::bags
