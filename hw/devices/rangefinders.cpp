// The rangefinders of hw/drivers, on a serial port or i2c-dev. None has a clock, so each is stamped as it is
// read.

#include "lobula/hw/drivers/rangefinders.hpp"

#include "lobula/hw/devices/clocks.hpp"
#include "lobula/hw/devices/types.hpp"
#include "lobula/hw/linux/buses.hpp"

namespace lobula {
namespace {

DeviceReading range_now(std::size_t sensor, const drivers::RangeReading& reading) {
  return {sensor, host_time_s(), RangeSample{reading.has_range ? reading.range_mm / 1000.0 : kNan}};
}

class HrlvDevice final : public Device {
 public:
  HrlvDevice(const SerialAddress& address, std::size_t sensor) : serial_(address), sensor_(sensor) {}

  void read(std::vector<DeviceReading>& readings) override {
    serial_.wait(kLongestWaitS);
    drivers::RangeReading reading{};
    if (driver_.poll(reading) == drivers::Poll::sample) readings.push_back(range_now(sensor_, reading));
  }

 private:
  LinuxSerial serial_;
  drivers::Hrlv<LinuxSerial> driver_{serial_};
  std::size_t sensor_;
};

/// It sends at a rate of its own, up to 600 Hz, which is thinned to the sensor's.
class TeraRangerDevice final : public Device {
 public:
  TeraRangerDevice(const SerialAddress& address, const DeviceFeed& feed)
      : serial_(address), metronome_(feed.sensor.rate_hz), sensor_(feed.index) {}

  void read(std::vector<DeviceReading>& readings) override {
    serial_.wait(kLongestWaitS);
    drivers::RangeReading reading{};
    if (driver_.poll(reading) == drivers::Poll::sample && metronome_.wait(0))
      readings.push_back(range_now(sensor_, reading));
  }

 private:
  LinuxSerial serial_;
  LinuxClock clock_;
  drivers::TeraRangerEvo<LinuxSerial, LinuxClock> driver_{serial_, clock_};
  Metronome metronome_;
  std::size_t sensor_;
};

/// It sends 100 readings a second unless it was set otherwise, which are thinned to the sensor's rate.
class BenewakeDevice final : public Device {
 public:
  BenewakeDevice(const SerialAddress& address, std::uint16_t least_strength, const DeviceFeed& feed)
      : serial_(address),
        driver_(serial_, least_strength),
        metronome_(feed.sensor.rate_hz),
        sensor_(feed.index) {}

  void read(std::vector<DeviceReading>& readings) override {
    serial_.wait(kLongestWaitS);
    drivers::RangeReading reading{};
    if (driver_.poll(reading) == drivers::Poll::sample && metronome_.wait(0))
      readings.push_back(range_now(sensor_, reading));
  }

 private:
  LinuxSerial serial_;
  drivers::Benewake<LinuxSerial> driver_;
  Metronome metronome_;
  std::size_t sensor_;
};

class LidarLiteDevice final : public Device {
 public:
  LidarLiteDevice(const I2cDeviceOptions& options, const DeviceFeed& feed)
      : options_(options),
        i2c_(options.bus, options.chip_address),
        metronome_(feed.sensor.rate_hz),
        sensor_(feed.index) {}

  void read(std::vector<DeviceReading>& readings) override {
    constexpr double kBusyPollS = 0.002;
    if (driver_.measuring()) {
      sleep_s(kBusyPollS);
    } else if (!metronome_.wait(kLongestWaitS)) {
      return;
    }
    drivers::RangeReading reading{};
    const drivers::Poll result = driver_.poll(reading);
    if (drivers::is_fault(result)) throw options_.failure(result == drivers::Poll::lost);
    if (result == drivers::Poll::sample) readings.push_back(range_now(sensor_, reading));
  }

 private:
  const I2cDeviceOptions& options_;
  LinuxI2c i2c_;
  LinuxClock clock_;
  drivers::LidarLite<LinuxI2c, LinuxClock> driver_{i2c_, clock_};
  Metronome metronome_;
  std::size_t sensor_;
};

struct SerialRangefinderOptions : SerialDeviceOptions {
  using SerialDeviceOptions::SerialDeviceOptions;
  void declare_device(Parameters& parameters) override { declare_port(parameters); }
  void fit(Sensor& sensor) const override { require_type(sensor, {"range"}); }
};

struct HrlvOptions final : SerialRangefinderOptions {
  HrlvOptions() : SerialRangefinderOptions(9600) {}
  std::unique_ptr<Device> open(std::span<const DeviceFeed> feeds) const override {
    return std::make_unique<HrlvDevice>(port, feeds.front().index);
  }
  std::string advice_on_silence(const Sensor& /*sensor*/) const override {
    return "Check its power, and that its serial output, which has RS232 polarity, is inverted or set to TTL";
  }
};

struct TeraRangerOptions final : SerialRangefinderOptions {
  TeraRangerOptions() : SerialRangefinderOptions(115200) {}
  std::unique_ptr<Device> open(std::span<const DeviceFeed> feeds) const override {
    return std::make_unique<TeraRangerDevice>(port, feeds.front());
  }
  std::string advice_on_silence(const Sensor& /*sensor*/) const override {
    return "Check its 5 V supply, and that its TX goes to RX and its RX to TX";
  }
};

template <std::uint16_t kLeastStrength>
struct BenewakeOptions final : SerialRangefinderOptions {
  BenewakeOptions() : SerialRangefinderOptions(115200) {}
  std::unique_ptr<Device> open(std::span<const DeviceFeed> feeds) const override {
    return std::make_unique<BenewakeDevice>(port, kLeastStrength, feeds.front());
  }
  std::string advice_on_silence(const Sensor& /*sensor*/) const override {
    return "Check its 5 V supply, that its TX goes to RX, and that it is set to serial and 9-byte frames in "
           "cm";
  }
};

struct LidarLiteOptions final : I2cDeviceOptions {
  LidarLiteOptions() : I2cDeviceOptions(drivers::kLidarLiteAddress) {}
  void declare_device(Parameters& parameters) override { declare_bus(parameters); }
  void fit(Sensor& sensor) const override { require_type(sensor, {"range"}); }
  std::unique_ptr<Device> open(std::span<const DeviceFeed> feeds) const override {
    return std::make_unique<LidarLiteDevice>(*this, feeds.front());
  }
};

}  // namespace

std::vector<DeviceType> rangefinder_types() {
  return {
      DeviceType::of<HrlvOptions>("hrlv", "A MaxBotix HRLV-MaxSonar on a serial port."),
      DeviceType::of<TeraRangerOptions>("teraranger_evo", "A TeraRanger Evo on a serial port or USB."),
      DeviceType::of<BenewakeOptions<20>>("tfmini", "A Benewake TFmini on a serial port."),
      DeviceType::of<BenewakeOptions<100>>("tf_luna", "A Benewake TF-Luna or TFmini Plus on a serial port."),
      DeviceType::of<LidarLiteOptions>("lidar_lite", "A Garmin LIDAR-Lite v3 on I2C.")};
}

}  // namespace lobula
