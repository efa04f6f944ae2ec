#pragma once

// What a finished study shows. Every sum is taken in run order.

#include "lobula/tools/study/results.hpp"
#include "lobula/tools/study/sensitivity.hpp"

namespace lobula::study {

/// An output that is 1 for a run that failed and 0 otherwise, so that failure has sensitivities of its own.
inline constexpr const char* kFailedMetric = "flight.failed";

struct ListedRun {
  std::size_t run;
  RunStatus status;
  double value;
  std::string detail;
};

struct Histogram {
  std::vector<double> edges;
  std::vector<double> counts;
  std::size_t outside = 0;  ///< Values so far out that they would squeeze the rest into one bar.
};

/// A metric's mean in each bin of one input.
struct Trend {
  std::vector<double> means;
  double variance_share = 0;  ///< What those means explain, less what chance alone would.
};

struct MetricFindings {
  std::string name;
  std::size_t count = 0;             ///< Of the runs with a value.
  std::size_t from_failed_runs = 0;  ///< Of those.
  Interval mean;
  double standard_deviation = kNan;
  double min = kNan;
  double max = kNan;
  std::array<Interval, kPercentiles.size()> percentiles;
  Histogram histogram;
  std::vector<Trend> trends;                ///< By input.
  std::array<std::size_t, 2> map_inputs{};  ///< The two that matter most.
  std::vector<double> map;                  ///< Its mean in their bins, the first's running fastest.
  Sensitivity sensitivity;
  std::vector<std::string> cautions;  ///< How failures and too few runs bear on these figures.
  std::vector<ListedRun> worst;
  std::vector<double> sample;  ///< At `Findings::sampled_runs`.
};

/// Two estimators on the same runs.
struct Comparison {
  std::string first;  ///< NAME.METRIC.
  std::string second;
  std::size_t count = 0;
  Interval difference;    ///< The mean size of the first's error less the second's.
  Interval first_better;  ///< The share of runs; a tie counts half.
};

/// Whether one estimator's covariance fits its errors in one quantity.
struct QuantityConsistency {
  std::string estimator;
  std::string quantity;
  Interval nees;
  std::string_view verdict;  ///< One of the words of `consistency_of`.
};

struct Findings {
  std::vector<MetricFindings> metrics;
  std::vector<QuantityConsistency> consistency;
  std::vector<Interval> chances;  ///< Of meeting each requirement.
  Interval chance_of_all;
  std::vector<Comparison> comparisons;
  std::vector<ListedRun> failures;
  std::vector<Envelope> envelopes;
  std::vector<std::size_t> sampled_runs;  ///< Few enough for a scatter plot.
  std::vector<std::string> warnings;

  const MetricFindings& metric(const std::string& name) const;
};

/// Holds one or two metrics of all runs in memory at a time.
Findings analyse(const Study& study, const Results& results);

/// "consistent", "overconfident", "cautious" or "unknown", from the mean NEES across runs.
const char* consistency_of(const Interval& nees);
/// The keys, and for Sobol's method the noise.
std::vector<std::string> factor_names(const Plan& plan);

}  // namespace lobula::study
