#pragma once

// What every log reader gives, whatever the format: named series of named columns.

#include <functional>
#include <map>
#include <memory>
#include <string>
#include <vector>

#include "lobula/estimators/core/sample.hpp"

namespace lobula {

/// The images of one series, which are too large to keep.
class LoggedImages {
 public:
  virtual ~LoggedImages() = default;
  /// Rows must not step back. Valid until the next call. Throws InputError.
  virtual GreyImage at(std::size_t row) = 0;
};

/// One table, topic, event or message type.
struct Series {
  /// Further instances of one topic are `NAME:1`, `NAME:2` and so on.
  std::string name;
  std::vector<std::string> columns;  ///< Empty names in a table without a header.
  std::size_t rows = 0;
  /// By row. Empty for a table, where the rig says which column is the time.
  std::vector<double> stamp_s;
  /// Decodes one column. Throws InputError if it holds something other than numbers.
  std::function<std::vector<double>(std::size_t)> values;
  /// What it holds, where its name does not say.
  std::string type{};
  /// The MAVLink ids of its sender; -1 in other formats.
  int system = -1;
  int component = -1;
  /// Of another vehicle on the same link, and so read only if it is named.
  bool is_foreign = false;
  /// Empty unless its rows are images.
  std::function<std::unique_ptr<LoggedImages>()> open_images{};
};

/// Its type, or else its name without the instance.
inline std::string kind_of(const Series& series) {
  return series.type.empty() ? series.name.substr(0, series.name.find(':')) : series.type;
}

enum class LogFormat { tables, crazyflie, ulog, mavlink, dataflash, ros };

struct Recording {
  std::string path;
  LogFormat format = LogFormat::tables;
  std::vector<Series> series;                ///< None is empty.
  std::string unread;                        ///< What else the file holds, in words; often empty.
  std::map<std::string, double> parameters;  ///< PX4's, as they were at the start.
  std::vector<std::string> warnings;
  std::size_t corrupt_stretches = 0;  ///< Runs of bytes that the reader had to skip.
};

/// Reads a file, a zip archive or a folder, telling the format from the content. Throws InputError.
Recording read_recording(const std::string& path);

struct ColumnPlace {
  const Series* series = nullptr;
  std::size_t index = 0;

  explicit operator bool() const { return series != nullptr; }
  std::vector<double> values() const { return series->values(index); }
};

/// Names match in any letter case, an exact match first. Null if there is none.
const Series* find_series(const Recording& recording, std::string_view name);

/// `name` is a column's name or its number from 1. Throws InputError if two columns have that name.
ColumnPlace find_column(const Recording& recording, const Series& series, std::string_view name);

/// Looks in the series `within`, or else in the longest series that has the column. `SERIES/COLUMN` names
/// both at once.
ColumnPlace find_column(const Recording& recording, std::string_view within, std::string_view name);

/// The end of a message about something missing: "It holds ...", with the columns of `within`, if given.
std::string describe_contents(const Recording& recording, std::string_view within = {});

}  // namespace lobula
