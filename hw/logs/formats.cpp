#include "lobula/hw/logs/formats.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <filesystem>
#include <memory>

#include "lobula/estimators/core/error.hpp"
#include "lobula/files/table.hpp"
#include "lobula/files/text.hpp"
#include "lobula/hw/bags/bag.hpp"

namespace lobula {
namespace {

namespace fs = std::filesystem;

bool read_if_binary_log(std::string_view bytes, Recording& recording) {
  if (is_ulog(bytes)) {
    read_ulog(bytes, recording);
  } else if (is_usd_log(bytes)) {
    read_usd_log(bytes, recording);
  } else if (is_dataflash(bytes)) {
    read_dataflash(bytes, recording);
  } else if (is_tlog(bytes) && !is_bare_mavlink(bytes)) {
    read_tlog(bytes, recording);
  } else {
    return false;
  }
  return true;
}

std::string text_of_log(std::string bytes, const std::string& place) {
  try {
    return decode_text(std::move(bytes), place);
  } catch (const InputError& error) {
    throw InputError(fmt::format(
        "{}\nA recorded flight is a run.h5, a text table, a zip or folder of tables, a Crazyflie uSD log, a "
        "PX4 ULog, an ArduPilot DataFlash log, a MAVLink .tlog or a ROS bag.",
        error.what()));
  }
}

/// `place` is the file's name in messages.
void read_log_file(NamedBytes file, const std::string& place, Recording& recording) {
  if (bags::starts_as_bag(file.bytes))
    throw InputError(place + ": a ROS bag is read only as a file or a folder of its own. Unpack it first.");
  if (read_if_binary_log(file.bytes, recording)) return;
  refuse_other_format(file.bytes, place);
  const std::string text = text_of_log(std::move(file.bytes), place);
  if (is_dataflash_text(text)) {
    read_dataflash_text(text, recording);
    return;
  }
  if (is_nmea(text)) {
    throw InputError(place + ": NMEA holds no flow. Name it as log.truth.file beside a recorded flight.");
  }
  const auto table = std::make_shared<const Table>(Table::parse(text, place));
  recording.warnings.insert(recording.warnings.end(), table->warnings().begin(), table->warnings().end());
  if (is_mavlog(*table)) {
    read_mavlog(*table, recording);
    return;
  }
  Series series{
      fs::path(file.name).stem().string(), table->header(), table->rows(), {}, [table](std::size_t index) {
        return table->column(index);
      }};
  series.columns.resize(table->columns());
  recording.series.push_back(std::move(series));
}

std::vector<NamedBytes> files_in_folder(const std::string& path) {
  std::vector<NamedBytes> files;
  std::size_t total_bytes = 0;
  std::error_code error;
  for (const fs::directory_entry& entry : fs::directory_iterator(path, error)) {
    if (!entry.is_regular_file(error)) continue;
    total_bytes += entry.file_size(error);
    files.push_back({entry.path().filename().string(), {}});
    if (files.size() > kMaxMembers || total_bytes > kMaxUnpackedBytes) {
      throw InputError(fmt::format("{}: a folder of one flight holds at most {} files and {} MiB", path,
                                   kMaxMembers, kMaxUnpackedBytes >> 20U));
    }
  }
  for (NamedBytes& file : files) file.bytes = read_bytes(fs::path(path) / file.name, kMaxUnpackedBytes);
  return files;
}

/// Archives and folders often hold notes and pictures too, so a file that is no log is passed over.
void read_members(std::vector<NamedBytes> files, Recording& recording) {
  std::erase_if(
      files, [](const NamedBytes& file) { return fs::path(file.name).filename().string().starts_with('.'); });
  std::sort(files.begin(), files.end(),
            [](const NamedBytes& first, const NamedBytes& second) { return first.name < second.name; });
  std::size_t logs = 0;
  bool all_tables = true;
  for (NamedBytes& file : files) {
    const std::string place = (fs::path(recording.path) / file.name).string();
    try {
      read_log_file(std::move(file), place, recording);
      ++logs;
      all_tables = all_tables && recording.format == LogFormat::tables;
    } catch (const InputError& error) {
      if (files.size() == 1) throw;
      const std::string_view cause = error.what();
      recording.warnings.push_back(fmt::format("passed over {}", cause.substr(0, cause.find('\n'))));
    }
  }
  if (logs == 0) throw InputError(recording.path + ": it holds no table and no log");
  if (logs > 1 && !all_tables) {
    throw InputError(fmt::format("{}: it holds {} logs. Name the file of one flight.", recording.path, logs));
  }
  for (const Series& series : recording.series) {
    if (find_series(recording, series.name) != &series) {
      throw InputError(fmt::format("{}: two tables are named {}", recording.path, in_quotes(series.name)));
    }
  }
}

}  // namespace

void PackedRecords::add(double time_s, std::string_view record) {
  stamp_s.push_back(time_s);
  bytes.append(record.substr(0, record_bytes));
  bytes.resize(stamp_s.size() * record_bytes);
}

void PackedRecords::move_into(Recording& recording, std::string name) && {
  if (stamp_s.empty()) return;
  Series series{std::move(name), {}, stamp_s.size(), std::move(stamp_s), {}};
  for (const PackedField& field : fields) series.columns.push_back(field.name);
  series.values = [records = std::make_shared<const PackedRecords>(std::move(*this)),
                   rows = series.rows](std::size_t index) {
    std::vector<double> values(rows);
    for (std::size_t row = 0; row < rows; ++row) {
      values[row] = records->fields[index].load(records->bytes.data() + row * records->record_bytes);
    }
    return values;
  };
  recording.series.push_back(std::move(series));
}

void warn_of_truncation(Recording& recording, std::size_t whole_bytes) {
  recording.warnings.push_back(fmt::format("{}: the log is truncated; the records up to byte {} are used",
                                           recording.path, whole_bytes));
}

Recording read_recording(const std::string& path) {
  Recording recording;
  recording.path = path;
  std::error_code error;
  if (bags::is_bag(path)) {
    read_ros_bag(recording);
  } else if (fs::is_directory(path, error)) {
    read_members(files_in_folder(path), recording);
  } else if (std::string bytes = read_bytes(path); is_zip(bytes)) {
    refuse_other_format(bytes, path);
    read_members(unpack_zip(path), recording);
  } else {
    read_log_file({path, std::move(bytes)}, path, recording);
  }
  return recording;
}

}  // namespace lobula
