#include "lobula/estimators/wide_field/frame_aligner.hpp"

namespace lobula::wide_field {
namespace {

constexpr double kSameInstant = 0.01;  // Of a period.
constexpr double kSilentPeriods = 2.5;
constexpr double kMostFrames = 256;

double middle_time_s(const Sample& sample) { return sample.time_s - sample.as<FlowSample>()->interval_s / 2; }

bool is_frame_of(const Sample& sample, std::size_t sensor, const aiding::PortFilter& ports) {
  return sample.as<FlowSample>() != nullptr && sample.sensor == sensor && ports.accepts(sample);
}

}  // namespace

FrameAligner::FrameAligner(std::span<const Camera> cameras) : frames_(cameras.size()) {
  double longest_latency_s = 0;
  for (const Camera& camera : cameras) {
    slowest_period_s_ = std::max(slowest_period_s_, camera.period_s);
    longest_latency_s = std::max(longest_latency_s, camera.latency_s);
    in_step_ &= camera.period_s == cameras[0].period_s && camera.latency_s == cameras[0].latency_s;
  }
  lag_s_ = longest_latency_s + kSilentPeriods * slowest_period_s_;
  for (const Camera& camera : cameras) {
    const FlowField blank(cameras.size() == 1 ? 0 : camera.rays.count);
    const double span_s = longest_latency_s - camera.latency_s + slowest_period_s_;
    streams_.push_back({camera.sensor, camera.period_s, camera.latency_s, -kInfinity,
                        History<FlowField>(span_s, camera.period_s, kMostFrames, blank), blank});
  }
}

bool FrameAligner::add(std::span<const Sample> samples, const aiding::PortFilter& ports) {
  bool any = false;
  for (Stream& stream : streams_) {
    for (const Sample& sample : samples) {
      if (!is_frame_of(sample, stream.sensor, ports)) continue;
      any = true;
      stream.newest_s = std::max(stream.newest_s, middle_time_s(sample));
      first_s_ = std::min(first_s_, sample.time_s);
      now_s_ = std::max(now_s_, sample.time_s + stream.latency_s);
    }
  }
  if (!any) return false;
  if (in_step_ && take_together(samples, ports)) return true;
  if (streams_.size() == 1) return false;  // Its frame stepped back in time.

  for (Stream& stream : streams_) {
    for (const Sample& sample : samples) {
      if (is_frame_of(sample, stream.sensor, ports)) {
        stream.history.add(middle_time_s(sample), *sample.as<FlowSample>()->field);
      }
    }
  }
  const double common_s = latest_common_time_s();
  if (!std::isfinite(common_s) || common_s < time_s_ + 0.7 * slowest_period_s_) return false;
  time_s_ = common_s;
  for (std::size_t index = 0; index < streams_.size(); ++index) {
    frames_[index] = frame_at(streams_[index], time_s_);
  }
  return true;
}

/// The usual case, which copies nothing: every camera has a frame of the same new instant.
bool FrameAligner::take_together(std::span<const Sample> samples, const aiding::PortFilter& ports) {
  const double instant_s = streams_[0].newest_s;
  if (!(instant_s > time_s_)) return false;
  for (std::size_t index = 0; index < streams_.size(); ++index) {
    const Stream& stream = streams_[index];
    const auto found = std::find_if(samples.begin(), samples.end(), [&](const Sample& sample) {
      return is_frame_of(sample, stream.sensor, ports) &&
             std::abs(middle_time_s(sample) - instant_s) <= kSameInstant * stream.period_s;
    });
    if (found == samples.end()) return false;
    frames_[index] = {found->as<FlowSample>()->field, 1};
  }
  time_s_ = instant_s;
  return true;
}

double FrameAligner::latest_common_time_s() const {
  double common_s = kInfinity;
  for (const Stream& stream : streams_) {
    const double silence_s = now_s_ - stream.latency_s - std::max(stream.newest_s, first_s_);
    if (silence_s <= kSilentPeriods * stream.period_s) common_s = std::min(common_s, stream.newest_s);
  }
  return common_s;
}

Frame FrameAligner::frame_at(Stream& stream, double time_s) {
  if (stream.history.empty()) return {};
  const auto bracket = stream.history.around(time_s);
  if (bracket.gap_s > stream.period_s) return {};
  const FlowField& before = bracket.before.value;
  const FlowField& after = bracket.after.value;
  if (bracket.gap_s <= kSameInstant * stream.period_s || &before == &after) {
    return {bracket.part < 0.5 ? &before : &after, 1};
  }
  const auto part = static_cast<float>(bracket.part);
  for (std::size_t ray = 0; ray < before.x.size(); ++ray) {
    stream.blend.x[ray] = before.x[ray] + part * (after.x[ray] - before.x[ray]);
    stream.blend.y[ray] = before.y[ray] + part * (after.y[ray] - before.y[ray]);
    stream.blend.quality[ray] = std::min(before.quality[ray], after.quality[ray]);
  }
  return {&stream.blend, square(bracket.part) + square(1 - bracket.part)};
}

}  // namespace lobula::wide_field
