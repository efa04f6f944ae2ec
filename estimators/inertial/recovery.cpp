#include "lobula/estimators/inertial/recovery.hpp"

#include <algorithm>
#include <cmath>

namespace lobula::inertial {
namespace {

constexpr double kTetherSigma = 0.7;  // In heights.
constexpr double kRejectionMemoryS = 0.3;
constexpr double kMostRejectedShare = 0.75;
constexpr double kLongestTroubleS = 3;
constexpr double kMostScaleDrift = 100;  // A factor, beyond which the height has run away.
constexpr double kCreepSigmaMps = 0.2;
constexpr double kRestingSigmaMps = 0.02;

/// A height that nothing measures drifts without limit, into the ground or out of sight. This pulls it toward
/// the last known one, just hard enough to stop its uncertainty from growing.
void tether_height(Filter& filter, double known_scale_m) {
  const double excess = filter.relative_scale_variance() / square(kTetherSigma) - 1;
  if (excess <= 0) return;
  const double scale_m = filter.scale_m();
  Measurement tether;
  tether.add_row(Gradient::of(kHeight), scale_m * std::log(known_scale_m / scale_m),
                 square(kTetherSigma * scale_m) * (1 + 1 / excess));
  filter.accept(filter.compare(tether, 0));
  filter.commit(Filter::Chart::inverse_depth);
}

}  // namespace

/// Too near the ground for flow, the vehicle is most likely standing on it.
void Recovery::wait_near_ground(Filter& filter) const {
  // Until it first moves it is at rest, so that the IMU alone can follow the take-off. After that, this only
  // bounds the drift.
  const bool resting = !has_flown_ && filter.excitation().is_quiet();
  const double variance = square(resting ? kRestingSigmaMps : kCreepSigmaMps);
  Measurement still;
  for (int axis = 0; axis < (resting ? 3 : 2); ++axis) {
    if (!resting && filter.variance(kVelocity + axis) < variance) continue;
    still.add_row(Gradient::of(kVelocity + axis), -filter.state().velocity_mps[axis], variance,
                  resting ? 2 : kInfinity);
  }
  filter.accept(filter.compare(still, 0));
  filter.commit(Filter::Chart::depth);
  if (!filter.ranging()) filter.keep_clear_of_ground();
}

bool Recovery::review(Filter& filter, const FlowOutcome& outcome, bool some_flow_is_sound) {
  if (outcome.too_near && !outcome.has_flow && !some_flow_is_sound) {
    wait_near_ground(filter);
    return false;
  }
  if (known_scale_m_ == 0 || (filter.knows_scale() && (some_flow_is_sound || filter.ranging())))
    known_scale_m_ = filter.scale_m();
  if (!filter.ranging() && (has_flown_ || outcome.has_flow)) tether_height(filter, known_scale_m_);
  if (!outcome.has_flow) return false;
  // A sensor that works on the ground says nothing of having left it.
  has_flown_ |= !filter.excitation().is_quiet() || filter.scale_m() > 0.1;

  const double since_s = std::min(filter.time_s() - std::exchange(reviewed_at_s_, filter.time_s()), 0.2);
  const bool rejected = outcome.rejected && !outcome.fused;
  rejected_share_ += since_s / (kRejectionMemoryS + since_s) * ((rejected ? 1 : 0) - rejected_share_);
  // Without range, nothing else can say whether it is the flow or the filter that is wrong.
  troubled_s_ = some_flow_is_sound || filter.ranging() ? 0 : troubled_s_ + since_s;
  if (troubled_s_ == 0 && rejected_share_ < 0.1 && filter.knows_scale())
    sound_position_m_ = filter.state().position_m;
  const bool astray =
      !filter.ranging() && std::abs(std::log(filter.scale_m() / known_scale_m_)) > std::log(kMostScaleDrift);
  if (rejected_share_ > kMostRejectedShare || troubled_s_ > kLongestTroubleS || astray) {
    start_again(filter, known_scale_m_);
    return true;
  }
  return false;
}

void Recovery::start_again(Filter& filter, double height_m) {
  const double stray_m = (filter.state().position_m - sound_position_m_).norm() + height_m / 2;
  filter.forget_motion(height_m, stray_m);
  known_scale_m_ = height_m;
  sound_position_m_ = filter.state().position_m;
  rejected_share_ = troubled_s_ = 0;
  lost_at_s_ = filter.time_s();
}

}  // namespace lobula::inertial
