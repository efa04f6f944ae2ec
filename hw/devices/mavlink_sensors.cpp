// Sensors that speak MAVLink on a serial port or the network. Nothing is sent to them. Here
// forward-right-down becomes forward-left-up; flow about MAVLink's x and y already is image right and down.

#include <fmt/core.h>

#include <array>
#include <cmath>

#include "lobula/hw/autopilot/link.hpp"
#include "lobula/hw/devices/clocks.hpp"
#include "lobula/hw/devices/types.hpp"
#include "lobula/hw/logs/conventions.hpp"
#include "lobula/hw/mavlink/frame.hpp"
#include "lobula/hw/mavlink/senders.hpp"

namespace lobula {
namespace {

using mavlink::Message;
using ReadingData = decltype(DeviceReading::data);

Vector3d from_frd(const Message& message, const char* x, const char* y, const char* z) {
  return {message.get(x), -message.get(y), -message.get(z)};
}

/// Frames without flow add nothing to a PX4Flow's interval, which may therefore be zero.
PointFlowReading flow_in(const Message& message) {
  const double interval_s = 1e-6 * message.get("integration_time_us");
  return {Vector2d(message.get("integrated_x"), message.get("integrated_y")) / interval_s,
          message.get("quality") / 255, interval_s};
}

std::optional<ReadingData> from_px4flow(const Message& message, const Sensor& sensor) {
  if (message.layout().name != "OPTICAL_FLOW_RAD") return std::nullopt;
  if (sensor.as<FlowSensor>() != nullptr) return flow_in(message);
  if (sensor.as<RangeSensor>() != nullptr) {
    // Without an echo the last distance is repeated, with its age.
    const bool fresh = 1e-6 * message.get("time_delta_distance_us") <= 1.5 / sensor.rate_hz;
    return RangeSample{fresh ? message.get("distance") : kNan};
  }
  const double interval_s = 1e-6 * message.get("integration_time_us");
  if (interval_s == 0) return std::nullopt;
  return ImuSample{Vector3d::Constant(kNan),
                   from_frd(message, "integrated_xgyro", "integrated_ygyro", "integrated_zgyro") / interval_s,
                   interval_s};
}

std::optional<ReadingData> distance_in(const Message& message, const Sensor& sensor) {
  constexpr double kDownward = 25;
  constexpr double kNoSignal = 1;
  const bool looks_down = sensor.mount.body_from_sensor(2, 2) < -0.7;
  if ((message.get("orientation") == kDownward) != looks_down) return std::nullopt;
  const double distance_cm = message.get("current_distance");
  const double farthest_cm = message.get("max_distance");
  const bool in_reach =
      farthest_cm == 0 || (distance_cm >= message.get("min_distance") && distance_cm <= farthest_cm);
  return RangeSample{in_reach && message.get("signal_quality") != kNoSignal ? distance_cm / 100 : kNan};
}

std::optional<ReadingData> from_autopilot(const Message& message, const Sensor& sensor) {
  const std::string& name = message.layout().name;
  if (sensor.as<FlowSensor>() != nullptr) {
    if (name != "OPTICAL_FLOW") return from_px4flow(message, sensor);
    // ArduPilot's newest sample, and no mean since its last message.
    return PointFlowReading{
        {message.get("flow_rate_x"), message.get("flow_rate_y")}, message.get("quality") / 255, 0};
  }
  if (sensor.as<RangeSensor>() != nullptr)
    return name == "DISTANCE_SENSOR" ? distance_in(message, sensor) : std::nullopt;
  // RAW_IMU is taken as ArduPilot scales it.
  const bool in_si = name == "HIGHRES_IMU";
  if (!in_si && name != "SCALED_IMU" && name != "RAW_IMU") return std::nullopt;
  return ImuSample{from_frd(message, "xacc", "yacc", "zacc") * (in_si ? 1 : unit_in_si("mg")),
                   from_frd(message, "xgyro", "ygyro", "zgyro") * (in_si ? 1 : unit_in_si("mradps"))};
}

bool is_network_address(const std::string& port) {
  return port.starts_with("tcp:") || port.starts_with("udpin:");
}

struct MavlinkDeviceOptions : SerialDeviceOptions {
  std::optional<double> instance;

  MavlinkDeviceOptions() : SerialDeviceOptions(115200) {}
  virtual std::optional<ReadingData> convert(const Message& message, const Sensor& sensor) const = 0;
  virtual bool hears_autopilot() const { return false; }
  bool is_shared() const override { return true; }
  std::unique_ptr<Device> open(std::span<const DeviceFeed> feeds) const override;
};

/// One sensor's share of the messages. It keeps to the first sender, message and instance that suit it, so
/// that two IMUs on one link are never mixed.
class Subscription {
 public:
  explicit Subscription(DeviceFeed feed)
      : feed_(std::move(feed)), options_(&dynamic_cast<const MavlinkDeviceOptions&>(*feed_.options)) {}

  void offer(const mavlink::Header& header, const Message& message, double arrival_s,
             std::vector<DeviceReading>& readings) {
    std::optional<ReadingData> data = options_->convert(message, feed_.sensor);
    if (!data) return;
    const auto has = [&](const char* field) { return message.layout().find(field) != nullptr; };
    const double instance = has("id") ? message.get("id") : has("sensor_id") ? message.get("sensor_id") : 0;
    if (instance != options_->instance.value_or(instance)) return;
    const bool is_autopilots = header.component == mavlink::kAutopilotComponent;
    const bool has_rates = message.layout().name == "OPTICAL_FLOW";
    auto* flow = std::get_if<PointFlowReading>(&*data);
    // MAVLink 1 lacks the rates, and most sensors leave them at zero.
    if (has_rates && (header.version == mavlink::Version::v1 ||
                      (!origin_ && !is_autopilots && flow->flow_radps.isZero(0))))
      return;
    const Origin origin{header.system, header.component, message.layout().id,
                        static_cast<std::uint32_t>(instance)};
    if (origin != origin_.value_or(origin)) return;
    origin_ = origin;
    if (flow != nullptr && is_autopilots && options_->hears_autopilot())
      flow->flow_radps = sensor_from_body_flow(feed_.sensor.mount) * flow->flow_radps;

    // A PX4Flow counts microseconds in 32 bits, whatever the field's width. The milliseconds of other senders
    // wrap at a multiple of that.
    double stamp_us = has("time_usec") ? message.get("time_usec") : 1e3 * message.get("time_boot_ms");
    if (has_rates && stamp_us != 0) stamp_us = flow_stamp_us(stamp_us);
    if (std::isnan(stamp_us)) return;
    const auto time_s =
        stamp_us == 0 ? arrival_s : clock_.host_time_of(1e-6 * std::fmod(stamp_us, 0x1p32), arrival_s);
    if (time_s) readings.push_back({feed_.index, *time_s, std::move(*data)});
  }

 private:
  using Origin = std::array<std::uint32_t, 4>;

  /// NaN until two stamps have shown their unit.
  double flow_stamp_us(double stamp) {
    const double step = stamp - std::exchange(last_flow_stamp_, stamp);
    if (step > 0) least_flow_step_ = std::fmin(least_flow_step_, step);
    if (std::isnan(least_flow_step_)) return kNan;
    return mavlink::flow_step_is_in_ms(least_flow_step_) ? 1e3 * stamp : stamp;
  }

  DeviceFeed feed_;
  const MavlinkDeviceOptions* options_;
  std::optional<Origin> origin_;
  double last_flow_stamp_ = kNan;
  double least_flow_step_ = kNan;
  DeviceClock clock_{1e-6 * 0x1p32};
};

class MavlinkListener final : public Device {
 public:
  MavlinkListener(const SerialAddress& address, std::span<const DeviceFeed> feeds)
      : address_(address.path), subscriptions_(feeds.begin(), feeds.end()) {
    if (!is_network_address(address_)) {
      port_.emplace(address);
      return;
    }
    try {
      link_ = autopilot::open_link(address_);
    } catch (const InputError& error) {
      throw DeviceError(address_ + ": " + error.what());
    }
  }

  void read(std::vector<DeviceReading>& readings) override {
    pending_ += receive();
    const double arrival_s = host_time_s();
    // A start byte in noise promises up to 280 bytes more, so a good frame beyond it need not wait for those.
    std::size_t keep_from = pending_.size();
    for (std::size_t at = 0; at < pending_.size(); ++at) {
      const mavlink::Frame frame = mavlink::decode(std::string_view(pending_).substr(at));
      if (frame.status == mavlink::Frame::Status::incomplete) keep_from = std::min(keep_from, at);
      if (frame.status != mavlink::Frame::Status::good) continue;
      const Message message = frame.message();
      for (Subscription& subscription : subscriptions_)
        subscription.offer(frame.header, message, arrival_s, readings);
      at += frame.bytes - 1;
      keep_from = pending_.size();
    }
    pending_.erase(0, keep_from);
  }

 private:
  std::string receive() {
    if (port_) {
      std::array<std::uint8_t, 4096> bytes{};
      const std::size_t count = port_->read(bytes, kLongestWaitS);
      return {bytes.begin(), bytes.begin() + static_cast<std::ptrdiff_t>(count)};
    }
    link_->wait(kLongestWaitS);
    std::string bytes = link_->receive();
    if (!link_->trouble().empty()) throw DeviceError(address_ + ": " + link_->trouble());
    return bytes;
  }

  std::string address_;
  std::optional<SerialPort> port_;
  std::unique_ptr<autopilot::Link> link_;
  std::vector<Subscription> subscriptions_;
  std::string pending_;
};

std::unique_ptr<Device> MavlinkDeviceOptions::open(std::span<const DeviceFeed> feeds) const {
  for (const DeviceFeed& feed : feeds) {
    if (dynamic_cast<const MavlinkDeviceOptions&>(*feed.options).port.baud != port.baud)
      throw DeviceError(port.path + ": the sensors that share this port must give it the same baud");
  }
  return std::make_unique<MavlinkListener>(port, feeds);
}

struct Px4FlowDeviceOptions final : MavlinkDeviceOptions {
  void declare_device(Parameters& parameters) override {
    declare_port(parameters);
    declare_imu(parameters);
  }
  void fit(Sensor& sensor) const override {
    require_type(sensor, {"point_flow", "imu", "range"});
    require_no_accelerometer(sensor);
  }
  std::optional<ReadingData> convert(const Message& message, const Sensor& sensor) const override {
    return from_px4flow(message, sensor);
  }
  std::string advice_on_silence(const Sensor& sensor) const override {
    return fmt::format(
        "Check that it sends OPTICAL_FLOW_RAD at {} baud{}", port.baud,
        sensor.as<ImuSensor>() != nullptr ? "; it sends its gyro only while it sees texture" : "");
  }
};

struct AutopilotDeviceOptions final : MavlinkDeviceOptions {
  void declare_device(Parameters& parameters) override {
    parameters.text(
        "port", port.path,
        "The serial port; or tcp:HOST:PORT; or udpin:[HOST:]PORT to listen, by default on loopback.");
    parameters.require(port.path.starts_with('/') || is_network_address(port.path), "port",
                       "must be a whole path, which starts with /, or start with tcp: or udpin:");
    parameters.integer("baud", port.baud, "A serial port's speed.", {1200, 3e6});
    parameters.number("id", instance,
                      "The message's id or sensor_id field; by default, the first that is heard.", {0, 255});
    declare_imu(parameters);
  }
  void fit(Sensor& sensor) const override { require_type(sensor, {"point_flow", "imu", "range"}); }
  std::optional<ReadingData> convert(const Message& message, const Sensor& sensor) const override {
    return from_autopilot(message, sensor);
  }
  bool hears_autopilot() const override { return true; }
  std::string advice_on_silence(const Sensor& sensor) const override {
    const char* wanted = sensor.as<ImuSensor>() != nullptr ? "HIGHRES_IMU, SCALED_IMU or RAW_IMU"
                         : sensor.as<FlowSensor>() != nullptr
                             ? "OPTICAL_FLOW_RAD, or OPTICAL_FLOW over MAVLink 2,"
                             : "DISTANCE_SENSOR, for this direction,";
    return fmt::format("Set the autopilot to stream {} on this port{}", wanted,
                       is_network_address(port.path) ? "" : fmt::format(" at {} baud", port.baud));
  }
};

}  // namespace

std::vector<DeviceType> mavlink_types() {
  return {DeviceType::of<Px4FlowDeviceOptions>(
              "px4flow", "The flow, gyro or sonar of a PX4Flow. Sensors may share its port."),
          DeviceType::of<AutopilotDeviceOptions>(
              "mavlink", "The IMU, flow or range that an autopilot streams. Sensors may share its port.")};
}

}  // namespace lobula
