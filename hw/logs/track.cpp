#include "lobula/hw/logs/track.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>

#include "lobula/estimators/core/error.hpp"
#include "lobula/files/text.hpp"
#include "lobula/hw/logs/stated_units.hpp"

namespace lobula {

Track::Value Track::at(double when_s) const {
  constexpr Value kUnknown{kNan, kNan, kNan, kNan};
  constexpr double kAlwaysBridgedS = 0.1;
  if (empty()) return kUnknown;
  const std::size_t after = std::lower_bound(time_s.begin(), time_s.end(), when_s) - time_s.begin();
  const std::size_t before = after == 0 ? 0 : after - 1;
  if (after < size() && time_s[after] == when_s) return values[after];

  if (after == 0 || after == size())
    return std::abs(time_s[before] - when_s) <= step_s / 2 ? values[before] : kUnknown;
  const double span_s = time_s[after] - time_s[before];
  if (span_s > std::max(kStepsInGap * step_s, kAlwaysBridgedS)) return kUnknown;
  Value value{};
  for (std::size_t axis = 0; axis < value.size(); ++axis) {
    value[axis] = values[before][axis] +
                  (when_s - time_s[before]) / span_s * (values[after][axis] - values[before][axis]);
  }
  return value;
}

std::string TrackReader::missing(const ColumnMap& map, const std::string& series) const {
  for (const std::string& column : map.columns) {
    if (!find_column(recording_, series, without_sign(column))) return std::string(without_sign(column));
  }
  return {};
}

std::string TrackReader::series_with_all(const ColumnMap& map) const {
  const Series* longest = nullptr;
  for (const Series& series : recording_.series) {
    if (!series.is_foreign && missing(map, series.name).empty() &&
        (longest == nullptr || series.rows > longest->rows))
      longest = &series;
  }
  return longest != nullptr ? longest->name : "";
}

ColumnMap TrackReader::settled(const ColumnMap& map, const std::string& series,
                               const std::string& key) const {
  const std::string within = series.empty() ? series_with_all(map) : series;
  if (!missing(map, within).empty()) return map;
  std::vector<ColumnPlace> places;
  places.reserve(map.columns.size());
  for (const std::string& column : map.columns)
    places.push_back(find_column(recording_, within, without_sign(column)));
  return with_stated_units(map, places, recording_, key);
}

Track TrackReader::read(const ColumnMap& given, const std::string& series, const std::string& key) {
  const ColumnMap map = settled(given, series, key);
  const std::string within = series.empty() ? series_with_all(map) : series;
  const Series* source = nullptr;
  std::vector<std::vector<double>> columns;
  for (const std::string& column : map.columns) {
    const ColumnPlace place = find_column(recording_, within, without_sign(column));
    if (!place) {
      throw InputError(fmt::format(
          "{}: has no column {}{}, which {} names. {}", recording_.path, in_quotes(without_sign(column)),
          series.empty() ? "" : " in " + in_quotes(series), key, describe_contents(recording_, series)));
    }
    if (source != nullptr && source != place.series) {
      throw InputError(fmt::format("{}: the columns of {} must be in one series, not in {} and {}",
                                   recording_.path, key, in_quotes(source->name),
                                   in_quotes(place.series->name)));
    }
    source = place.series;
    const double factor =
        (column.starts_with('-') ? -1 : 1) * unit_in_si(map.unit) * map.scale.at(columns.size());
    for (double& value : columns.emplace_back(place.values())) value *= factor;
  }
  Track track;
  if (source == nullptr) return track;

  track.series = source->name;
  Stamps& stamps = stamps_of(*source);
  std::size_t repeated = 0;
  for (std::size_t index = 0; index < stamps.timeline.rows.size(); ++index) {
    const std::size_t row = stamps.timeline.rows[index];
    const double time_s = stamps.timeline.time_s[index];
    Track::Value value{};
    for (std::size_t axis = 0; axis < columns.size(); ++axis) value.at(axis) = columns[axis][row];
    if (!std::all_of(value.begin(), value.end(), [](double part) { return std::isfinite(part); })) continue;
    if (!track.empty() && time_s <= track.time_s.back()) {
      ++repeated;
      continue;
    }
    track.time_s.push_back(time_s);
    track.values.push_back(value);
    track.rows.push_back(row);
  }
  stamps.repeated = std::max(stamps.repeated, repeated);
  track.step_s = typical_step_s(track.time_s);
  return track;
}

bool TrackReader::paused_between(double from_s, double to_s, const Track& track, bool shares_series) {
  const Series& busiest =
      *std::max_element(recording_.series.begin(), recording_.series.end(),
                        [](const Series& first, const Series& second) { return first.rows < second.rows; });
  if (busiest.rows < 2 * track.size() && !shares_series) return false;
  const std::vector<double>& time_s = stamps_of(busiest).timeline.time_s;
  for (auto at = std::lower_bound(time_s.begin(), time_s.end(), from_s); at != time_s.end() && from_s < to_s;
       ++at) {
    if (*at - from_s > 1.5 * track.step_s) return true;
    from_s = *at;
  }
  return false;
}

TrackReader::Faults TrackReader::faults() const {
  Faults sum;
  for (const auto& [series, stamps] : stamps_) {
    sum.out_of_order += stamps.timeline.out_of_order;
    sum.repeated += stamps.repeated;
    sum.clock_jumps += stamps.timeline.clock_jumps;
  }
  return sum;
}

TrackReader::Stamps& TrackReader::stamps_of(const Series& series) {
  if (const auto found = stamps_.find(&series); found != stamps_.end()) return found->second;
  const bool is_table = series.stamp_s.empty();
  const std::array place{is_table ? time_column(series) : ColumnPlace{}};
  const ColumnMap time = is_table ? with_stated_units(time_, place, recording_, "log.time") : time_;
  std::vector<double> stamp_s = is_table ? place[0].values() : series.stamp_s;
  const double factor = time.scale.front() * (is_table ? unit_in_si(time.unit) : 1);
  for (double& stamp : stamp_s) stamp *= factor;
  return stamps_[&series] = {make_timeline(stamp_s), 0};
}

ColumnPlace TrackReader::time_column(const Series& series) const {
  if (time_.empty()) {
    for (const char* name : {"t", "time", "time_s", "timestamp"}) {
      if (const ColumnPlace place = find_column(recording_, series, name)) return place;
    }
    return {&series, 0};
  }
  const ColumnPlace place = find_column(recording_, series, time_.columns.front());
  if (!place) {
    throw InputError(fmt::format("{}: has no column {}, which log.time names. {}", recording_.path,
                                 in_quotes(time_.columns.front()),
                                 describe_contents(recording_, series.name)));
  }
  return place;
}

}  // namespace lobula
