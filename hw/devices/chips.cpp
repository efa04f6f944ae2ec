// The flow chips and IMUs of hw/drivers, on spidev and i2c-dev.

#include <fmt/core.h>

#include "lobula/hw/devices/clocks.hpp"
#include "lobula/hw/devices/types.hpp"
#include "lobula/hw/drivers/l3gd20h.hpp"
#include "lobula/hw/drivers/mpu6050.hpp"
#include "lobula/hw/drivers/pixart.hpp"
#include "lobula/hw/linux/buses.hpp"

namespace lobula {
namespace {

using drivers::Poll;

constexpr double kStartUpStepS = 0.001;

/// A driver that is still starting its chip is polled without waiting for a tick.
template <class Driver>
bool is_due(const Driver& driver, Metronome& metronome) {
  if (driver.running()) return metronome.wait(Device::kLongestWaitS);
  sleep_s(kStartUpStepS);
  return true;
}

template <class Driver>
class FlowChipDevice final : public Device {
 public:
  FlowChipDevice(const std::string& path, std::uint32_t clock_hz, const DeviceFeed& feed)
      : path_(path),
        spi_(path, clock_hz),
        metronome_(feed.sensor.rate_hz),
        sensor_(feed.index),
        model_(*feed.sensor.as<FlowSensor>()),
        longest_read_s_(0.002 + 0.1 / feed.sensor.rate_hz) {}

  void read(std::vector<DeviceReading>& readings) override {
    if (!is_due(driver_, metronome_)) return;
    drivers::FlowReading reading{};
    const double start_s = host_time_s();
    const Poll result = driver_.poll(reading);
    // If the system held this thread up, nobody knows when the chip was read: that ends one interval, and
    // starts the next.
    const bool start_is_known = std::exchange(end_is_known_, host_time_s() - start_s < longest_read_s_);
    if (drivers::is_fault(result)) throw DeviceError(path_ + ": " + explain(result));
    if (result != Poll::sample) return;
    const double interval_s = 1e-6 * reading.interval_us;
    const Vector2d flow_radps =
        Vector2d(reading.right_counts, reading.down_counts) / (model_.counts_per_rad * interval_s);
    readings.push_back(
        {sensor_, LinuxClock::host_time_of(reading.time_us),
         PointFlowReading{flow_radps, start_is_known && end_is_known_ ? reading.quality() : 0, interval_s}});
  }

 private:
  std::string explain(Poll fault) const {
    if (fault == Poll::wrong_chip) {
      return fmt::format(
          "the chip's id is 0x{:02X}, where a PAW3903 or PMW3901 has 0x49 and its inverse. Check "
          "which chip this select line reaches; on long wires, lower clock_hz",
          driver_.found_id());
    }
    if (fault == Poll::lost)
      return "the chip stopped answering or lost its settings. Check its power and wires, and that `type` "
             "names it";
    return "no chip answers. Check its power, and SCLK, MOSI, MISO and this select line";
  }

  std::string path_;
  LinuxSpi spi_;
  LinuxClock clock_;
  Driver driver_{spi_, clock_};
  Metronome metronome_;
  std::size_t sensor_;
  FlowSensor model_;
  double longest_read_s_;
  bool end_is_known_ = false;
};

template <template <class, class> class Driver>
struct FlowChipOptions final : DeviceOptions {
  std::string bus = "/dev/spidev0.0";
  int clock_hz = 2'000'000;

  void declare_device(Parameters& parameters) override {
    declare_device_path(parameters, "bus", bus, "The SPI bus and chip select.");
    parameters.integer("clock_hz", clock_hz, "The SPI clock.", {1e5, 2e6});
  }
  std::string address() const override { return bus; }
  void fit(Sensor& sensor) const override {
    require_type(sensor, {"point_flow"});
    if (!(sensor.as<FlowSensor>()->counts_per_rad > 0))
      throw ParameterError("type", "a chip gives counts, so its sensor needs a preset or counts_per_rad");
    if (sensor.rate_hz < 5 || sensor.rate_hz > 200)
      throw ParameterError("type", "this chip needs the sensor's rate_hz to be from 5 to 200");
  }
  std::unique_ptr<Device> open(std::span<const DeviceFeed> feeds) const override {
    return std::make_unique<FlowChipDevice<Driver<LinuxSpi, LinuxClock>>>(bus, clock_hz, feeds.front());
  }
};

/// What tells one IMU from another, besides its driver.
struct ImuTraits {
  const char* known_ids;
  double radps_per_count;
  double mps2_per_count;
  int queue_length;
  double fastest_poll_hz;
};

template <class Driver>
class ImuChipDevice final : public Device {
 public:
  template <class... Settings>
  ImuChipDevice(const I2cDeviceOptions& options, const ImuTraits& traits, const DeviceFeed& feed,
                Settings... settings)
      : options_(options),
        traits_(traits),
        i2c_(options.bus, options.chip_address),
        driver_(i2c_, clock_, settings...),
        metronome_(std::min(feed.sensor.rate_hz, traits.fastest_poll_hz)),
        sensor_(feed.index) {}

  void read(std::vector<DeviceReading>& readings) override {
    if (!is_due(driver_, metronome_)) return;
    for (int taken = 0; taken < traits_.queue_length; ++taken) {
      drivers::ImuReading reading{};
      const Poll result = driver_.poll(reading);
      if (result == Poll::wrong_chip) {
        throw DeviceError(fmt::format("{}: the chip's id is 0x{:02X}, where {}. Check `type` and `address`",
                                      options_.address(), driver_.found_id(), traits_.known_ids));
      }
      if (drivers::is_fault(result)) throw options_.failure(result == Poll::lost);
      if (result != Poll::sample) return;
      const auto in_si = [&](const std::int16_t* counts, double scale) -> Vector3d {
        return Vector3d(counts[0], counts[1], counts[2]) * (reading.clipped() ? kNan : scale);
      };
      readings.push_back({sensor_, LinuxClock::host_time_of(reading.time_us),
                          ImuSample{in_si(reading.accel_counts, traits_.mps2_per_count),
                                    in_si(reading.gyro_counts, traits_.radps_per_count)}});
    }
  }

 private:
  const I2cDeviceOptions& options_;
  ImuTraits traits_;
  LinuxI2c i2c_;
  LinuxClock clock_;
  Driver driver_;
  Metronome metronome_;
  std::size_t sensor_;
};

struct ImuChipOptions : I2cDeviceOptions {
  using I2cDeviceOptions::I2cDeviceOptions;
  void declare_device(Parameters& parameters) override {
    declare_bus(parameters);
    declare_imu(parameters);
  }
};

struct Mpu6050Options final : ImuChipOptions {
  Mpu6050Options() : ImuChipOptions(drivers::kMpu6050Address) {}
  void fit(Sensor& sensor) const override {
    require_type(sensor, {"imu"});
    if (sensor.rate_hz > 1000)
      throw ParameterError("type", "this chip needs the sensor's rate_hz to be 1000 at most");
  }
  std::unique_ptr<Device> open(std::span<const DeviceFeed> feeds) const override {
    const ImuTraits traits{"an MPU-6050 has 0x68, and the MPU-6500 family 0x70, 0x71, 0x73, 0x74 or 0x98",
                           drivers::kMpu6050RadpsPerCount, drivers::kMpu6050Mps2PerCount, 1, 1000};
    return std::make_unique<ImuChipDevice<drivers::Mpu6050<LinuxI2c, LinuxClock, true>>>(*this, traits,
                                                                                         feeds.front());
  }
};

struct L3gd20hOptions final : ImuChipOptions {
  L3gd20hOptions() : ImuChipOptions(drivers::kL3gd20hAddress) {}

  static drivers::L3gd20hRate rate_of(const Sensor& sensor) {
    using enum drivers::L3gd20hRate;
    for (const auto& [rate_hz, setting] :
         {std::pair{100, hz_100}, {200, hz_200}, {400, hz_400}, {800, hz_800}}) {
      if (sensor.rate_hz == rate_hz) return setting;
    }
    throw ParameterError("type", "this chip needs the sensor's rate_hz to be 100, 200, 400 or 800");
  }
  void fit(Sensor& sensor) const override {
    require_type(sensor, {"imu"});
    require_no_accelerometer(sensor);
    rate_of(sensor);
  }
  std::unique_ptr<Device> open(std::span<const DeviceFeed> feeds) const override {
    const ImuTraits traits{"an L3GD20H has 0xD7", drivers::kL3gd20hRadpsPerCount, kNan, 32, 200};
    return std::make_unique<ImuChipDevice<drivers::L3gd20h<LinuxI2c, LinuxClock>>>(
        *this, traits, feeds.front(), rate_of(feeds.front().sensor));
  }
};

}  // namespace

std::vector<DeviceType> chip_types() {
  return {
      DeviceType::of<FlowChipOptions<drivers::Paw3903>>("paw3903", "A PAW3903 or PAW3902 flow chip on SPI."),
      DeviceType::of<FlowChipOptions<drivers::Pmw3901>>("pmw3901", "A PMW3901 flow chip on SPI."),
      DeviceType::of<Mpu6050Options>("mpu6050",
                                     "An MPU-6050 gyro and accelerometer on I2C, or a board sold as one."),
      DeviceType::of<Mpu6050Options>("mpu6500", "An MPU-6500, 6515, 9250 or 9255, or an ICM-20689, on I2C."),
      DeviceType::of<L3gd20hOptions>("l3gd20h", "An L3GD20H gyro on I2C.")};
}

}  // namespace lobula
