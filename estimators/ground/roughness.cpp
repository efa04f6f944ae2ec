#include "lobula/estimators/ground/roughness.hpp"

#include <algorithm>
#include <cmath>

#include "lobula/estimators/core/units.hpp"

namespace lobula::ground {
namespace {

constexpr double kLeast = 0.001;
constexpr double kFirstRelief = 0.02;
constexpr double kMostRelief = 0.18;  // Beyond this, flow is too far from linear in the relief.
constexpr double kMostBend = 0.3;
constexpr double kReliefMemoryS = 0.45;
constexpr double kBendMemoryS = 2.5;
constexpr double kWorstMemory = 10;  // In units of way.

/// The squared sum of recent corrections, over its variance, is about 1 while a figure is right. The figure
/// rises while that ratio is above `target`, and falls while it is below.
struct Learning {
  double target;
  double rate_per_s;
};
/// What is lost in the noise must earn its place, and what stands out gets a margin.
constexpr Learning kFaint{1.75, 0.25};
constexpr Learning kPlain{0.7, 0.5};

}  // namespace

Roughness::Roughness(int places, double first_bend) : first_bend_(first_bend), relief_trend_(places) {
  reset();
}

void Roughness::reset() {
  worst_relief_ = relief_ = first_bend_ > 0 ? kFirstRelief : kLeast;
  bend_ = first_bend_;
  worst_bend_ = surprise_ = 0;
  relief_trend_.setZero();
  slope_trend_.setZero();
  relief_trend_variance_ = slope_trend_variance_ = added_variance_ = 0;
}

void Roughness::note_relief(int place, double change, double removed_variance) {
  relief_trend_[place] += change;
  relief_trend_variance_ += removed_variance;
}

void Roughness::note_slope(const Vector2d& change, double removed_variance) {
  slope_trend_ += change;
  slope_trend_variance_ += removed_variance;
}

void Roughness::note_step(double step, double share) {
  // A step is about three standard deviations of the ground that has it.
  const double before = std::exchange(relief_, std::clamp(share * std::abs(step) / 3, relief_, kMostRelief));
  surprise_ += std::min(std::log(relief_ / before), 1.0);
  worst_relief_ = std::max({worst_relief_, relief_, std::min(std::abs(step) / 3, kMostRelief)});
}

void Roughness::age(double duration_s, double way, double slope) {
  const auto learn = [&](double value, double squared_trend, double variance, const Learning& learning) {
    if (!(variance > 0)) return value;
    const double excess = std::min(squared_trend / variance, 25.0) - learning.target;
    // Only new ground can show that the ground has become smoother.
    const double growth =
        learning.rate_per_s * excess * (excess > 0 ? duration_s : std::min(duration_s, 5 * way));
    if (excess > 3) surprise_ += growth;
    return value * std::exp(growth);
  };
  const double worst_kept = kWorstMemory / (kWorstMemory + way);
  if (first_bend_ > 0) {
    const double bend = learn(bend_, slope_trend_.squaredNorm(), slope_trend_variance_, kFaint);
    worst_bend_ = std::max(worst_kept * worst_bend_, bend > bend_ ? bend : 0);
    // Ground that has lately bent, or is rough, or slopes, will not stay a plane for long.
    bend_ = std::min(std::max({bend, kLeast, 0.6 * worst_bend_, 0.2 * relief_, 0.15 * slope}), kMostBend);
  }
  const double resolved = std::min(relief_trend_variance_ / (added_variance_ + 1e-30), 1.0);
  const Learning learning{std::lerp(kFaint.target, kPlain.target, resolved),
                          std::lerp(kFaint.rate_per_s, kPlain.rate_per_s, resolved)};
  relief_ = std::clamp(learn(relief_, relief_trend_.squaredNorm(), relief_trend_variance_, learning),
                       std::max(kLeast, 0.1 * bend_), kMostRelief);
  worst_relief_ = std::max(relief_, worst_kept * worst_relief_);

  const double relief_kept = kReliefMemoryS / (kReliefMemoryS + duration_s);
  relief_trend_ *= relief_kept;
  relief_trend_variance_ *= square(relief_kept);
  added_variance_ *= square(relief_kept);
  const double slope_kept = kBendMemoryS / (kBendMemoryS + duration_s);
  slope_trend_ *= slope_kept;
  slope_trend_variance_ *= square(slope_kept);
}

}  // namespace lobula::ground
