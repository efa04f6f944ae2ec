#include "lobula/estimators/inertial/moment.hpp"

#include <algorithm>

namespace lobula::inertial {

std::optional<Moment> recall(const aiding::GyroHistory& history, const State& present,
                             const Platform& platform, double end_s, double interval_s) {
  end_s = std::min(end_s, history.newest().end_s);
  const std::optional<aiding::MeanRate> rate = history.mean_rate(end_s, interval_s);
  if (!rate) return std::nullopt;
  const double middle_s = end_s - interval_s / 2;
  Moment moment{present, rate->radps - present.gyro_bias_radps, rate->variance,
                history.newest().end_s - middle_s};
  for (std::size_t count = 0; count < history.size(); ++count) {
    const ImuSpan& span = history.before_newest(count);
    const double back_to_s = std::max(span.begin_s(), middle_s);
    if (span.end_s <= middle_s + kSameInstantS) break;
    advance(moment.state,
            {back_to_s - span.end_s, span.mean_gyro_radps(back_to_s, span.end_s), span.step.accel_mps2},
            platform);
  }
  return moment;
}

}  // namespace lobula::inertial
