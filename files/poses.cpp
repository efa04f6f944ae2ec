#include "lobula/files/poses.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>

#include "lobula/estimators/core/error.hpp"
#include "lobula/files/column_title.hpp"
#include "lobula/files/table.hpp"
#include "lobula/files/text.hpp"

namespace lobula {
namespace {

/// A title such as `q_RS_w []` or `time (ms)`, in lower case.
struct PoseTitle {
  explicit PoseTitle(const std::string& title) {
    const std::string lower = lower_case(title);
    name = trim(lower.substr(0, lower.find_first_of("[(")));
    // A unit that ends the name would hide the axis, as in x_mm.
    if (const ColumnTitle parts(title); parts.unit_is_suffix && parts.unit->si_name == "m")
      name.erase(std::min(name.find_last_of("_ "), name.size()));
  }

  /// Its index in PoseColumns, if it says.
  std::optional<std::size_t> role() const {
    const auto has = [&](std::string_view part) { return name.find(part) != name.npos; };
    if (name == "t" || name.starts_with("t_") || has("time") || has("stamp")) return 0;
    const std::size_t axis = name.empty() ? name.npos : std::string_view("wxyz").find(name.back());
    if (axis == name.npos) return std::nullopt;
    if (name.starts_with('q') || has("quat") || has("orientation")) return 4 + axis;
    const bool is_position = name.size() == 1 || has("position") || name.starts_with("pos") ||
                             name.starts_with("p_") ||
                             (name.size() == 2 && (name[0] == 'p' || name[0] == 't'));
    return is_position && axis > 0 ? std::optional(axis) : std::nullopt;
  }

  std::string name;
};

/// One of the unit that the header gives a column, in `si_name`; nothing if it gives none.
std::optional<double> stated_pose_unit(const Table& table, std::size_t column, std::string_view si_name) {
  if (table.header().empty()) return std::nullopt;
  const std::string& text = table.header()[column];
  const ColumnTitle title(text);
  // A title may be a unit alone, as `ms` is.
  const std::optional<Unit> unit = title.unit ? title.unit : parse_unit(text);
  if (unit && unit->si_name == si_name) return unit->in_si;
  if (!title.unit || title.unit_is_suffix) return std::nullopt;
  throw InputError(fmt::format("{}: the column {} should hold a {}", table.name(), in_quotes(text),
                               si_name == "s" ? "time" : "length; a pose's position is x, y and z"));
}

double seconds_per_pose_tick(const Table& table, std::size_t column, PoseFormat format) {
  if (const auto tick_s = stated_pose_unit(table, column, "s")) return *tick_s;
  if (format != PoseFormat::automatic) return format == PoseFormat::euroc ? 1e-9 : 1;
  std::vector<double> ticks = table.column(column);
  std::erase_if(ticks, [](double tick) { return !std::isfinite(tick); });
  if (ticks.size() < 2) return 1;
  const double start = ticks.front();
  std::adjacent_difference(ticks.begin(), ticks.end(), ticks.begin());
  const auto middle = ticks.begin() + 1 + (std::ssize(ticks) - 1) / 2;
  std::nth_element(ticks.begin() + 1, middle, ticks.end());
  // Poses come from once in 2 s to 4000 times a second, and Unix time tells its own unit. Milliseconds and
  // microseconds fit neither.
  const double step = *middle;
  const auto is_unix_time = [&](double tick_s) { return start * tick_s > 1e9 && start * tick_s < 4e9; };
  if (is_unix_time(1e-9) || (step >= 2.5e5 && !is_unix_time(1e-6))) return 1e-9;
  if (step <= 2 ? start < 1e11 : step < 100 && is_unix_time(1)) return 1;
  throw InputError(
      fmt::format("{}: its times start at {:g} and are {:g} apart, which leaves their unit in doubt. Name it "
                  "in a header, "
                  "as in 'time [s]', 'time [ms]', 'time [us]' or 'time [ns]'",
                  table.name(), start, step));
}

struct PoseLayout {
  PoseColumns columns;
  double seconds_per_tick;
};

PoseLayout pose_layout(const Table& table, PoseFormat format) {
  if (const auto named = named_pose_columns(table.header()); named && format == PoseFormat::automatic)
    return {*named, seconds_per_pose_tick(table, named->front(), format)};

  // A data frame saved with its index has a nameless first column.
  const std::size_t first = !table.header().empty() && table.header().front().empty() ? 1 : 0;
  if (table.columns() < first + 8) {
    throw InputError(fmt::format("{}: has {} columns, but a pose needs 8: time, position and quaternion",
                                 table.name(), table.columns() - first));
  }
  const double tick_s = seconds_per_pose_tick(table, first, format);
  bool w_first = format == PoseFormat::euroc;
  if (format == PoseFormat::automatic) {
    const auto names_w = [&](std::size_t column) {
      return !table.header().empty() && PoseTitle(table.header()[first + column]).name.ends_with('w');
    };
    w_first = (tick_s == 1e-9 || table.columns() > first + 8 || names_w(4)) && !names_w(7);
  }
  PoseColumns columns = w_first ? PoseColumns{0, 1, 2, 3, 4, 5, 6, 7} : PoseColumns{0, 1, 2, 3, 7, 4, 5, 6};
  for (std::size_t& column : columns) column += first;
  return {columns, tick_s};
}

/// A header may give the unit once for all three axes.
Vector3d metres_per_pose_unit(const Table& table, const PoseColumns& columns) {
  std::array<std::optional<double>, 3> stated;
  for (std::size_t axis = 0; axis < 3; ++axis)
    stated.at(axis) = stated_pose_unit(table, columns.at(1 + axis), "m");
  const double any_m = stated[0].value_or(stated[1].value_or(stated[2].value_or(1)));
  return {stated[0].value_or(any_m), stated[1].value_or(any_m), stated[2].value_or(any_m)};
}

}  // namespace

std::optional<PoseColumns> named_pose_columns(const std::vector<std::string>& header) {
  PoseColumns columns{};
  columns.fill(header.size());
  for (std::size_t column = header.size(); column-- > 0;) {
    if (const auto role = PoseTitle(header[column]).role()) columns.at(*role) = column;
  }
  if (*std::max_element(columns.begin(), columns.end()) == header.size()) return std::nullopt;
  return columns;
}

Poses read_poses(const std::string& path, PoseFormat format) {
  const Table table = Table::read(path);
  const PoseLayout layout = pose_layout(table, format);
  const Vector3d unit_m = metres_per_pose_unit(table, layout.columns);
  Poses poses;
  poses.warnings = table.warnings();
  std::size_t left_out = 0;
  for (std::size_t row = 0; row < table.rows(); ++row) {
    const auto cell = [&](std::size_t role) { return table.column(layout.columns.at(role))[row]; };
    const double time_s = cell(0) * layout.seconds_per_tick;
    const Vector3d position_m = unit_m.cwiseProduct(Vector3d(cell(1), cell(2), cell(3)));
    Quaterniond orientation(cell(4), cell(5), cell(6), cell(7));
    const bool first = poses.time_s.empty();
    if (!std::isfinite(time_s + position_m.sum() + orientation.norm()) ||
        (!first && time_s == poses.time_s.back())) {
      ++left_out;
      continue;
    }
    if (!first && time_s < poses.time_s.back()) {
      throw InputError(table.place(row) + ": the time steps back; sort the rows by time");
    }
    if (std::abs(orientation.norm() - 1) > 0.02) {
      throw InputError(fmt::format("{}: the quaternion should have a length of 1, but it is {:.3g}",
                                   table.place(row), orientation.norm()));
    }
    if (!first && orientation.dot(poses.world_from_body.back()) < 0) orientation.coeffs() *= -1;
    poses.time_s.push_back(time_s);
    poses.position_m.push_back(position_m);
    poses.world_from_body.push_back(orientation.normalized());
  }
  if (poses.time_s.empty()) throw InputError(path + ": every row lacks a value of its pose");
  if (left_out > 0) {
    poses.warnings.push_back(
        fmt::format("{}: {} rows repeat a time or lack a value, and were left out", path, left_out));
  }
  return poses;
}

}  // namespace lobula
