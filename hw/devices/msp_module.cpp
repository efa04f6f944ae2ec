// A module that sends flow and range as MSP. It has no clock, so its frames are stamped as they arrive.

#include "lobula/estimators/core/error.hpp"
#include "lobula/hw/devices/clocks.hpp"
#include "lobula/hw/devices/types.hpp"
#include "lobula/hw/drivers/msp.hpp"

namespace lobula {
namespace {

/// Sums the module's frames into one sensor's readings, so that thinning them loses no motion.
class MspFlowSum {
 public:
  explicit MspFlowSum(const DeviceFeed& feed)
      : sensor_(feed.index),
        counts_per_rad_(feed.sensor.as<FlowSensor>()->counts_per_rad),
        metronome_(feed.sensor.rate_hz) {}

  void add(const drivers::MspFlow& flow) {
    counts_ += Vector2d(static_cast<double>(flow.right_counts), static_cast<double>(flow.down_counts));
    least_quality_ = std::min(least_quality_, flow.quality / 255.0);
  }
  /// Some counts may be lost.
  void spoil() { least_quality_ = 0; }

  /// Call it right after a frame of flow has arrived.
  void give_if_due(double arrival_s, std::vector<DeviceReading>& readings) {
    constexpr double kLongestIntervalS = 0.5;
    if (start_s_ && !metronome_.wait(0)) return;
    if (start_s_) {
      const double interval_s = arrival_s - *start_s_;
      readings.push_back({sensor_, arrival_s,
                          PointFlowReading{counts_ / (counts_per_rad_ * interval_s),
                                           interval_s < kLongestIntervalS ? least_quality_ : 0, interval_s}});
    }
    start_s_ = arrival_s;
    counts_.setZero();
    least_quality_ = 1;
  }

 private:
  std::size_t sensor_;
  double counts_per_rad_;
  Metronome metronome_;
  std::optional<double> start_s_;
  Vector2d counts_ = Vector2d::Zero();
  double least_quality_ = 1;
};

class MspModule final : public Device {
 public:
  MspModule(const SerialAddress& address, std::span<const DeviceFeed> feeds) : port_(address) {
    for (const DeviceFeed& feed : feeds) {
      if (feed.sensor.as<FlowSensor>() != nullptr) {
        flows_.emplace_back(feed);
      } else {
        ranges_.emplace_back(feed.index, Metronome(feed.sensor.rate_hz));
      }
    }
  }

  void read(std::vector<DeviceReading>& readings) override {
    using Found = drivers::MspParser::Found;
    std::array<std::uint8_t, 4096> bytes{};
    const std::size_t count = port_.read(bytes, kLongestWaitS);
    const double arrival_s = host_time_s();
    bool has_flow = false;
    bool has_range = false;
    for (const std::uint8_t byte : std::span(bytes).first(count)) {
      const Found found = parser_.take(byte);
      if (found == Found::nothing) continue;
      (found == Found::flow ? has_flow : has_range) = true;
      for (MspFlowSum& flow : flows_) {
        if (parser_.follows_damage()) flow.spoil();
        if (found == Found::flow) flow.add(parser_.flow());
      }
    }
    for (MspFlowSum& flow : flows_) {
      if (has_flow) flow.give_if_due(arrival_s, readings);
    }
    const drivers::RangeReading& range = parser_.range();
    for (auto& [sensor, metronome] : ranges_) {
      if (has_range && metronome.wait(0))
        readings.push_back(
            {sensor, arrival_s, RangeSample{range.has_range ? range.range_mm / 1000.0 : kNan}});
    }
  }

 private:
  SerialPort port_;
  drivers::MspParser parser_;
  std::vector<MspFlowSum> flows_;
  std::vector<std::pair<std::size_t, Metronome>> ranges_;
};

struct MspModuleOptions final : SerialDeviceOptions {
  MspModuleOptions() : SerialDeviceOptions(115200) {}

  void declare_device(Parameters& parameters) override { declare_port(parameters); }
  bool is_shared() const override { return true; }
  void fit(Sensor& sensor) const override {
    require_type(sensor, {"point_flow", "range"});
    const auto* flow = sensor.as<FlowSensor>();
    if (flow == nullptr) return;
    if (!(flow->counts_per_rad > 0))
      throw ParameterError("type",
                           "this module gives counts, so its sensor needs a preset or counts_per_rad");
    if (sensor.rate_hz < 5)
      throw ParameterError("type", "this module needs the sensor's rate_hz to be 5 or more");
  }
  std::unique_ptr<Device> open(std::span<const DeviceFeed> feeds) const override {
    for (const DeviceFeed& feed : feeds) {
      if (dynamic_cast<const MspModuleOptions&>(*feed.options).port.baud != port.baud)
        throw DeviceError(port.path + ": the sensors that share this port must give it the same baud");
    }
    return std::make_unique<MspModule>(port, feeds);
  }
  std::string advice_on_silence(const Sensor& /*sensor*/) const override {
    return "Check its 5 V supply, that its TX goes to RX, and that its protocol is set to MSP";
  }
};

}  // namespace

DeviceType msp_type() {
  return DeviceType::of<MspModuleOptions>(
      "msp",
      "The flow or range of a Matek 3901-L0X, or of an MTF-01 set to MSP. Sensors may share its port.");
}

}  // namespace lobula
