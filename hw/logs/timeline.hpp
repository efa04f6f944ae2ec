#pragma once

#include <cstddef>
#include <span>
#include <vector>

namespace lobula {

/// The rows of a series whose stamps can be believed, with times that never step back.
struct Timeline {
  std::vector<std::size_t> rows;
  std::vector<double> time_s;
  std::size_t out_of_order = 0;  ///< Rows left out: no stamp, a stray one, or a time already passed.
  std::size_t clock_jumps = 0;  ///< Where the clock restarted, wrapped or was set; time carries on across it.
};

Timeline make_timeline(std::span<const double> stamp_s);

/// The upper of the two middle values; NaN of none. No value may be NaN.
double median(std::vector<double> values);

/// The median of the steps forward; NaN if there are none.
double typical_step_s(std::span<const double> time_s);

/// Rows a second, to three digits, whether they come evenly or in bursts; NaN of fewer than two. The times
/// must increase.
double typical_rate_hz(std::span<const double> time_s);

/// The value that this share of the values lies below; NaN of none. No value may be NaN.
double quantile(std::vector<double> values, double share);

/// A step this many times the typical one is a gap.
inline constexpr double kStepsInGap = 3.5;

}  // namespace lobula
