// Logs of MAVLink messages, each with the time at which it reached the logging computer.

#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <map>
#include <optional>
#include <tuple>

#include "lobula/estimators/core/error.hpp"
#include "lobula/files/table.hpp"
#include "lobula/hw/logs/formats.hpp"
#include "lobula/hw/logs/timeline.hpp"
#include "lobula/hw/mavlink/frame.hpp"
#include "lobula/hw/mavlink/senders.hpp"

namespace lobula {
namespace {

using mavlink::Frame;

/// Sorts messages into series by type, sender and sensor, and stamps them.
class MessageCollector {
 public:
  void add(double arrival_s, const mavlink::Header& header, const mavlink::Message& message) {
    const mavlink::Layout& layout = message.layout();
    const auto value_of = [&](std::string_view name) {
      return layout.find(name) != nullptr ? message.get(name) : 0;
    };
    const Key key{layout.id, 0x100 * header.system + header.component, value_of("id") + value_of("sensor_id"),
                  value_of("orientation")};
    Stream& stream = streams_[key];
    if (stream.records.fields.empty()) stream.records = {layout.fields, layout.full_bytes, {}, {}};
    stream.records.add(arrival_s, message.payload());
    stream.sent_s.push_back(1e-6 * value_of("time_usec") + 1e-3 * value_of("time_boot_ms"));
  }

  void move_into(Recording& recording) && {
    recording.format = LogFormat::mavlink;
    stamp_by_senders_clocks();
    std::map<std::uint32_t, int> instances;
    for (auto& [key, stream] : streams_) {
      std::string name = mavlink::find_layout(std::get<0>(key))->name;
      if (const int instance = instances[std::get<0>(key)]++; instance > 0)
        name += fmt::format(":{}", instance);
      std::move(stream.records).move_into(recording, name);
      recording.series.back().system = std::get<1>(key) / 0x100;
      recording.series.back().component = std::get<1>(key) % 0x100;
    }
  }

 private:
  using Key = std::tuple<std::uint32_t, int, double, double>;  ///< Message, sender, sensor and orientation.
  struct Stream {
    PackedRecords records;
    std::vector<double> sent_s;
  };
  static constexpr double kLongestTransitS = 2;

  /// Arrival minus the time in the messages, if that time is kept: many senders leave it at zero or restart.
  static std::optional<double> clock_offset_s(const Stream& stream) {
    const std::vector<double>& arrival_s = stream.records.stamp_s;
    std::vector<double> offsets_s;
    std::size_t stalls = 0;
    for (std::size_t row = 0; row < arrival_s.size(); ++row) {
      offsets_s.push_back(arrival_s[row] - stream.sent_s[row]);
      stalls += row > 0 && stream.sent_s[row] <= stream.sent_s[row - 1] ? 1 : 0;
    }
    const double offset_s = median(offsets_s);
    const auto strays = std::count_if(offsets_s.begin(), offsets_s.end(), [&](double value) {
      return std::abs(value - offset_s) > kLongestTransitS;
    });
    const std::size_t tolerated = arrival_s.size() / 10;
    if (stream.sent_s.back() == 0 || stalls > tolerated) return std::nullopt;
    if (static_cast<std::size_t>(strays) > tolerated && arrival_s.back() > arrival_s.front())
      return std::nullopt;
    return offset_s;
  }

  /// A radio link delivers in bursts, so a sender's own times are the better ones. Each of its clocks is
  /// moved onto the computer's as a whole, which keeps its messages in step with one another.
  void stamp_by_senders_clocks() {
    std::map<int, std::vector<double>> offsets_by_sender;
    for (auto& [key, stream] : streams_) {
      if (mavlink::find_layout(std::get<0>(key))->name == "OPTICAL_FLOW" &&
          mavlink::flow_step_is_in_ms(1e6 * typical_step_s(stream.sent_s))) {
        for (double& sent_s : stream.sent_s) sent_s *= 1e3;
      }
      const std::optional<double> own_s = clock_offset_s(stream);
      if (!own_s) continue;
      std::vector<double>& known = offsets_by_sender[std::get<1>(key)];
      known.push_back(*own_s);
      const double offset_s = *std::find_if(known.begin(), known.end(), [&](double value) {
        return std::abs(value - *own_s) < kLongestTransitS;
      });
      for (std::size_t row = 0; row < stream.sent_s.size(); ++row) {
        stream.records.stamp_s[row] = stream.sent_s[row] + offset_s;
      }
    }
  }

  std::map<Key, Stream> streams_;
};

constexpr std::size_t kTlogStampBytes = 8;

double tlog_stamp_s(std::string_view record) {
  std::uint64_t microseconds = 0;  // Big-endian, unlike all else.
  for (const char byte : record.substr(0, kTlogStampBytes)) {
    microseconds = microseconds << 8U | static_cast<std::uint8_t>(byte);
  }
  return 1e-6 * static_cast<double>(microseconds);
}

Frame tlog_frame(std::string_view record) {
  return mavlink::decode(record.substr(std::min(kTlogStampBytes, record.size())));
}

/// The columns after the arrival time and the message id; empty for an id that mavlog does not write.
std::vector<std::string_view> mavlog_columns(double id) {
  if (id == 100) {
    return {"time_usec", "flow_comp_m_x", "flow_comp_m_y", "ground_distance",
            "flow_x",    "flow_y",        "sensor_id",     "quality"};
  }
  if (id == 106) {
    return {"time_usec",        "integration_time_us", "integrated_x",     "integrated_y",
            "integrated_xgyro", "integrated_ygyro",    "integrated_zgyro", "time_delta_distance_us",
            "distance",         "temperature",         "sensor_id",        "quality"};
  }
  if (id == 250) return {"time_usec", "x", "y", "z"};
  return {};
}

}  // namespace

bool is_bare_mavlink(std::string_view bytes) {
  const auto starts_frame = [&](std::size_t at) {
    const Frame::Status status = mavlink::decode(bytes.substr(std::min(at, bytes.size()))).status;
    return status == Frame::Status::good || status == Frame::Status::unknown_message;
  };
  // Each sound frame votes by what follows it: the next frame at once, or a stamp first.
  int votes = 0;
  for (std::size_t at = 0; at < std::min<std::size_t>(bytes.size(), 1U << 16U); ++at) {
    const Frame frame = mavlink::decode(bytes.substr(at));
    if (frame.status != Frame::Status::good) continue;
    const std::size_t end = at + frame.bytes;
    if (starts_frame(end)) {
      ++votes;
    } else if (starts_frame(end + kTlogStampBytes)) {
      --votes;
    }
    at = end - 1;
  }
  return votes > 0;
}

bool is_tlog(std::string_view bytes) {
  // There is no magic number. A stamp starts with a zero byte, and a frame's checksum is the proof.
  const std::string_view head = bytes.substr(0, 1U << 16U);
  for (std::size_t at = head.find('\0'); at < head.size(); at = head.find('\0', at + 1)) {
    if (tlog_frame(bytes.substr(at)).status == Frame::Status::good) return true;
  }
  return false;
}

void read_tlog(std::string_view bytes, Recording& recording) {
  MessageCollector messages;
  std::size_t whole = 0;
  std::size_t unknown = 0;
  for (std::size_t at = 0; at < bytes.size();) {
    const std::string_view record = bytes.substr(at);
    const Frame frame = tlog_frame(record);
    const bool lost = at > whole;
    if (frame.status == Frame::Status::good) {
      messages.add(tlog_stamp_s(record), frame.header, frame.message());
    } else if (frame.status == Frame::Status::unknown_message && !lost) {
      ++unknown;
    } else {
      ++at;
      continue;
    }
    recording.corrupt_stretches += lost ? 1 : 0;
    whole = at += kTlogStampBytes + frame.bytes;
  }
  if (whole < bytes.size()) warn_of_truncation(recording, whole);
  std::move(messages).move_into(recording);
  if (unknown > 0) recording.unread = fmt::format("{} messages of other types", unknown);
}

bool is_mavlog(const Table& table) {
  if (table.columns() != 14) return false;
  try {
    const std::vector<double>& ids = table.column(1);
    const auto known =
        std::count_if(ids.begin(), ids.end(), [](double id) { return !mavlog_columns(id).empty(); });
    return 10 * static_cast<std::size_t>(known) > 9 * ids.size();
  } catch (const InputError&) {
    return false;
  }
}

void read_mavlog(const Table& table, Recording& recording) {
  MessageCollector messages;
  for (std::size_t row = 0; row < table.rows(); ++row) {
    const double id = table.column(1)[row];
    const std::vector<std::string_view> names = mavlog_columns(id);
    if (names.empty() || !(std::abs(table.column(0)[row]) < 1e18)) {
      ++recording.corrupt_stretches;
      continue;
    }
    mavlink::Message message(*mavlink::find_layout(static_cast<std::uint32_t>(id)), "");
    for (std::size_t index = 0; index < names.size(); ++index)
      message.set(names[index], table.column(index + 2)[row]);
    messages.add(1e-6 * table.column(0)[row], {}, message);
  }
  std::move(messages).move_into(recording);
}

}  // namespace lobula
