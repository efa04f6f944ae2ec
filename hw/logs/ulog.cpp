// The layout follows "ULog File Format" in the PX4 user guide: after a 16-byte header come messages, each a
// size, a type letter and a body.

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <charconv>
#include <cmath>
#include <cstdint>
#include <map>
#include <optional>

#include "lobula/estimators/core/error.hpp"
#include "lobula/hw/logs/formats.hpp"

namespace lobula {
namespace {

constexpr std::size_t kUlogHeaderBytes = 16;
constexpr std::size_t kUlogPrefixBytes = 3;

std::optional<PackedType> ulog_number_type(std::string_view name) {
  constexpr std::array<std::string_view, 10> kNames{"uint8_t", "int8_t",   "uint16_t", "int16_t", "uint32_t",
                                                    "int32_t", "uint64_t", "int64_t",  "float",   "double"};
  if (name == "bool" || name == "char") return PackedType::i8;
  const auto* const found = std::find(kNames.begin(), kNames.end(), name);
  if (found == kNames.end()) return std::nullopt;
  return static_cast<PackedType>(found - kNames.begin());
}

/// One `type name` or `type[count] name` of a format.
struct UlogMember {
  std::string_view type;
  std::string_view name;
  std::optional<std::size_t> count;

  static std::optional<UlogMember> parse(std::string_view text) {
    const std::size_t blank = text.find(' ');
    if (blank == std::string_view::npos || text.size() > 200) return std::nullopt;
    UlogMember member{text.substr(0, blank), text.substr(blank + 1), std::nullopt};
    if (const std::size_t bracket = member.type.find('['); bracket != std::string_view::npos) {
      std::uint16_t count = 0;
      if (std::from_chars(text.data() + bracket + 1, text.data() + blank, count).ec != std::errc{}) {
        return std::nullopt;
      }
      member.type = member.type.substr(0, bracket);
      member.count = count;
    }
    return member;
  }
};

class UlogReader {
 public:
  explicit UlogReader(Recording& recording) : recording_(recording) {}

  void read(std::string_view bytes) {
    if (bytes.size() < kUlogHeaderBytes)
      throw InputError(recording_.path + ": this ULog ends within its header");
    std::size_t start = kUlogHeaderBytes;
    // Data that was appended after a crash may start in the middle of a message.
    for (const std::size_t end : appended_offsets(bytes)) {
      if (end <= start || end > bytes.size()) continue;
      read_messages(bytes.substr(0, end), start);
      start = end;
    }
    if (const std::size_t end = read_messages(bytes, start); end < bytes.size()) {
      warn_of_truncation(recording_, end);
    }
    if (dropouts_ > 0) {
      recording_.warnings.push_back(fmt::format("{}: the logger lost data {} time(s), for {} ms in all",
                                                recording_.path, dropouts_, dropout_ms_));
    }
    for (auto& [name, topic] : topics_) std::move(topic.records).move_into(recording_, name);
  }

 private:
  struct Topic {
    PackedRecords records;       ///< Without the padding at their end, which the logger may leave out.
    std::size_t full_bytes = 0;  ///< With it.
    std::size_t stamp_offset = 0;
    std::size_t sample_stamp_offset = 0;  ///< The same in a topic without one.
  };

  std::vector<std::size_t> appended_offsets(std::string_view bytes) const {
    if (bytes.size() < kUlogHeaderBytes + kUlogPrefixBytes + 40 || bytes[kUlogHeaderBytes + 2] != 'B')
      return {};
    const char* flags = bytes.data() + kUlogHeaderBytes + kUlogPrefixBytes;
    const auto incompatible = load_packed<std::uint64_t>(flags + 8);
    if (incompatible > 1) {
      throw InputError(recording_.path + ": this ULog is flagged as needing a newer reader");
    }
    std::vector<std::size_t> offsets;
    offsets.reserve(3);
    for (std::size_t index = 0; index < 3 * incompatible; ++index) {
      offsets.push_back(load_packed<std::uint64_t>(flags + 16 + 8 * index));
    }
    return offsets;
  }

  /// Returns where the last whole message ends.
  std::size_t read_messages(std::string_view bytes, std::size_t at) {
    std::size_t whole = at;
    while (bytes.size() - at >= kUlogPrefixBytes) {
      const std::size_t size = load_packed<std::uint16_t>(bytes.data() + at);
      const char type = bytes[at + 2];
      const std::string_view body = bytes.substr(at + kUlogPrefixBytes, size);
      const std::string_view rest = bytes.substr(at + kUlogPrefixBytes + body.size());
      const bool lost = at > whole;
      if (body.size() < size || !take(type, body, rest, lost)) {
        ++at;
        continue;
      }
      recording_.corrupt_stretches += lost ? 1 : 0;
      whole = at += kUlogPrefixBytes + size;
    }
    return whole;
  }

  static bool is_message_type(char type) { return type >= 'A' && type <= 'Z'; }

  /// False if this cannot be a message. While `lost`, only what can be checked is believed.
  bool take(char type, std::string_view body, std::string_view rest, bool lost) {
    if (type == 'D') return take_data(body, lost);
    const bool next_fits = rest.size() < kUlogPrefixBytes || is_message_type(rest[2]);
    if (!is_message_type(type) || !next_fits || body.empty()) return false;
    if (type == 'F') return take_format(body);
    if (type == 'A' && subscribe(body)) return true;
    if (type == 'P' && !lost) take_parameter(body);
    if (type == 'O' && body.size() == 2) {
      ++dropouts_;
      dropout_ms_ += load_packed<std::uint16_t>(body.data());
    }
    return !lost;
  }

  bool take_data(std::string_view body, bool lost) {
    if (body.size() < 2) return false;
    const auto found = subscriptions_.find(load_packed<std::uint16_t>(body.data()));
    if (found == subscriptions_.end()) return false;
    if (found->second == nullptr) return !lost;
    Topic& topic = *found->second;
    body.remove_prefix(2);
    if (body.size() < topic.records.record_bytes || body.size() > topic.full_bytes) return false;
    const auto stamp_us = [&](std::size_t offset) {
      return static_cast<double>(load_packed<std::uint64_t>(body.data() + offset));
    };
    topic.records.add(px4_sample_time_s(stamp_us(topic.stamp_offset), stamp_us(topic.sample_stamp_offset)),
                      body);
    return true;
  }

  void take_parameter(std::string_view body) {
    const std::size_t key_bytes = load_packed<std::uint8_t>(body.data());
    const std::optional<UlogMember> key = UlogMember::parse(body.substr(1, key_bytes));
    if (!key || body.size() != 1 + key_bytes + 4 || !key->name.starts_with("SENS_FLOW_")) return;
    const PackedField value{"", key->type == "float" ? PackedType::f32 : PackedType::i32, 1 + key_bytes};
    recording_.parameters.emplace(key->name, value.load(body.data()));
  }

  bool take_format(std::string_view body) {
    const std::size_t colon = body.substr(0, 200).find(':');
    if (colon == std::string_view::npos || !body.ends_with(';')) return false;
    formats_.emplace(body.substr(0, colon), body.substr(colon + 1));
    return true;
  }

  bool subscribe(std::string_view body) {
    if (body.size() < 4 || body.size() > 200 || !formats_.contains(body.substr(3))) return false;
    const std::string_view format = body.substr(3);
    const int instance = load_packed<std::uint8_t>(body.data());
    const std::string name = instance == 0 ? std::string(format) : fmt::format("{}:{}", format, instance);
    Topic*& subscription = subscriptions_[load_packed<std::uint16_t>(body.data() + 1)];
    if (!topics_.contains(name)) {
      subscription = nullptr;  // Its data is passed over if the format makes no sense.
      Topic topic;
      if (!lay_out(format, "", 0, topic)) return true;
      const auto& fields = topic.records.fields;
      const auto stamp = std::find_if(fields.begin(), fields.end(), [](const PackedField& field) {
        return field.name == "timestamp" && field.type == PackedType::u64;
      });
      if (stamp == fields.end()) return true;
      topic.stamp_offset = topic.sample_stamp_offset = stamp->offset;
      for (const PackedField& field : fields) {
        if (field.name == "timestamp_sample" && field.type == PackedType::u64)
          topic.sample_stamp_offset = field.offset;
      }
      topics_[name] = std::move(topic);
    }
    subscription = &topics_[name];
    return true;
  }

  /// Appends a format's numbers to the topic, with those of the formats nested in it.
  bool lay_out(std::string_view format, const std::string& prefix, int depth, Topic& topic) {
    const auto found = formats_.find(format);
    if (found == formats_.end() || depth > 6) return false;
    for (std::string_view rest = found->second; !rest.empty(); rest.remove_prefix(rest.find(';') + 1)) {
      const std::optional<UlogMember> member = UlogMember::parse(rest.substr(0, rest.find(';')));
      if (!member || member->count == 0U) return false;
      const std::optional<PackedType> type = ulog_number_type(member->type);
      for (std::size_t index = 0; index < member->count.value_or(1); ++index) {
        if (--fields_left_ == 0) throw InputError(recording_.path + ": this ULog declares too many fields");
        std::string name = prefix + std::string(member->name);
        if (member->count) name += fmt::format("[{}]", index);
        if (!type) {
          if (!lay_out(member->type, name + ".", depth + 1, topic)) return false;
          continue;
        }
        if (!member->name.starts_with("_padding")) {
          topic.records.fields.push_back({name, *type, topic.full_bytes});
          topic.records.record_bytes = topic.full_bytes + size_of(*type);
        }
        topic.full_bytes += size_of(*type);
      }
    }
    return true;
  }

  Recording& recording_;
  std::map<std::string_view, std::string_view> formats_;
  std::map<std::string, Topic> topics_;
  std::map<std::uint16_t, Topic*> subscriptions_;
  std::size_t fields_left_ = 300'000;  ///< Real logs have about 10,000.
  std::size_t dropouts_ = 0;
  std::size_t dropout_ms_ = 0;
};

}  // namespace

double px4_sample_time_s(double timestamp_us, double timestamp_sample_us) {
  // A publisher that does not know it leaves it at zero.
  const bool is_known = timestamp_sample_us > 0 && std::abs(timestamp_us - timestamp_sample_us) < 1e6;
  return 1e-6 * (is_known ? timestamp_sample_us : timestamp_us);
}

bool is_ulog(std::string_view bytes) { return bytes.starts_with("ULog\x01\x12\x35"); }

void read_ulog(std::string_view bytes, Recording& recording) {
  recording.format = LogFormat::ulog;
  UlogReader(recording).read(bytes);
}

}  // namespace lobula
