#pragma once

#include <optional>
#include <vector>

#include "lobula/estimators/aiding/timing.hpp"
#include "lobula/estimators/core/sample.hpp"

namespace lobula::aiding {

/// The IMU's mean readings over a stretch of time, in body axes and with their biases still in.
struct ImuStep {
  double duration_s = 0;  ///< Negative to go back in time.
  Vector3d gyro_radps = Vector3d::Zero();
  Vector3d accel_mps2 = Vector3d::Zero();
};

/// The time between two IMU samples.
struct ImuSpan {
  double end_s = 0;
  ImuStep step;
  Vector3d gyro_slope_radps2 = Vector3d::Zero();  ///< Zero where the IMU reports means.
  double gyro_variance = 0;                       ///< Of one sample.

  /// The span that ends with `reading`, which lasts `reading.duration_s`. `interval_s` is the sample's own: a
  /// mean stands for the span, and instants are joined to the `previous` one by a line.
  static ImuSpan between(const ImuStep& previous, const ImuStep& reading, double end_s, double interval_s,
                         double gyro_variance);

  double begin_s() const { return end_s - step.duration_s; }
  Vector3d mean_gyro_radps(double from_s, double to_s) const {
    return step.gyro_radps + gyro_slope_radps2 * (from_s + to_s - begin_s() - end_s) / 2;
  }
};

/// In body axes, with the gyro's bias still in.
struct MeanRate {
  Vector3d radps = Vector3d::Zero();
  double variance = 0;  ///< From white noise, along each axis.
};

/// The recent past of an IMU, for samples that are late or are means over an interval. It allocates only when
/// it is made.
class GyroHistory {
 public:
  /// For spans that the caller makes.
  explicit GyroHistory(std::size_t capacity) : entries_(std::max<std::size_t>(capacity, 1)) {}
  /// For `memory_s` of the samples of `imu`.
  GyroHistory(const Sensor& imu, double memory_s);

  void clear() { pushed_ = 0; }
  /// The span begins where the newest ends.
  void push(const ImuSpan& span);
  /// Takes a sample in the IMU's own axes, unless its rate is not finite or it is no newer than the last.
  bool add(double time_s, const ImuSample& sample);

  bool empty() const { return pushed_ == 0; }
  std::size_t size() const { return std::min(pushed_, entries_.size()); }
  /// `count` is under size().
  const ImuSpan& before_newest(std::size_t count) const { return entry(count).span; }
  const ImuSpan& newest() const { return before_newest(0); }

  /// Over exactly the `interval_s` before `end_s`, or at that instant. Past the newest sample its rate goes
  /// on. Nothing if the interval begins before what is held.
  std::optional<MeanRate> mean_rate(double end_s, double interval_s) const;
  /// The integrated gyro, in a frame of its own: only the turn between two times means anything. Beyond what
  /// is held, the nearest rate goes on for up to `reach_s`.
  Quaterniond gyro_from_body(double time_s, double reach_s) const;
  /// To the nearest sample that is held; infinite if there is none.
  double gap_s(double time_s) const;

 private:
  struct Entry {
    ImuSpan span;
    Quaterniond gyro_from_body = Quaterniond::Identity();  ///< At the span's end.
  };

  const Entry& entry(std::size_t count) const { return entries_[(pushed_ - 1 - count) % entries_.size()]; }
  const Entry& entry_nearest(double time_s) const;

  std::vector<Entry> entries_;
  std::size_t pushed_ = 0;

  Matrix3d body_from_imu_ = Matrix3d::Identity();
  double period_s_ = 0;
  double gyro_variance_ = 0;
  ImuStep previous_;
};

}  // namespace lobula::aiding
