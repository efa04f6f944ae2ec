#include "lobula/hw/devices/device.hpp"

#include <fmt/format.h>

#include "lobula/estimators/core/error.hpp"
#include "lobula/hw/devices/types.hpp"

namespace lobula {

void DeviceOptions::declare(Parameters& parameters) {
  declare_device(parameters);
  parameters.number("delay_s", delay_s,
                    "Taken off each timestamp, besides latency_s unless it is a camera's.", {0, 10});
  parameters.number(
      "timeout_s", timeout_s,
      "After this long without a reading it is stale; by default 5 samples, and at least 0.5 s.",
      {0.05, 1e4});
}

void DeviceOptions::declare_imu(Parameters& parameters) {
  parameters.vector("gyro_bias_radps", gyro_bias_radps,
                    "For an imu: taken off each reading. `lobula calibrate gyro` finds it.", {-10, 10});
  parameters.flag("assume_hover", assume_hover,
                  "For an imu: report the specific force of level hover, in place of an accelerometer's.");
}

void DeviceOptions::require_type(const Sensor& sensor, std::initializer_list<std::string_view> types) {
  if (std::find(types.begin(), types.end(), sensor.type) != types.end()) return;
  throw ParameterError("type", fmt::format("this device feeds a sensor of type {}, not {}",
                                           fmt::join(types, " or "), sensor.type));
}

void DeviceOptions::require_no_accelerometer(const Sensor& sensor) const {
  const auto* imu = sensor.as<ImuSensor>();
  if (imu == nullptr || !imu->has_accelerometer || assume_hover) return;
  throw ParameterError("type",
                       "this device is a gyro alone. Give the sensor `accelerometer: false`, or the device "
                       "`assume_hover: true`");
}

const std::vector<Type<DeviceOptions>>& device_types() {
  static const std::vector<Type<DeviceOptions>> types = [] {
    std::vector<Type<DeviceOptions>> all;
    for (const auto& family : {chip_types(),
                               rangefinder_types(),
                               mavlink_types(),
                               {msp_type(), arduino_type(), rpicam_type(), v4l2_type()}})
      all.insert(all.end(), family.begin(), family.end());
    return all;
  }();
  return types;
}

}  // namespace lobula
