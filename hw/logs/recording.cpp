#include "lobula/hw/logs/recording.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <charconv>

#include "lobula/estimators/core/error.hpp"
#include "lobula/files/column_title.hpp"
#include "lobula/files/text.hpp"

namespace lobula {
namespace {

std::string listed(const std::vector<std::string>& items) {
  constexpr std::size_t kMostListed = 150;
  std::string text;
  for (std::size_t index = 0; index < std::min(items.size(), kMostListed); ++index) {
    text += (index == 0 ? "" : ", ") + items[index];
  }
  if (items.size() > kMostListed) text += fmt::format(" and {} more", items.size() - kMostListed);
  return text;
}

std::string describe_columns(const Series& series) {
  std::vector<std::string> names;
  for (const std::string& name : series.columns) {
    if (!name.empty()) names.push_back(in_quotes(name));
  }
  if (names.empty()) return fmt::format("columns 1 to {}, without names", series.columns.size());
  return "the columns " + listed(names);
}

}  // namespace

const Series* find_series(const Recording& recording, std::string_view name) {
  const Series* found = nullptr;
  for (const Series& series : recording.series) {
    if (series.name == name) return &series;
    if (equal_ignoring_case(series.name, name)) found = &series;
  }
  return found;
}

ColumnPlace find_column(const Recording& recording, const Series& series, std::string_view name) {
  if (name.empty()) return {};
  for (const bool exactly : {true, false}) {
    const auto matches = [&](const std::string& column) {
      return exactly ? column == name : is_titled(column, name);
    };
    const auto count = std::count_if(series.columns.begin(), series.columns.end(), matches);
    if (count > 1) {
      throw InputError(fmt::format("{}: {} columns are named {}. Rename one, or give the column's number.",
                                   recording.path, count, in_quotes(name)));
    }
    if (count == 1) {
      const auto found = std::find_if(series.columns.begin(), series.columns.end(), matches);
      return {&series, static_cast<std::size_t>(found - series.columns.begin())};
    }
  }
  std::size_t number = 0;
  const char* end = name.data() + name.size();
  const bool is_number = std::from_chars(name.data(), end, number).ptr == end;
  if (is_number && number >= 1 && number <= series.columns.size()) return {&series, number - 1};
  return {};
}

ColumnPlace find_column(const Recording& recording, std::string_view within, std::string_view name) {
  // A topic's name has slashes of its own, and so may a column's.
  for (std::size_t slash = name.find('/'); slash != name.npos; slash = name.find('/', slash + 1)) {
    if (const Series* series = find_series(recording, name.substr(0, slash))) {
      if (const ColumnPlace place = find_column(recording, *series, name.substr(slash + 1))) return place;
    }
  }
  if (!within.empty()) {
    const Series* series = find_series(recording, within);
    return series != nullptr ? find_column(recording, *series, name) : ColumnPlace{};
  }
  ColumnPlace best;
  for (const Series& series : recording.series) {
    const ColumnPlace place = find_column(recording, series, name);
    if (place && !series.is_foreign && (!best || series.rows > best.series->rows)) best = place;
  }
  return best;
}

std::string describe_contents(const Recording& recording, std::string_view within) {
  if (recording.series.empty()) return "It holds no records.";
  if (recording.format == LogFormat::tables && recording.series.size() == 1) {
    return fmt::format("It holds {}.", describe_columns(recording.series.front()));
  }
  if (const Series* series = find_series(recording, within)) {
    return fmt::format("{} holds {}.", in_quotes(series->name), describe_columns(*series));
  }
  std::vector<std::string> names;
  names.reserve(recording.series.size());
  for (const Series& series : recording.series) {
    names.push_back(fmt::format("{} ({})", in_quotes(series.name), series.rows));
  }
  return fmt::format("It holds these series (with their rows): {}{}.", listed(names),
                     recording.unread.empty() ? "" : "; and " + recording.unread);
}

}  // namespace lobula
