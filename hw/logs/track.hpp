#pragma once

#include <array>
#include <map>
#include <string>
#include <vector>

#include "lobula/hw/logs/mapping.hpp"
#include "lobula/hw/logs/recording.hpp"
#include "lobula/hw/logs/timeline.hpp"

namespace lobula {

/// A quantity of up to four components over time, in SI.
struct Track {
  using Value = std::array<double, 4>;

  std::vector<double> time_s;  ///< Increasing.
  std::vector<Value> values;
  std::vector<std::size_t> rows;  ///< Where each value is in its series.
  std::string series;
  double step_s = kNan;  ///< The typical one.

  bool empty() const { return time_s.empty(); }
  std::size_t size() const { return time_s.size(); }
  /// Linear between rows. NaN across a gap, and more than half a step beyond either end.
  Value at(double when_s) const;
};

/// Reads mapped columns of one recording, and counts what was wrong with their stamps.
class TrackReader {
 public:
  TrackReader(const Recording& recording, ColumnMap time) : recording_(recording), time_(std::move(time)) {}

  const Recording& recording() const { return recording_; }
  /// The first of the map's columns that the log lacks; empty if it has them all.
  std::string missing(const ColumnMap& map, const std::string& series) const;
  /// The map in the units that a table's header states; see `with_stated_units`.
  ColumnMap settled(const ColumnMap& map, const std::string& series, const std::string& key) const;
  /// Rows in which one of the columns is empty are left out. An empty map gives an empty track. Throws
  /// InputError, naming the rig's `key`, if a column is missing.
  Track read(const ColumnMap& given, const std::string& series, const std::string& key);

  /// Whether the logger itself stood still within this time, as the log's busiest series shows. False if no
  /// series is much busier than `track`, unless a steady sensor shares the track's series.
  bool paused_between(double from_s, double to_s, const Track& track, bool shares_series);

  struct Faults {
    std::size_t out_of_order = 0;
    std::size_t repeated = 0;
    std::size_t clock_jumps = 0;
  };
  /// Over the series that were read.
  Faults faults() const;

 private:
  struct Stamps {
    Timeline timeline;
    std::size_t repeated = 0;
  };

  /// The name of the longest one; empty if there is none.
  std::string series_with_all(const ColumnMap& map) const;
  Stamps& stamps_of(const Series& series);
  ColumnPlace time_column(const Series& series) const;

  const Recording& recording_;
  ColumnMap time_;
  std::map<const Series*, Stamps> stamps_;
};

}  // namespace lobula
