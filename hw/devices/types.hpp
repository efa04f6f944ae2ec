#pragma once

// The families of devices, and the keys that they share.

#include "lobula/hw/devices/device.hpp"
#include "lobula/hw/linux/serial_port.hpp"

namespace lobula {

using DeviceType = Type<DeviceOptions>;

std::vector<DeviceType> chip_types();
std::vector<DeviceType> rangefinder_types();
std::vector<DeviceType> mavlink_types();
DeviceType msp_type();
DeviceType arduino_type();
DeviceType rpicam_type();
DeviceType v4l2_type();

/// A device on a serial port.
class SerialDeviceOptions : public DeviceOptions {
 public:
  explicit SerialDeviceOptions(int baud) : port{"/dev/serial0", baud} {}
  std::string address() const override { return port.path; }

  SerialAddress port;

 protected:
  void declare_port(Parameters& parameters);
};

/// A chip on an I2C bus.
class I2cDeviceOptions : public DeviceOptions {
 public:
  explicit I2cDeviceOptions(int usual_address) : chip_address(usual_address) {}
  std::string address() const override;
  /// For a chip that does not acknowledge, or that does and has stalled.
  DeviceError failure(bool has_stalled) const;

  std::string bus = "/dev/i2c-1";
  int chip_address;

 protected:
  void declare_bus(Parameters& parameters);
};

/// A camera that gives images, and no vectors.
class CameraDeviceOptions : public DeviceOptions {
 public:
  void fit(Sensor& sensor) const override;
};

/// A device's path is taken as it is written: its folder, like /dev/serial/by-id, may not be there yet.
void declare_device_path(Parameters& parameters, const char* key, std::string& path, const char* help);

}  // namespace lobula
