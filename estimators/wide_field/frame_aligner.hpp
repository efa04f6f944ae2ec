#pragma once

#include "lobula/estimators/aiding/port_filter.hpp"
#include "lobula/estimators/core/history.hpp"
#include "lobula/estimators/wide_field/camera.hpp"

namespace lobula::wide_field {

/// Brings cameras of any rate and latency to common instants, at about the slowest one's rate. Height comes
/// from the ratio of two cameras' flow, so frames of different times would turn acceleration into height.
class FrameAligner {
 public:
  explicit FrameAligner(std::span<const Camera> cameras);

  /// Whether these samples complete a new instant. Its frames last as long as the samples' fields do.
  bool add(std::span<const Sample> samples, const aiding::PortFilter& ports);
  double time_s() const { return time_s_; }
  std::span<const Frame> frames() const { return frames_; }
  /// How far an instant can lie behind the present.
  double lag_s() const { return lag_s_; }

 private:
  struct Stream {
    std::size_t sensor = 0;
    double period_s = 0;
    double latency_s = 0;
    double newest_s = -kInfinity;
    History<FlowField> history;
    FlowField blend;
  };

  bool take_together(std::span<const Sample> samples, const aiding::PortFilter& ports);
  double latest_common_time_s() const;
  static Frame frame_at(Stream& stream, double time_s);

  std::vector<Stream> streams_;
  std::vector<Frame> frames_;
  bool in_step_ = true;
  double slowest_period_s_ = 0;
  double lag_s_ = 0;
  double first_s_ = kInfinity;
  double now_s_ = -kInfinity;
  double time_s_ = -kInfinity;
};

}  // namespace lobula::wide_field
