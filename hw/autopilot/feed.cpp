#include "lobula/hw/autopilot/feed.hpp"

#include <utility>

#include "lobula/hw/autopilot/nadir_flow.hpp"

namespace lobula::autopilot {
namespace {

bool is_sensor(const std::optional<Input>& input, std::size_t index) {
  return input && !input->is_estimator && input->index == index;
}

bool is_estimator(const std::optional<Input>& input, std::size_t index) {
  return input && input->is_estimator && input->index == index;
}

}  // namespace

Feed::Feed(const OutputOptions& options, const Rig& rig, std::span<const NamedPorts> estimators)
    : inputs_(options, rig, estimators),
      period_s_(1 / options.rate_hz),
      shortest_s_(options.shortest_interval_s()),
      ranges_(inputs_.range_model) {
  double latency_s = 0;
  for (const Sensor& sensor : rig.sensors) latency_s = std::max(latency_s, sensor.latency_s);
  if (inputs_.imu) gyro_.emplace(rig.sensors[*inputs_.imu], rig.gravity_mps2, 2 + latency_s);
}

void Feed::add(const Batch& batch) {
  now_s_ = batch.time_s;
  if (!flow_arrival_s_) flow_arrival_s_ = now_s_;
  for (const Sample& sample : batch.samples) {
    if (const auto* imu = sample.as<ImuSample>(); imu != nullptr && gyro_ && sample.sensor == inputs_.imu) {
      gyro_->add(sample.time_s, *imu);
    } else if (const auto* range = sample.as<RangeSample>();
               range != nullptr && is_sensor(inputs_.range, sample.sensor)) {
      add_range({sample.time_s, range->range_m});
    }
  }
  for (const Sample& sample : batch.samples) {
    if (!is_sensor(inputs_.flow, sample.sensor)) continue;
    if (const Estimate* flow = inputs_.nadir_flow->step({&sample, 1})) add_flow(nadir_reading(*flow));
  }
}

void Feed::add(std::size_t estimator, const Estimate& estimate) {
  if (is_estimator(inputs_.range, estimator)) add_range({estimate.time_s, slant_m(estimate)});
  if (is_estimator(inputs_.flow, estimator)) add_flow(flow_of(estimate));
}

void Feed::add_range(const RangeReading& reading) {
  if (ranges_.add(reading)) range_arrival_s_ = now_s_;
  lacks_range_ = !(reading.range_m >= inputs_.range_model.min_range_m);
}

bool Feed::range_is_too_near() const {
  // A sample without a reading does not say why. The last one was near the least range if the vehicle came
  // down; and before the first, it has yet to take off.
  constexpr double kLastStepM = 0.2;
  const double least_m = inputs_.range_model.min_range_m;
  return lacks_range_ && least_m > 0 &&
         (std::isinf(range_arrival_s_) || range().range_m < least_m + kLastStepM);
}

void Feed::add_flow(FlowReading reading) {
  flow_arrival_s_ = now_s_;
  if (inputs_.flow && inputs_.range && range_is_fresh(now_s_)) {
    // Too near the ground to focus, a chip reports motion that is not there, at a usable quality.
    const double clearance_m = range().range_m + inputs_.range->position_m.z() - inputs_.flow->position_m.z();
    reading.too_near = clearance_m < inputs_.flow_model.min_range_m;
  }
  // Under the range sensor's own reach, nothing shows whether the chip is still in focus.
  if (reading.too_near || (inputs_.flow_model.min_range_m > 0 && range_is_too_near())) reading.quality = 0;
  if (auto window = gatherer_.add(reading, period_s_, shortest_s_)) windows_.push_back(std::move(*window));
}

double Feed::slant_m(const Estimate& estimate) const {
  if (!estimate.valid() || !estimate.observed.contains(Quantity::height)) return kNan;
  Quaterniond attitude = gyro_ ? gyro_->level_from_body(estimate.time_s) : Quaterniond::Identity();
  if (estimate.observed.contains(Quantity::attitude)) attitude = estimate.world_from_body;
  const double range_m = estimate.height_m / (attitude * Vector3d::UnitZ()).z();
  return range_m > 0 ? range_m : kNan;
}

FlowReading Feed::flow_of(const Estimate& estimate) {
  constexpr double kBestSigmaRadps = 0.15;  // What PX4 assumes at the best quality.
  const double range_m = slant_m(estimate);
  const Vector3d velocity_mps = frd_from_flu(estimate.velocity_body_mps);
  FlowReading now{estimate.time_s, 0, Vector2d(-velocity_mps.y(), velocity_mps.x()) / range_m};
  if (std::isfinite(range_m) && estimate.observed.contains(Quantity::velocity)) {
    const double sigma_radps = std::sqrt(estimate.velocity_covariance.diagonal().head<2>().mean()) / range_m;
    now.quality = sigma_radps > kBestSigmaRadps ? kBestSigmaRadps / sigma_radps : 1;
  }
  if (!gyro_) {
    now.rate_radps += frd_from_flu(estimate.angular_rate_radps).head<2>();
    if (!estimate.observed.contains(Quantity::angular_rate)) now.quality = 0;
    return now;
  }
  // The rotation is the gyro's own, so that it cancels exactly when the autopilot takes it out again.
  const FlowReading before = std::exchange(estimated_, now);
  const double interval_s = now.time_s - before.time_s;
  const std::optional<Vector3d> turn_rad = gyro_->turn_rad(before.time_s, now.time_s);
  if (!turn_rad || !(interval_s > 0)) return {now.time_s};
  return {now.time_s, interval_s, (before.rate_radps + now.rate_radps) / 2 + turn_rad->head<2>() / interval_s,
          std::min(before.quality, now.quality)};
}

std::optional<FlowWindow> Feed::take_window(double now_s, bool wait_for_gyro) {
  if (windows_.empty() || (wait_for_gyro && gyro_ && gyro_->worth_waiting(windows_.front().end_s, now_s)))
    return std::nullopt;
  FlowWindow window = std::move(windows_.front());
  windows_.pop_front();
  return window;
}

bool Feed::flow_is_silent(double now_s) const {
  return inputs_.flow && flow_arrival_s_ &&
         now_s - *flow_arrival_s_ > std::max(0.1, 2.5 * inputs_.flow->period_s);
}

bool Feed::range_is_fresh(double now_s) const {
  constexpr double kFreshS = 0.35;  // PX4 gives up on a range after 0.4 s.
  return inputs_.range && now_s - range_arrival_s_ <= std::max(kFreshS, 1.5 * inputs_.range->period_s);
}

}  // namespace lobula::autopilot
