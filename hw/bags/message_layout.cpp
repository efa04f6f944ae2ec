// ROS 1 packs a message's fields in order, with a 32-bit count before each text and each array of varying
// length. ROS 2's CDR does the same after four bytes that give the byte order, but aligns each number to its
// size and ends a text with a zero.

#include "lobula/hw/bags/message_layout.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <charconv>

#include "lobula/estimators/core/error.hpp"
#include "lobula/files/text.hpp"
#include "lobula/hw/bags/known_messages.hpp"
#include "lobula/hw/bags/storages.hpp"

namespace lobula::bags {
namespace {

std::optional<PackedType> number_type(std::string_view name, Encoding encoding) {
  constexpr std::array<std::string_view, 10> kNames{"uint8", "int8",   "uint16", "int16",   "uint32",
                                                    "int32", "uint64", "int64",  "float32", "float64"};
  if (name == "byte" && encoding == Encoding::ros1) return PackedType::i8;
  if (name == "bool" || name == "char" || name == "byte") return PackedType::u8;
  const auto* const found = std::find(kNames.begin(), kNames.end(), name);
  if (found == kNames.end()) return std::nullopt;
  return static_cast<PackedType>(found - kNames.begin());
}

std::string_view take_line(std::string_view& text) {
  const std::string_view line = text.substr(0, text.find('\n'));
  text.remove_prefix(std::min(line.size() + 1, text.size()));
  return trim(line.substr(0, line.find('#')));
}

}  // namespace

/// Throws InputError with a cause that goes on from the type's name.
class MessageLayout::Parser {
 public:
  Parser(const Topic& topic, std::vector<std::vector<Member>>& types)
      : encoding_(topic.encoding), types_(types) {
    if (topic.definition.empty()) return;
    // The topic's own fields come first. Each type that it holds follows a line of `=` and `MSG: its name`.
    std::string* fields = &texts_[topic.type];
    for (std::string_view rest = topic.definition; !rest.empty();) {
      const std::string_view line = take_line(rest);
      if (line.starts_with("MSG:")) {
        fields = &texts_[plain_type_name(trim(line.substr(4)))];
        fields->clear();
      } else if (!line.empty() && !line.starts_with('=')) {
        fields->append(line).append("\n");
      }
    }
  }

  std::size_t parse(const std::string& type, std::size_t depth = 0) {
    constexpr std::size_t kMostDepth = 16;
    const auto done = parsed_.find(type);
    if (depth + (done != parsed_.end() ? heights_[done->second] : 0) > kMostDepth)
      throw InputError(fmt::format("is nested more than {} deep", kMostDepth));
    if (done != parsed_.end()) return done->second;
    const auto own = texts_.find(type);
    const std::string text = own != texts_.end() ? own->second : known_fields(type);
    if (own == texts_.end() && text.empty())
      throw InputError("has no .msg definition of " + in_quotes(type) + " in the bag");

    std::vector<Member> members;
    std::size_t height = 0;
    for (std::string_view rest = text; !rest.empty();) {
      std::optional<Member> member = parse_member(take_line(rest), type, depth);
      if (!member) continue;
      const bool is_message = member->kind == Member::Kind::message;
      if (is_message) height = std::max(height, heights_[member->type] + 1);
      // What takes no bytes is left out, so that decoding cannot take longer than the message is.
      if (member->count == 0U || (is_message && member->count && types_[member->type].empty())) continue;
      members.push_back(std::move(*member));
    }
    // CDR has no empty message, so ROS 2 gives it a byte.
    if (members.empty() && encoding_ == Encoding::cdr) members.emplace_back().name = "unused";
    types_.push_back(std::move(members));
    heights_.push_back(height);
    return parsed_[type] = types_.size() - 1;
  }

 private:
  /// Nothing for a constant.
  std::optional<Member> parse_member(std::string_view line, const std::string& owner, std::size_t depth) {
    constexpr std::size_t kLongestName = 200;
    const std::size_t blank = std::min(line.find_first_of(" \t"), line.size());
    std::string_view type = line.substr(0, blank);
    const std::string_view rest = trim(line.substr(blank));
    Member member;
    member.name = rest.substr(0, rest.find_first_of(" \t="));
    if (trim(rest.substr(member.name.size())).starts_with('=')) return std::nullopt;
    if (member.name.empty() || member.name.size() > kLongestName)
      throw InputError("has the line " + in_quotes(line));

    if (const std::size_t bracket = type.find('['); bracket != type.npos) {
      std::uint32_t count = 0;
      const bool is_fixed =
          std::from_chars(type.data() + bracket + 1, type.data() + type.size(), count).ec == std::errc{};
      member.is_array = true;
      member.count = is_fixed ? std::optional<std::size_t>(count) : std::nullopt;
      type = type.substr(0, bracket);
    }
    if (const std::optional<PackedType> number = number_type(type, encoding_)) {
      member.number = *number;
    } else if (type == "string" || type.starts_with("string<=")) {
      member.kind = Member::Kind::text;
    } else {
      member.kind = Member::Kind::message;
      member.type = parse(full_name(type, owner), depth + 1);
    }
    return member;
  }

  static std::string full_name(std::string_view type, const std::string& owner) {
    if (type == "time") return "builtin_interfaces/Time";
    if (type == "duration") return "builtin_interfaces/Duration";
    if (type == "Header") return "std_msgs/Header";
    if (type.find('/') != type.npos) return plain_type_name(type);
    return owner.substr(0, owner.find('/')) + "/" + std::string(type);
  }

  Encoding encoding_;
  std::vector<std::vector<Member>>& types_;
  std::vector<std::size_t> heights_;  ///< By type: how deep it is nested within.
  std::map<std::string, std::string> texts_;
  std::map<std::string, std::size_t> parsed_;
};

class MessageLayout::Decoder {
 public:
  Decoder(const MessageLayout& layout, std::string_view bytes) : layout_(layout), fields_(bytes) {
    if (layout.encoding_ == Encoding::cdr) {
      const std::string_view head = fields_.take(4);
      // 0 and 1 are plain CDR, and 6 and 7 its second version, which aligns to four bytes at most.
      const int form = head.size() == 4 && head[0] == 0 ? head[1] : -1;
      if (form != 0 && form != 1 && form != 6 && form != 7) fail();
      is_big_endian_ = form % 2 == 0;
      most_alignment_ = form < 6 ? 8 : 4;
    }
    size_ = fields_.rest().size();
  }

  /// `values` is null where the fields give no columns.
  void walk(std::size_t type, std::vector<double>* values, Blobs* blobs) {
    for (const Member& member : layout_.types_[type]) {
      const std::size_t count = member.count ? *member.count : take_count();
      std::vector<double>* kept = member.gives_columns() ? values : nullptr;
      if (member.kind == Member::Kind::number && kept == nullptr) {
        if (count > 0) align(size_of(member.number));
        const std::string_view bytes = fields_.take(std::uint64_t{count} * size_of(member.number));
        if (blobs != nullptr) (*blobs)[member.name] = bytes;
      } else if (member.kind != Member::Kind::message || !layout_.types_[member.type].empty()) {
        for (std::size_t index = 0; index < count && fields_; ++index) take_one(member, kept, blobs);
      }
      if (!fields_) return;
    }
  }

  const Fields& fields() const { return fields_; }

 private:
  void fail() { fields_.take(fields_.rest().size() + 1); }

  void align(std::size_t bytes) {
    bytes = std::min(bytes, most_alignment_);
    fields_.take((bytes - (size_ - fields_.rest().size()) % bytes) % bytes);
  }

  double take_number(PackedType type) {
    align(size_of(type));
    const std::string_view bytes = fields_.take(size_of(type));
    std::array<char, 8> ordered{};
    std::copy(bytes.begin(), bytes.end(), ordered.begin());
    if (is_big_endian_) std::reverse(ordered.begin(), ordered.begin() + std::ssize(bytes));
    return load_packed(type, ordered.data());
  }

  std::size_t take_count() { return static_cast<std::size_t>(take_number(PackedType::u32)); }

  void take_one(const Member& member, std::vector<double>* values, Blobs* blobs) {
    if (member.kind == Member::Kind::message) {
      walk(member.type, values, nullptr);
    } else if (member.kind == Member::Kind::number) {
      values->push_back(take_number(member.number));
    } else {
      const std::string_view text = fields_.take(take_count());
      if (blobs != nullptr) (*blobs)[member.name] = text.substr(0, text.find('\0'));
    }
  }

  const MessageLayout& layout_;
  Fields fields_;
  std::size_t size_ = 0;
  std::size_t most_alignment_ = 1;
  bool is_big_endian_ = false;
};

MessageLayout::MessageLayout(const Topic& topic)
    : encoding_(topic.encoding), is_guessed_(topic.definition.empty()) {
  try {
    if (encoding_ == Encoding::other) throw InputError("is serialised neither as ROS 1 nor as CDR");
    std::size_t steps = 0;
    name_columns(Parser(topic, types_).parse(topic.type), "", steps);
  } catch (const InputError& error) {
    trouble_ = error.what();
    columns_.clear();
  }
}

void MessageLayout::name_columns(std::size_t type, const std::string& prefix, std::size_t& steps) {
  for (const Member& member : types_[type]) {
    for (std::size_t index = 0; member.gives_columns() && index < *member.count; ++index) {
      if (++steps > 4 * kMaxColumns || columns_.size() == kMaxColumns)
        throw InputError(fmt::format("has more than {} fields", kMaxColumns));
      const std::string name = prefix + member.name + (member.is_array ? fmt::format("[{}]", index) : "");
      if (member.kind == Member::Kind::number) columns_.push_back(name);
      if (member.kind == Member::Kind::message) name_columns(member.type, name + ".", steps);
    }
  }
}

bool MessageLayout::decode(std::string_view bytes, std::vector<double>& values, Blobs* blobs) const {
  constexpr std::size_t kMostTailBytes = 7;  // Padding, or a small field that a later release added.
  if (!trouble_.empty()) return false;
  const std::size_t before = values.size();
  Decoder decoder(*this, bytes);
  decoder.walk(types_.size() - 1, &values, blobs);
  if (decoder.fields() && (!is_guessed_ || decoder.fields().rest().size() <= kMostTailBytes)) return true;
  values.resize(before);
  return false;
}

}  // namespace lobula::bags
