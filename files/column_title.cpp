#include "lobula/files/column_title.hpp"

#include <map>
#include <string>

#include "lobula/estimators/core/units.hpp"
#include "lobula/files/text.hpp"

namespace lobula {
namespace {

/// One spelling for `m s^-2`, `m/s²` and `M/S/S`.
std::string plain_unit(std::string_view text) {
  std::string plain = lower_case(trim(text));
  constexpr std::pair<std::string_view, std::string_view> kRespellings[] = {
      {"\u00B5", "u"}, {"\u03BC", "u"}, {"\u00B0", "deg"}, {"\u00B2", "2"}, {"\u00B9", "1"},
      {"\u207B", "-"}, {"\u00B7", ""},  {"\u00A0", ""},    {" ", ""},       {"^", ""},
      {"*", ""},       {".", ""},       {"[", ""},         {"]", ""},       {"(", ""},
      {")", ""},       {"/sec", "/s"},  {"s-1", "/s"},     {"s-2", "/s2"},  {"/s/s", "/s2"}};
  for (const auto& [from, to] : kRespellings) {
    for (std::size_t at = plain.find(from); at != std::string::npos; at = plain.find(from, at + to.size()))
      plain.replace(at, from.size(), to);
  }
  return plain;
}

std::optional<Unit> simple_unit(std::string_view name) {
  static const std::map<std::string_view, Unit> kUnits = [] {
    std::map<std::string_view, Unit> units;
    const auto add = [&](Unit unit, std::initializer_list<std::string_view> names) {
      for (const std::string_view spelling : names) units[spelling] = unit;
    };
    add({"s", 1}, {"s", "sec", "secs", "second", "seconds"});
    add({"s", 1e-3}, {"ms", "msec", "millis", "milliseconds"});
    add({"s", 1e-6}, {"us", "usec", "micros", "microseconds"});
    add({"s", 1e-9}, {"ns", "nsec", "nanoseconds"});
    add({"s", 60}, {"minutes"});
    add({"m", 1}, {"m", "meter", "meters", "metre", "metres"});
    add({"m", 1e3}, {"km"});
    add({"m", 1e-2}, {"cm", "centimeters", "centimetres"});
    add({"m", 1e-3}, {"mm", "millimeters", "millimetres"});
    add({"m", 0.3048}, {"ft", "feet"});
    add({"m", 0.0254}, {"inch", "inches"});
    add({"rad", 1}, {"rad", "radian", "radians"});
    add({"rad", 1e-3}, {"mrad"});
    add({"rad", radians(1)}, {"deg", "degree", "degrees"});
    add({"rad", radians(1e-2)}, {"cdeg"});
    add({"rad", radians(1e-3)}, {"mdeg"});
    add({"radps", radians(1)}, {"dps"});
    add({"radps", radians(1e-3)}, {"mdps"});
    add({"radps", radians(6)}, {"rpm"});
    add({"mps", 1 / 3.6}, {"km/h", "kmh", "kmph", "kph"});
    add({"mps", 0.44704}, {"mph"});
    add({"mps", 1852.0 / 3600}, {"kn", "kt", "kts", "knots"});
    add({"mps2", 9.80665}, {"g"});
    add({"mps2", 9.80665e-3}, {"mg"});
    add({"counts", 1}, {"count", "counts"});
    return units;
  }();
  const auto found = kUnits.find(name);
  return found != kUnits.end() ? std::optional(found->second) : std::nullopt;
}

}  // namespace

std::optional<Unit> parse_unit(std::string_view text) {
  constexpr std::size_t kLongestUnit = 32;
  if (text.size() > kLongestUnit) return std::nullopt;
  const std::string plain = plain_unit(text);
  if (const auto unit = simple_unit(plain)) return unit;
  for (const std::string_view per_second : {"/s", "ps", "/s2", "ps2"}) {
    if (!plain.ends_with(per_second)) continue;
    const auto above = simple_unit(std::string_view(plain).substr(0, plain.size() - per_second.size()));
    const bool squared = per_second.ends_with('2');
    if (above && above->si_name == "m") return Unit{squared ? "mps2" : "mps", above->in_si};
    if (above && above->si_name == "rad" && !squared) return Unit{"radps", above->in_si};
  }
  return std::nullopt;
}

ColumnTitle::ColumnTitle(std::string_view title) : name(trim(title)) {
  if (name.ends_with(']') || name.ends_with(')')) {
    const std::size_t open = name.find_last_of("[(");
    if (open != std::string_view::npos) unit = parse_unit(name.substr(open));
    if (unit) name = trim(name.substr(0, open));
    return;
  }
  const std::size_t last = name.find_last_of("_ ");
  if (last == std::string_view::npos || last == 0) return;
  // As in gyro_deg_s.
  if (const std::size_t before = name.rfind('_', last - 1); before != std::string_view::npos) {
    unit = parse_unit(std::string(name.substr(before + 1, last - before - 1)) + "/" +
                      std::string(name.substr(last + 1)));
  }
  if (!unit) unit = parse_unit(name.substr(last + 1));
  unit_is_suffix = unit.has_value();
}

bool is_titled(std::string_view title, std::string_view name) {
  return equal_ignoring_case(title, name) || equal_ignoring_case(ColumnTitle(title).name, name);
}

}  // namespace lobula
