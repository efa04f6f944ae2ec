#include "lobula/hw/logs/timeline.hpp"

#include <algorithm>
#include <cmath>

#include "lobula/estimators/core/units.hpp"

namespace lobula {
namespace {

constexpr double kLatestStampS = 1e11;
constexpr double kLongestPauseS = 3600;  ///< A longer step is the clock being set.
constexpr std::size_t kNeighbours = 15;  ///< How many rows vote on a doubtful stamp.

/// Whether more than half of the stamps satisfy `holds`.
template <class Predicate>
bool most(std::span<const double> stamp_s, const Predicate& holds) {
  return 2 * static_cast<std::size_t>(std::count_if(stamp_s.begin(), stamp_s.end(), holds)) > stamp_s.size();
}

}  // namespace

Timeline make_timeline(std::span<const double> stamp_s) {
  const double step_s = std::fmin(typical_step_s(stamp_s), kLongestPauseS);
  Timeline timeline;
  double first_s = kNan;  // Since the last jump, and like last_s as stamped.
  double last_s = -kInfinity;
  double shift_s = 0;
  for (std::size_t row = 0; row < stamp_s.size(); ++row) {
    const double now_s = stamp_s[row];
    if (!(std::abs(now_s) < kLatestStampS)) continue;
    const auto next_s = stamp_s.subspan(row + 1, std::min(kNeighbours, stamp_s.size() - row - 1));
    if (most(next_s, [&](double later_s) { return later_s >= last_s && later_s < now_s; })) continue;

    const bool starts = timeline.rows.empty();
    // A clock that restarts goes most of the way back. A shorter step is data that was logged twice or late.
    const bool restarts = now_s < last_s - 1 && now_s < first_s + (last_s - first_s) / 4;
    if (restarts || now_s > last_s + kLongestPauseS) {
      const double limit_s = restarts ? std::fmin(last_s, now_s + kLongestPauseS) : now_s + kLongestPauseS;
      const bool lasts = most(next_s, [&](double later_s) { return later_s >= now_s && later_s < limit_s; });
      if (!lasts && !(starts && next_s.empty())) continue;
      if (!starts) {
        shift_s += last_s + step_s - now_s;
        ++timeline.clock_jumps;
      }
      first_s = now_s;
    } else if (now_s < last_s) {
      continue;
    }
    last_s = now_s;
    timeline.rows.push_back(row);
    timeline.time_s.push_back(now_s + shift_s);
  }
  timeline.out_of_order = stamp_s.size() - timeline.rows.size();
  return timeline;
}

double quantile(std::vector<double> values, double share) {
  if (values.empty()) return kNan;
  const auto index = static_cast<std::ptrdiff_t>(share * static_cast<double>(values.size()));
  const auto found = values.begin() + std::min(index, std::ssize(values) - 1);
  std::nth_element(values.begin(), found, values.end());
  return *found;
}

double median(std::vector<double> values) { return quantile(std::move(values), 0.5); }

double typical_rate_hz(std::span<const double> time_s) {
  const std::size_t stride = std::clamp<std::size_t>(time_s.size() / 8, 1, 32);
  std::vector<double> spans_s;
  for (std::size_t row = stride; row < time_s.size(); ++row)
    spans_s.push_back(time_s[row] - time_s[row - stride]);
  const double rate_hz = static_cast<double>(stride) / median(std::move(spans_s));
  const double digits = std::pow(10, 2 - std::floor(std::log10(rate_hz)));
  return std::round(rate_hz * digits) / digits;
}

double typical_step_s(std::span<const double> time_s) {
  std::vector<double> steps_s;
  for (std::size_t row = 1; row < time_s.size(); ++row) {
    if (time_s[row] > time_s[row - 1]) steps_s.push_back(time_s[row] - time_s[row - 1]);
  }
  return median(std::move(steps_s));
}

}  // namespace lobula
