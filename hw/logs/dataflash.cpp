// ArduPilot's log describes itself: each FMT record gives another record's type, length, name, the letters of
// its fields and their names. In a .bin a record is 0xA3 0x95, its type and its packed fields. In a .log it
// is a line of its name and its values.

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <map>

#include "lobula/estimators/core/error.hpp"
#include "lobula/estimators/core/units.hpp"
#include "lobula/files/text.hpp"
#include "lobula/hw/logs/formats.hpp"

namespace lobula {
namespace {

constexpr std::string_view kRecordMark = "\xA3\x95";
constexpr std::size_t kRecordPrefixBytes = 3;
constexpr std::uint8_t kFmtType = 128;
constexpr std::size_t kFmtBytes = 89;
constexpr std::size_t kMostDataflashSeries = 4096;

struct FieldLetter {
  char letter;
  PackedType type;
  double divisor = 1;
  std::size_t skipped_bytes = 0;  ///< Of a text or an array, which is no column.
};

const FieldLetter* find_letter(char letter) {
  using enum PackedType;
  static constexpr FieldLetter kLetters[] = {
      {'b', i8},        {'B', u8},        {'M', i8},       {'h', i16},      {'H', u16},      {'g', u16},
      {'i', i32},       {'I', u32},       {'q', i64},      {'Q', u64},      {'f', f32},      {'d', f64},
      {'c', i16, 100},  {'C', u16, 100},  {'e', i32, 100}, {'E', u32, 100}, {'L', i32, 1e7}, {'n', u8, 1, 4},
      {'N', u8, 1, 16}, {'Z', u8, 1, 64}, {'a', u8, 1, 64}};
  for (const FieldLetter& known : kLetters) {
    if (known.letter == letter) return &known;
  }
  return nullptr;
}

double from_half_precision(double bits) {
  const auto word = static_cast<unsigned>(bits);
  const auto exponent = static_cast<int>(word >> 10U & 0x1FU);
  const double fraction = word & 0x3FFU;
  double size = exponent == 0 ? std::ldexp(fraction, -24) : std::ldexp(1024 + fraction, exponent - 25);
  if (exponent == 0x1F) size = fraction == 0 ? kInfinity : kNan;
  return (word & 0x8000U) != 0 ? -size : size;
}

std::vector<std::string_view> split_at_commas(std::string_view text) {
  constexpr std::size_t kMostCells = 256;
  std::vector<std::string_view> cells;
  for (std::size_t end = 0; end != text.npos && cells.size() < kMostCells; text.remove_prefix(end + 1)) {
    end = text.find(',');
    cells.push_back(trim(text.substr(0, end)));
  }
  return cells;
}

/// What one FMT record declares, and the records that follow it.
struct RecordType {
  std::string name;
  std::string letters;
  std::size_t length = 0;  ///< In a .bin, with the prefix.
  PackedRecords layout;    ///< Of its numbers. Those of a text are doubles.
  std::string number_letters;
  std::optional<std::size_t> stamp_field;
  double stamp_unit_s = 0;
  std::optional<std::size_t> instance_field;
  std::map<int, PackedRecords> instances;

  /// False if the letters and the names make no sense; its records are then passed over.
  bool lay_out(std::span<const std::string_view> names, bool as_text) {
    if (names.size() < letters.size()) return false;
    for (std::size_t index = 0; index < letters.size(); ++index) {
      const FieldLetter* field = find_letter(letters[index]);
      if (field == nullptr) return false;
      if (field->skipped_bytes > 0) {
        layout.record_bytes += as_text ? 0 : field->skipped_bytes;
        continue;
      }
      const PackedType type = as_text ? PackedType::f64 : field->type;
      layout.fields.push_back({std::string(names[index]), type, layout.record_bytes});
      layout.record_bytes += size_of(type);
      number_letters += as_text ? 'd' : field->letter;
    }
    // In old GPS records TimeMS is the time of week, and T the time since boot.
    for (const char* stamp : {"TimeMS", name.starts_with("GPS") ? "T" : "TimeMS", "TimeUS"}) {
      if (const auto found = field_named(stamp)) {
        stamp_field = found;
        stamp_unit_s = stamp == std::string_view("TimeUS") ? 1e-6 : 1e-3;
      }
    }
    // A log says which column counts instances in FMTU records, but a text may have lost those.
    if (letters.size() > 1 && letters[1] == 'B' && (names[1] == "I" || names[1] == "Instance"))
      instance_field = field_named(names[1]);
    return as_text || layout.record_bytes + kRecordPrefixBytes <= length;
  }

  std::optional<std::size_t> field_named(std::string_view column) const {
    for (std::size_t index = 0; index < layout.fields.size(); ++index) {
      if (layout.fields[index].name == column) return index;
    }
    return std::nullopt;
  }
};

class DataflashReader {
 public:
  explicit DataflashReader(Recording& recording) : recording_(recording) {}

  void read_binary(std::string_view bytes) {
    std::size_t whole = 0;
    for (std::size_t at = bytes.find(kRecordMark); at < bytes.size(); at = bytes.find(kRecordMark, at)) {
      const bool lost = at > whole;
      const std::size_t length = take_record(bytes.substr(at), lost);
      at += std::max<std::size_t>(length, 1);
      if (length == 0) continue;
      recording_.corrupt_stretches += lost ? 1 : 0;
      whole = at;
    }
    // A flash chip's last page is filled up.
    if (bytes.find_first_not_of(std::string_view("\0\xFF", 2), whole) != bytes.npos)
      warn_of_truncation(recording_, whole);
  }

  void read_lines(std::string_view text) {
    bool lost = false;
    for (std::size_t at = 0; at < text.size();) {
      const std::size_t end = std::min(text.find('\n', at), text.size());
      const std::vector<std::string_view> cells = split_at_commas(text.substr(at, end - at));
      // A last line without its end may have lost some digits.
      const bool is_blank = cells.size() == 1 && cells[0].empty();
      const bool sound = is_blank || (end < text.size() && take_line(cells));
      if (!sound && end == text.size()) {
        warn_of_truncation(recording_, at);
      } else if (!sound && !lost) {
        ++recording_.corrupt_stretches;
      }
      lost = !sound;
      at = end + 1;
    }
  }

  void finish() && {
    recording_.format = LogFormat::dataflash;
    if (types_.contains("TIME") && types_.at("TIME").field_named("StartTime")) {
      throw InputError(
          recording_.path +
          ": is PX4's old sdlog2 format (.px4log), which is not read as a flight. Turn it into CSV "
          "with sdlog2_dump.py.");
    }
    for (auto& [name, type] : types_) {
      for (auto& [instance, records] : type.instances) {
        std::move(records).move_into(recording_, instance == 0 ? name : fmt::format("{}:{}", name, instance));
        Series& series = recording_.series.back();
        if (name == "IMU2" || name == "IMU3") series.type = "IMU";
        series.values = [raw = std::move(series.values), letters = type.number_letters](std::size_t index) {
          std::vector<double> values = raw(index);
          const double divisor = find_letter(letters[index])->divisor;
          for (double& value : values)
            value = letters[index] == 'g' ? from_half_precision(value) : value / divisor;
          return values;
        };
      }
    }
  }

 private:
  static std::string_view packed_text(std::string_view field) { return field.substr(0, field.find('\0')); }

  /// Returns its length, or 0 if this is no record. While `lost`, one is believed only if another follows.
  std::size_t take_record(std::string_view bytes, bool lost) {
    if (bytes.size() < kRecordPrefixBytes) return 0;
    const auto id = static_cast<std::uint8_t>(bytes[2]);
    const std::size_t length = id == kFmtType ? kFmtBytes : lengths_.at(id);
    if (length < kRecordPrefixBytes || length > bytes.size()) return 0;
    if (lost && !kRecordMark.starts_with(bytes.substr(length, 2))) return 0;
    const std::string_view body = bytes.substr(kRecordPrefixBytes, length - kRecordPrefixBytes);
    if (id == kFmtType) {
      declare(static_cast<std::uint8_t>(body[0]), static_cast<std::uint8_t>(body[1]),
              packed_text(body.substr(2, 4)), packed_text(body.substr(6, 16)),
              split_at_commas(packed_text(body.substr(22))), false);
    } else if (RecordType* type = by_id_.at(id)) {
      if (type->name == "FMTU" && type->letters == "QBNN")
        mark_instance(static_cast<std::uint8_t>(body[8]), packed_text(body.substr(9, 16)));
      add(*type, body);
    }
    return length;
  }

  bool take_line(std::span<const std::string_view> cells) {
    const auto id_in = [&](std::size_t cell) -> std::optional<std::uint8_t> {
      const double id = cell < cells.size() ? parse_number(cells[cell]).value_or(-1) : -1;
      return id >= 0 && id < 256 ? std::optional(static_cast<std::uint8_t>(id)) : std::nullopt;
    };
    if (cells[0] == "FMT") {
      if (cells.size() < 6 || !id_in(1)) return false;
      declare(*id_in(1), 0, cells[3], cells[4], cells.subspan(5), true);
      return true;
    }
    if (cells[0] == "FMTU" && cells.size() > 3 && id_in(2)) mark_instance(*id_in(2), cells[3]);
    const auto found = types_.find(std::string(cells[0]));
    if (found == types_.end()) return false;
    RecordType& type = found->second;
    const std::size_t last_text = type.letters.find_last_of("nNZa");
    if (cells.size() <= type.letters.size()) return false;
    if (last_text == std::string::npos && cells.size() > type.letters.size() + 1 && !cells.back().empty())
      return false;

    std::string record;
    for (std::size_t index = 0; index < type.letters.size(); ++index) {
      if (find_letter(type.letters[index])->skipped_bytes > 0) continue;
      // A text may hold commas, so the numbers after it count from the line's end.
      const bool follows_text = last_text != std::string::npos && index > last_text;
      const std::size_t cell = follows_text ? cells.size() - (type.letters.size() - index) : index + 1;
      const double value = parse_number(cells[cell]).value_or(kNan);  // Such as a mode's name.
      record.append(reinterpret_cast<const char*>(&value), sizeof value);
    }
    add(type, record);
    return true;
  }

  /// A name keeps its first layout, as its series can have only one.
  void declare(std::uint8_t id, std::size_t length, std::string_view name, std::string_view letters,
               std::span<const std::string_view> columns, bool as_text) {
    if (id == kFmtType) return;
    lengths_.at(id) = length;
    by_id_.at(id) = nullptr;
    RecordType type;
    type.name = name;
    type.letters = letters;
    type.length = length;
    if (!type.lay_out(columns, as_text)) return;
    const auto [entry, is_new] = types_.try_emplace(std::string(name), std::move(type));
    if (is_new) count_series();
    if (entry->second.letters == letters) by_id_.at(id) = &entry->second;
  }

  void mark_instance(std::uint8_t id, std::string_view units) {
    RecordType* type = by_id_.at(id);
    const std::size_t column = units.find('#');
    if (type == nullptr || column >= type->letters.size() || !type->instances.empty()) return;
    const auto is_number = [](char letter) { return find_letter(letter)->skipped_bytes == 0; };
    const std::string_view before = std::string_view(type->letters).substr(0, column);
    if (is_number(type->letters[column]))
      type->instance_field = std::count_if(before.begin(), before.end(), is_number);
  }

  void add(RecordType& type, std::string_view record) {
    const auto field = [&](std::size_t index) { return type.layout.fields[index].load(record.data()); };
    // A record without a time of its own came about when the last one did.
    if (type.stamp_field) stamp_s_ = field(*type.stamp_field) * type.stamp_unit_s;
    const double instance = type.instance_field ? field(*type.instance_field) : 0;
    if (!(instance >= 0 && instance < 256)) return;
    const auto [entry, is_new] = type.instances.try_emplace(static_cast<int>(instance), type.layout);
    if (is_new) count_series();
    entry->second.add(stamp_s_, record);
  }

  void count_series() {
    if (++series_count_ <= kMostDataflashSeries) return;
    throw InputError(fmt::format("{}: this DataFlash log has more than {} types and instances of record",
                                 recording_.path, kMostDataflashSeries));
  }

  Recording& recording_;
  std::map<std::string, RecordType> types_;
  std::array<RecordType*, 256> by_id_{};
  std::array<std::size_t, 256> lengths_{};
  std::size_t series_count_ = 0;
  double stamp_s_ = 0;
};

}  // namespace

bool is_dataflash(std::string_view bytes) {
  // The FMT record that describes FMT records. A download may have something before it.
  return bytes.starts_with("\xA3\x95\x80") ||
         bytes.substr(0, 1U << 16U).find("\xA3\x95\x80\x80\x59\x46MT") != bytes.npos;
}

void read_dataflash(std::string_view bytes, Recording& recording) {
  DataflashReader reader(recording);
  reader.read_binary(bytes);
  std::move(reader).finish();
}

bool is_dataflash_text(std::string_view text) {
  return text.starts_with("FMT,") || text.substr(0, 4096).find("\nFMT,") != text.npos;
}

void read_dataflash_text(std::string_view text, Recording& recording) {
  DataflashReader reader(recording);
  reader.read_lines(text);
  std::move(reader).finish();
}

}  // namespace lobula
