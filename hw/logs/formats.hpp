#pragma once

// One reader for each format of recorded flight. Each adds its series to a Recording whose path is set, gives
// what it can of a damaged file, and throws InputError if that is nothing.

#include <string>
#include <string_view>
#include <vector>

#include "lobula/hw/binary.hpp"
#include "lobula/hw/logs/recording.hpp"

namespace lobula {

class Table;

/// Crazyflie's uSD-card deck, versions 1 and 2.
bool is_usd_log(std::string_view bytes);
void read_usd_log(std::string_view bytes, Recording& recording);

/// PX4's ULog.
bool is_ulog(std::string_view bytes);
void read_ulog(std::string_view bytes, Recording& recording);
/// When a PX4 message was measured, which may be well before it was published.
double px4_sample_time_s(double timestamp_us, double timestamp_sample_us);

/// ArduPilot's DataFlash log, as it is written (.bin) and as ground stations turn it into text (.log).
bool is_dataflash(std::string_view bytes);
void read_dataflash(std::string_view bytes, Recording& recording);
bool is_dataflash_text(std::string_view text);
void read_dataflash_text(std::string_view text, Recording& recording);

/// A ground station's telemetry log: MAVLink frames, each after the time of its arrival.
bool is_tlog(std::string_view bytes);
void read_tlog(std::string_view bytes, Recording& recording);
/// MAVLink frames with nothing between them, as they pass over a wire.
bool is_bare_mavlink(std::string_view bytes);

/// Throws InputError, saying what the file is, if it is of a known format that is not read.
void refuse_other_format(std::string_view bytes, const std::string& place);

/// A ROS 1 or ROS 2 bag, which is streamed from the recording's path. Each topic is a series.
inline constexpr std::size_t kMaxBagNumbers = std::size_t{1} << 28U;
void read_ros_bag(Recording& recording);

/// The CSV of mavlog, Adam Heinrich's PX4Flow logger: a MAVLink message a row.
bool is_mavlog(const Table& table);
void read_mavlog(const Table& table, Recording& recording);

/// A GNSS receiver's sentences, as one series of `latitude`, `longitude`, `altitude`, `speed` and `course` in
/// degrees, m and m/s, stamped with Unix time (or the time of day, without RMC sentences).
bool is_nmea(std::string_view text);
void read_nmea(std::string_view text, Recording& recording);

struct NamedBytes {
  std::string name;
  std::string bytes;
};

/// The most that the files of one archive or folder may hold together.
inline constexpr std::size_t kMaxUnpackedBytes = std::size_t{1} << 30U;
inline constexpr std::size_t kMaxMembers = 1000;

bool is_zip(std::string_view bytes);
std::vector<NamedBytes> unpack_zip(const std::string& path);

/// Records of one layout, collected as they are read.
struct PackedRecords {
  std::vector<PackedField> fields;
  std::size_t record_bytes = 0;
  std::string bytes;
  std::vector<double> stamp_s;

  /// Cuts the record, or fills it with zeros, to `record_bytes`.
  void add(double time_s, std::string_view record);
  /// Becomes a series of the recording, unless it is empty. Columns are decoded only when asked for.
  void move_into(Recording& recording, std::string name) &&;
};

/// Notes that the file ends in the middle of a record.
void warn_of_truncation(Recording& recording, std::size_t whole_bytes);

}  // namespace lobula
