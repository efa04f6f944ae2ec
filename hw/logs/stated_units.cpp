#include "lobula/hw/logs/stated_units.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>

#include "lobula/estimators/core/error.hpp"
#include "lobula/files/column_title.hpp"
#include "lobula/files/text.hpp"

namespace lobula {
namespace {

/// Whether a rig's `scale` is there to convert the column's unit, rather than to correct a sensor.
bool scale_converts(double scale, const Unit& named, const Unit& stated) {
  if (named.si_name != stated.si_name) return std::abs(scale) != 1;
  const double needed = std::log(stated.in_si / named.in_si);
  return std::abs(std::log(std::abs(scale)) - needed) < std::abs(needed) / 2;
}

bool is_of_kind(std::string_view unit, const Unit& other) {
  return parse_unit(unit).value_or(Unit{}).si_name == other.si_name;
}

}  // namespace

ColumnMap with_stated_units(ColumnMap map, std::span<const ColumnPlace> places, const Recording& recording,
                            const std::string& key) {
  const std::optional<Unit> named = parse_unit(map.unit);
  if (!named || recording.format != LogFormat::tables) return map;
  std::optional<Unit> first;
  std::array<double, 4> in_si{};
  for (std::size_t axis = 0; axis < places.size(); ++axis) {
    const std::string& text = places[axis].series->columns.at(places[axis].index);
    const ColumnTitle title(text);
    if (!title.unit) continue;
    const Unit& stated = *title.unit;
    const bool same_kind = stated.si_name == named->si_name;
    if (title.unit_is_suffix && (map.open_units.empty() || !same_kind)) continue;
    if (scale_converts(map.scale.at(axis), *named, stated)) continue;
    const auto refuse = [&](const std::string& cause) {
      return InputError(fmt::format("{}: the column {} {}", recording.path, in_quotes(text), cause));
    };
    if (map.open_units.empty()) {
      if (same_kind && std::abs(stated.in_si / named->in_si - 1) < 1e-9) continue;
      throw refuse(
          fmt::format("is not in {}, as {}.unit says. Correct one, or leave that key out.", map.unit, key));
    }
    if (std::none_of(map.open_units.begin(), map.open_units.end(),
                     [&](const std::string& unit) { return is_of_kind(unit, stated); })) {
      throw refuse(fmt::format("has a unit that {} cannot have. Name another column, or give a scale to {}.",
                               key, map.unit));
    }
    if (first && first->si_name != stated.si_name)
      throw refuse(fmt::format("has another kind of unit than the other columns of {}", key));
    if (!first) first = stated;
    in_si.at(axis) = stated.in_si;
  }
  if (!first) return map;
  // A header may give the unit once for a whole vector.
  for (std::size_t axis = 0; axis < places.size(); ++axis)
    map.scale.at(axis) *= in_si.at(axis) > 0 ? in_si.at(axis) : first->in_si;
  map.unit = first->si_name;
  map.open_units.clear();
  return map;
}

}  // namespace lobula
