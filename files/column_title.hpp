#pragma once

// What a table's header says about the unit of a column.

#include <optional>
#include <string_view>

namespace lobula {

struct Unit {
  /// The SI unit of its kind, as keys spell it: s, m, rad, mps, radps or mps2; or else counts.
  std::string_view si_name;
  double in_si = 1;
};

/// A unit as people write it, such as `mm`, `[deg/s]`, `m s^-2` or `radps`.
std::optional<Unit> parse_unit(std::string_view text);

/// A title such as `range [mm]`, `time (ms)` or `range_mm`. It points into the text that it was made from.
struct ColumnTitle {
  explicit ColumnTitle(std::string_view title);

  std::string_view name;  ///< Without a unit in brackets.
  std::optional<Unit> unit;
  /// The unit is the name's own ending, which may mean something else: `speed_ms` is no time.
  bool unit_is_suffix = false;
};

/// Whether `name` is this title, in any letter case and with or without its unit in brackets.
bool is_titled(std::string_view title, std::string_view name);

}  // namespace lobula
