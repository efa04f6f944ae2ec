#pragma once

#include <algorithm>
#include <cmath>
#include <vector>

#include "lobula/estimators/aiding/timing.hpp"

namespace lobula::inertial {

/// How many samples of `sensor` may have to wait for the IMU.
inline std::size_t inbox_capacity(const Sensor& sensor, const Sensor& imu) {
  const double wait_s = imu.latency_s + 2 / aiding::nominal_rate_hz(imu);
  return 2 + static_cast<std::size_t>(std::min(std::ceil(wait_s * aiding::nominal_rate_hz(sensor)), 1000.0));
}

/// Holds one sensor's samples until the IMU has caught up with them. When full it drops the oldest.
template <class Item>
class Inbox {
 public:
  Inbox(std::size_t capacity, const Item& blank) : items_(capacity, blank) {}

  /// The place for a new sample.
  Item& push() {
    if (pushed_ - taken_ == items_.size()) ++taken_;
    return items_[pushed_++ % items_.size()];
  }

  /// The oldest sample if it is not later than `time_s`, else null. Valid until the next push.
  const Item* take_until(double time_s) {
    if (taken_ == pushed_ || items_[taken_ % items_.size()].time_s > time_s + aiding::kSameInstantS)
      return nullptr;
    return &items_[taken_++ % items_.size()];
  }

 private:
  std::vector<Item> items_;
  std::size_t pushed_ = 0;
  std::size_t taken_ = 0;
};

}  // namespace lobula::inertial
