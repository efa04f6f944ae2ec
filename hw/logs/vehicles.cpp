#include "lobula/hw/logs/vehicles.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <set>

#include "lobula/estimators/core/error.hpp"
#include "lobula/hw/mavlink/senders.hpp"

namespace lobula {
namespace {

bool shows_a_vehicle(const Recording& recording, const Series& series) {
  constexpr double kNoAutopilot = 8;
  if (series.component != mavlink::kAutopilotComponent) return false;
  const std::string kind = kind_of(series);
  if (kind == "HEARTBEAT")
    return find_column(recording, series, "autopilot").values().front() != kNoAutopilot;
  return kind == "ATTITUDE" || kind.ends_with("_IMU");
}

/// The vehicles of the series that the rig names, or else those that have flow.
std::set<int> meant_vehicles(const Recording& recording, const LogMapping& mapping,
                             const std::set<int>& vehicles) {
  std::set<int> meant;
  for (const auto& [name, sensor] : mapping.sensors) {
    const Series* series = find_series(recording, sensor.series);
    if (series != nullptr && vehicles.contains(series->system)) meant.insert(series->system);
  }
  // A rig that names series of several vehicles mixes them on purpose.
  if (!meant.empty()) return {*meant.begin()};
  for (const Series& series : recording.series) {
    if (vehicles.contains(series.system) && series.name.find("OPTICAL_FLOW") != std::string::npos)
      meant.insert(series.system);
  }
  return meant;
}

}  // namespace

void keep_to_one_vehicle(Recording& recording, const LogMapping& mapping) {
  if (recording.format != LogFormat::mavlink) return;
  std::set<int> vehicles;
  std::set<int> senders;
  for (const Series& series : recording.series) {
    senders.insert(series.system);
    if (shows_a_vehicle(recording, series)) vehicles.insert(series.system);
  }
  int own = mapping.system_id;
  if (own != 0 && !senders.contains(own)) {
    throw InputError(fmt::format("{}: log.system_id is {}, but its senders have the system ids {}",
                                 recording.path, own, fmt::join(senders, " and ")));
  }
  if (own == 0) {
    if (vehicles.size() < 2) return;
    const std::set<int> meant = meant_vehicles(recording, mapping, vehicles);
    const std::string several = fmt::format("{}: holds {} vehicles, with the system ids {}", recording.path,
                                            vehicles.size(), fmt::join(vehicles, " and "));
    if (meant.size() != 1) throw InputError(several + ". Choose one with log.system_id.");
    own = *meant.begin();
    recording.warnings.push_back(
        fmt::format("{}. System {} is read; log.system_id chooses another", several, own));
  }
  for (Series& series : recording.series)
    series.is_foreign = series.system != own && vehicles.contains(series.system);
}

}  // namespace lobula
