#include "lobula/hw/autopilot/transmitter.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <chrono>

#include "lobula/hw/linux/descriptor.hpp"
#include "lobula/hw/logs/timeline.hpp"
#include "lobula/hw/mavlink/senders.hpp"

namespace lobula::autopilot {
namespace {

/// With some slack, or jitter would make every other sample of a sensor at this very rate too early.
bool is_due(double elapsed_s, double rate_hz) { return elapsed_s * rate_hz >= 0.9; }

}  // namespace

void RecentMedian::add(double value) {
  if (values_.size() == 1000) values_.pop_front();
  values_.push_back(value);
}

double RecentMedian::value() const {
  return values_.empty() ? kNan : median(std::vector<double>(values_.begin(), values_.end()));
}

Transmitter::Transmitter(const OutputOptions& options, Feed feed, std::unique_ptr<Link> link)
    : options_(options), feed_(std::move(feed)), link_(std::move(link)) {
  if (options.profile == Profile::px4flow) px4flow_.emplace(options);
  constexpr double kMostLoad = 0.9;
  if (const double needed = bytes_per_s(); needed * link_->byte_time_s() > kMostLoad) {
    throw InputError(fmt::format(
        "these messages need at least {:.0f} baud; raise the baud rate, as in serial:PORT:921600, or lower "
        "mavlink.rate_hz{}",
        10 * needed / kMostLoad, inputs().odometry ? " or mavlink.odometry_rate_hz" : ""));
  }
}

double Transmitter::bytes_per_s() const {
  const bool v1 = options_.version == mavlink::Version::v1;
  const auto load = [&](const char* name, const std::optional<Input>& input, double most_hz) {
    const mavlink::Message message(name);
    const std::size_t bytes = v1 ? message.layout().base_bytes + 8 : message.layout().full_bytes + 12;
    return input ? static_cast<double>(bytes) / std::max(1 / most_hz, input->period_s) : 0;
  };
  double sum = load("HEARTBEAT", Input{}, 1) + load("ODOMETRY", inputs().odometry, options_.odometry_rate_hz);
  if (options_.profile != Profile::ardupilot)
    sum += load("OPTICAL_FLOW_RAD", inputs().flow, options_.rate_hz);
  if (options_.profile != Profile::px4) sum += load("OPTICAL_FLOW", inputs().flow, options_.rate_hz);
  if (!px4flow_) sum += load("DISTANCE_SENSOR", inputs().range, kMostRangesHz);
  return sum;
}

void Transmitter::set_time(double now_s) {
  now_s_ = now_s;
  host_now_s_ = host_time_s();
  if (!start_s_) start_s_ = now_s;
  if (now_s_ - heartbeat_s_ >= 1 - 1e-9) {
    heartbeat_s_ = now_s_;
    send(heartbeat(options_.profile));
  }
}

void Transmitter::add(const Batch& batch, double queued_s) {
  set_time(batch.time_s);
  host_now_s_ -= queued_s;
  feed_.add(batch);
  send_due();
  answer_requests();
}

void Transmitter::idle(double now_s) {
  set_time(now_s);
  send_due();
  answer_requests();
}

void Transmitter::add(std::size_t estimator, const Estimate& estimate) {
  feed_.add(estimator, estimate);
  send_due();
  const std::optional<Input>& odometry = inputs().odometry;
  if (!odometry || odometry->index != estimator || !is_due(now_s_ - odometry_s_, options_.odometry_rate_hz))
    return;
  // Silence marks a bad estimate, because older autopilots do not read the quality field.
  const QuantitySet& observed = estimate.observed;
  const bool has_pose = observed.contains(Quantity::position) && observed.contains(Quantity::attitude);
  if (!estimate.valid() || !observed.contains(Quantity::velocity) ||
      (options_.profile == Profile::ardupilot && !has_pose)) {
    return;
  }
  odometry_s_ = now_s_;
  mavlink::Message message = odometry_message(estimate);
  message.set("time_usec", 1e6 * shared_time_s(estimate.time_s));
  send(message);
  traffic_.odometry_delay_s.add(delay_since(estimate.time_s));
}

void Transmitter::send_due() {
  const bool sends_gyro = options_.profile != Profile::ardupilot;
  while (std::optional<FlowWindow> window = feed_.take_window(now_s_, sends_gyro))
    send_flow(std::move(*window));
  const double rate_hz = px4flow_ ? px4flow_->rate_hz() : options_.rate_hz;
  if (feed_.flow_is_silent(now_s_) && (now_s_ - flow_s_) * rate_hz >= 1 - 1e-9)
    send_flow(FlowWindow::empty_at(now_s_));
  if (inputs().range && !px4flow_) send_range();
}

void Transmitter::send(const mavlink::Message& message) {
  const int system = px4flow_ ? px4flow_->system_id() : options_.system_id;
  const int component = px4flow_ ? px4flow_->component_id() : options_.component_id;
  const std::string frame = mavlink::encode({options_.version, sequence_++, static_cast<std::uint8_t>(system),
                                             static_cast<std::uint8_t>(component)},
                                            message);
  if (!link_->send(frame)) {
    ++traffic_.dropped;
    return;
  }
  ++traffic_.sent;
  wire_free_s_ = std::max(wire_free_s_, now_s_) + static_cast<double>(frame.size()) * link_->byte_time_s();
}

double Transmitter::delay_since(double measured_s) const {
  const double computing_s = host_time_s() - host_now_s_;
  return std::max(wire_free_s_, now_s_) + computing_s - measured_s;
}

void Transmitter::send_flow(FlowWindow window) {
  const GyroTrack* gyro = feed_.gyro();
  FlowReport report;
  if (gyro != nullptr) report.turn_rad = gyro->turn_rad(window);
  report.window = std::move(window);
  if (feed_.range_is_fresh(now_s_)) report.range = feed_.range();
  if (options_.zero_for_unknown_distance) report.unknown_distance_m = 0;

  std::vector<mavlink::Message> messages;
  if (px4flow_) {
    report.sensor_id = px4flow_->sensor_id();
    messages = px4flow_flow(report, px4flow_->focal_px());
  } else if (options_.profile == Profile::px4) {
    messages = {px4_flow(report, report.window.too_near || traffic_.good_flow_reports == 0)};
  } else {
    const std::optional<Vector3d> recent_turn_rad =
        gyro != nullptr ? gyro->turn_rad(flow_s_, now_s_) : std::nullopt;
    messages = {ardupilot_.next(report, now_s_ - flow_s_, recent_turn_rad)};
  }
  for (const mavlink::Message& message : messages) send(message);
  flow_s_ = now_s_;

  ++traffic_.flow_reports;
  if (messages.back().get("quality") == 0 || report.window.measured_s == 0) return;
  ++traffic_.good_flow_reports;
  traffic_.flow_interval_s.add(report.window.end_s - report.window.start_s);
  traffic_.flow_delay_s.add(delay_since(report.window.end_s));
}

void Transmitter::send_range() {
  constexpr double kInvalidHz = 5;
  constexpr double kStartUpS = 1;
  const RangeReading& reading = feed_.range();
  const bool is_new = reading.time_s > range_stamp_s_;
  range_stamp_s_ = reading.time_s;
  if (is_new && is_due(now_s_ - range_s_, kMostRangesHz)) {
    range_s_ = now_s_;
    send(distance_sensor(reading, inputs().range_model));
    traffic_.range_delay_s.add(delay_since(reading.time_s));
  } else if (!feed_.range_is_fresh(now_s_) && is_due(now_s_ - range_s_, kInvalidHz) &&
             now_s_ - start_s_.value_or(now_s_) >= kStartUpS) {
    // One such report costs PX4 a second of range, so a brief dropout is passed over in silence.
    range_s_ = now_s_;
    send(distance_sensor({now_s_, feed_.range_is_too_near() ? 0 : kNan}, inputs().range_model));
  }
}

double Transmitter::shared_time_s(double time_s) const {
  if (!uses_unix_time_) return time_s;
  const std::chrono::duration<double> unix_now = std::chrono::system_clock::now().time_since_epoch();
  return unix_now.count() - (host_time_s() - host_now_s_) - (now_s_ - time_s);
}

void Transmitter::answer(const mavlink::Frame& request) {
  const mavlink::Message message = request.message();
  if (px4flow_) {
    if (const std::optional<mavlink::Message> reply = px4flow_->handle(message)) send(*reply);
  } else if (inputs().odometry && message.layout().name == "TIMESYNC" && message.get("tc1") == 0 &&
             request.header.component == mavlink::kAutopilotComponent) {
    // Only ODOMETRY is dated by its stamp, so without it the clock is left to others on the link.
    send(mavlink::Message("TIMESYNC", {{"tc1", 1e9 * shared_time_s(now_s_ + host_time_s() - host_now_s_)},
                                       {"ts1", message.get("ts1")},
                                       {"target_system", request.header.system},
                                       {"target_component", request.header.component}}));
  }
}

void Transmitter::answer_requests() {
  constexpr int kMostReads = 32;
  for (int reads = 0; reads < kMostReads; ++reads) {
    const std::string bytes = link_->receive();
    if (bytes.empty()) break;
    received_ += bytes;
  }

  using Status = mavlink::Frame::Status;
  std::string_view rest = received_;
  for (std::size_t at = 0; at < rest.size();) {
    // The search goes on past an unfinished frame, which may be noise that would hold up a real request.
    const mavlink::Frame frame = mavlink::decode(rest.substr(at++));
    if (frame.status != Status::good) continue;
    answer(frame);
    rest.remove_prefix(at - 1 + frame.bytes);
    at = 0;
  }
  constexpr std::size_t kLongestFrameBytes = 280;
  received_.erase(0, received_.size() - std::min(rest.size(), kLongestFrameBytes));
  if (!px4flow_) return;
  feed_.set_period(1 / px4flow_->rate_hz());
  if (const std::optional<mavlink::Message> entry = px4flow_->next_of_list(now_s_)) send(*entry);
}

}  // namespace lobula::autopilot
