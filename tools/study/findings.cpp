#include "lobula/tools/study/findings.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <numeric>

#include "lobula/tools/run/consistency.hpp"

namespace lobula::study {
namespace {

constexpr std::size_t kWorstRunsListed = 5;
constexpr std::size_t kMaxComparisons = 60;
constexpr std::size_t kMaxMapCells = 10'000;
// With enough runs any interval excludes 1, so a tenth either way in the standard deviation is let pass.
constexpr double kNeesTolerance = 1.21;

Histogram histogram_of(const std::vector<double>& sorted) {
  if (sorted.empty() || sorted.front() == sorted.back()) return {};
  const double middle_width = quantile(sorted, 0.9) - quantile(sorted, 0.1);
  const double reach = middle_width > 0 ? 3 * middle_width : kInfinity;
  const double low = *std::lower_bound(sorted.begin(), sorted.end(), quantile(sorted, 0.1) - reach);
  const double high = *(std::upper_bound(sorted.begin(), sorted.end(), quantile(sorted, 0.9) + reach) - 1);
  const double bars = std::clamp(std::round(2 * std::cbrt(static_cast<double>(sorted.size()))), 5.0, 60.0);
  Histogram histogram{{}, std::vector<double>(static_cast<std::size_t>(bars)), 0};
  for (std::size_t edge = 0; edge <= histogram.counts.size(); ++edge)
    histogram.edges.push_back(std::lerp(low, high, static_cast<double>(edge) / bars));
  for (const double value : sorted) {
    if (value < low || value > high) {
      ++histogram.outside;
    } else {
      ++histogram.counts[static_cast<std::size_t>(std::fmin((value - low) / (high - low) * bars, bars - 1))];
    }
  }
  return histogram;
}

struct CellMeans {
  std::vector<double> means;
  std::vector<double> counts;
};

template <class CellOf>
CellMeans cell_means(const std::vector<double>& values, std::size_t cells, const CellOf& cell_of) {
  CellMeans result{std::vector<double>(cells), std::vector<double>(cells)};
  for (std::size_t run = 0; run < values.size(); ++run) {
    if (!std::isfinite(values[run])) continue;
    result.means[cell_of(run)] += values[run];
    ++result.counts[cell_of(run)];
  }
  for (std::size_t cell = 0; cell < cells; ++cell) result.means[cell] /= result.counts[cell];
  return result;
}

class Analyst {
 public:
  Analyst(const Study& study, const Results& results)
      : study_(study), plan_(study.plan()), tally_(results.tally()), table_(results.table()) {}

  MetricFindings describe(const std::string& name, const std::vector<double>& values,
                          const std::vector<std::size_t>& sampled_runs) const {
    MetricFindings metric;
    metric.name = name;
    add_distribution(values, metric);
    add_trends(values, metric);
    if (has_indices()) metric.sensitivity = sensitivity_of(plan_, values);
    add_map(values, metric);
    add_worst_runs(values, metric);
    add_cautions(metric);
    for (const std::size_t run : sampled_runs) metric.sample.push_back(values[run]);
    return metric;
  }

  /// A run that crashed, left the map, was refused or gave no value does not meet a requirement, nor does an
  /// estimator that diverged.
  void add_chances(Findings& findings) const {
    std::vector<bool> meets_all(plan_.runs(), true);
    const auto chance = [&](const std::vector<bool>& meets) {
      const auto count = static_cast<double>(std::count(meets.begin(), meets.end(), true));
      return chance_of(count / static_cast<double>(plan_.runs()), plan_.groups());
    };
    for (const Requirement& requirement : study_.options().requirements) {
      const std::vector<double> values = column(requirement.metric);
      const std::vector<double> diverged = column(owner_of(requirement.metric) + ".diverged");
      std::vector<bool> meets(plan_.runs());
      for (std::size_t run = 0; run < meets.size(); ++run) {
        const RunStatus status = tally_.statuses[run];
        const bool sound =
            status == RunStatus::diverged ? diverged.empty() || diverged[run] == 0 : !is_failure(status);
        meets[run] = sound && values[run] >= requirement.min.value_or(-kInfinity) &&
                     values[run] <= requirement.max.value_or(kInfinity);
        meets_all[run] = meets_all[run] && meets[run];
      }
      findings.chances.push_back(chance(meets));
    }
    if (!findings.chances.empty()) findings.chance_of_all = chance(meets_all);
  }

  std::vector<Comparison> comparisons() const {
    const std::vector<std::string>& names = study_.metrics().all();
    std::vector<Comparison> all;
    for (const char* measure :
         {"height_rmse_m", "velocity_rmse_mps", "distance_error_pct", "position_rmse_m"}) {
      for (auto first = names.begin(); first != names.end(); ++first) {
        for (auto second = first + 1; second != names.end() && all.size() < kMaxComparisons; ++second) {
          if (measure_of(*first) == measure && measure_of(*second) == measure)
            all.push_back(compare(*first, *second));
        }
      }
    }
    return all;
  }

 private:
  bool has_indices() const { return plan_.method() == Method::sobol || plan_.method() == Method::morris; }
  /// The runs of a group depend on one another, so each group counts as one.
  std::size_t independent(std::size_t runs) const {
    return (runs + plan_.group_size() - 1) / plan_.group_size();
  }

  /// Empty if there is no such metric.
  std::vector<double> column(const std::string& name) const {
    const auto index = study_.metrics().find(name);
    return index ? table_.metric(*index) : std::vector<double>();
  }

  void add_distribution(const std::vector<double>& values, MetricFindings& metric) const {
    const std::vector<double> sorted = sorted_finite(values);
    metric.count = sorted.size();
    for (std::size_t run = 0; run < values.size(); ++run)
      metric.from_failed_runs += std::isfinite(values[run]) && is_failure(tally_.statuses[run]) ? 1 : 0;
    metric.mean = mean_of(values, plan_.group_size());
    metric.standard_deviation = standard_deviation(sorted);
    metric.min = quantile(sorted, 0);
    metric.max = quantile(sorted, 1);
    for (std::size_t index = 0; index < kPercentiles.size(); ++index)
      metric.percentiles[index] =
          percentile_of(sorted, kPercentiles[index] / 100.0, independent(sorted.size()));
    metric.histogram = histogram_of(sorted);
  }

  void add_trends(const std::vector<double>& values, MetricFindings& metric) const {
    const auto count = static_cast<double>(metric.count);
    for (std::size_t input = 0; input < plan_.inputs().size(); ++input) {
      const std::vector<std::uint8_t>& bins = tally_.bins[input];
      const CellMeans cells =
          cell_means(values, plan_.bin_values(input).size(), [&](std::size_t run) { return bins[run]; });
      double between = 0;
      double filled = 0;
      for (std::size_t bin = 0; bin < cells.means.size(); ++bin) {
        if (cells.counts[bin] == 0) continue;
        between += cells.counts[bin] * square(cells.means[bin] - metric.mean.value);
        ++filled;
      }
      double share = between / ((count - 1) * square(metric.standard_deviation));
      // Kelley's correction. A grid is balanced, so no other input leaks into this one's means.
      if (plan_.method() != Method::grid) share -= (1 - share) * (filled - 1) / (count - filled);
      metric.trends.push_back(
          {cells.means, metric.max > metric.min && std::isfinite(share) ? std::max(share, 0.0) : 0});
    }
  }

  void add_map(const std::vector<double>& values, MetricFindings& metric) const {
    if (plan_.inputs().size() < 2 || !(metric.max > metric.min)) return;
    const auto weight = [&](std::size_t input) {
      const auto& indices = metric.sensitivity.indices;
      return indices.empty() ? metric.trends[input].variance_share
                             : std::fmax(indices[input].overall.value, 0);
    };
    std::vector<std::size_t> order(plan_.inputs().size());
    std::iota(order.begin(), order.end(), 0);
    std::stable_sort(order.begin(), order.end(),
                     [&](std::size_t one, std::size_t other) { return weight(one) > weight(other); });
    const std::size_t across = std::min(order[0], order[1]);
    const std::size_t up = std::max(order[0], order[1]);
    const std::size_t width = plan_.bin_values(across).size();
    const std::size_t cells = width * plan_.bin_values(up).size();
    if (cells > kMaxMapCells && metric.name != study_.options().metrics.front()) return;
    metric.map_inputs = {across, up};
    metric.map = cell_means(values, cells, [&](std::size_t run) {
                   return tally_.bins[up][run] * width + tally_.bins[across][run];
                 }).means;
  }

  void add_worst_runs(const std::vector<double>& values, MetricFindings& metric) const {
    const bool low_is_bad = more_is_better(metric.name);
    const auto is_worse = [&](double value, const ListedRun& listed) {
      return low_is_bad ? value < listed.value : std::abs(value) > std::abs(listed.value);
    };
    std::vector<ListedRun>& worst = metric.worst;
    for (std::size_t run = 0; run < values.size(); ++run) {
      if (std::isnan(values[run]) ||
          (worst.size() == kWorstRunsListed && !is_worse(values[run], worst.back())))
        continue;
      worst.insert(std::upper_bound(worst.begin(), worst.end(), values[run], is_worse),
                   {run, tally_.statuses[run], values[run], ""});
      if (worst.size() > kWorstRunsListed) worst.pop_back();
    }
  }

  void add_cautions(MetricFindings& metric) const {
    std::vector<std::string>& cautions = metric.cautions;
    if (metric.count < plan_.runs()) {
      cautions.push_back(
          fmt::format("{} of {} runs gave no finite value, so its figures describe only the rest",
                      plan_.runs() - metric.count, plan_.runs()));
    }
    if (metric.from_failed_runs > 0 && metric.name != kFailedMetric) {
      cautions.push_back(
          fmt::format("{} of its values come from runs that failed, and cover the flight up to its end; "
                      "they count in every figure{}",
                      metric.from_failed_runs, has_indices() ? " and index" : ""));
    }
    if (metric.count > 0 && plan_.method() != Method::grid && std::isnan(metric.percentiles.back().high))
      cautions.emplace_back(
          "there are too few independent runs to bound its 5th and 95th percentiles; that takes 72");
    if (!has_indices()) return;
    if (const std::size_t used = metric.sensitivity.groups_used; used < plan_.groups()) {
      cautions.push_back(fmt::format(
          "its indices leave out {} of {} groups, in which a run gave no value; they understate any input "
          "that causes this, so read them beside those of {}",
          plan_.groups() - used, plan_.groups(), kFailedMetric));
    }
    std::vector<std::string> doubtful;
    const std::vector<std::string> names = factor_names(plan_);
    for (std::size_t factor = 0; factor < metric.sensitivity.indices.size(); ++factor) {
      if (!metric.sensitivity.indices[factor].trusted) doubtful.push_back(names[factor]);
    }
    if (!doubtful.empty()) {
      cautions.push_back(fmt::format(
          "there are too few runs to trust its indices for {}; four times the runs halve an interval",
          fmt::join(doubtful, ", ")));
    }
  }

  Comparison compare(const std::string& first, const std::string& second) const {
    std::vector<double> differences = column(first);
    const std::vector<double> others = column(second);
    std::size_t count = 0;
    double wins = 0;
    for (std::size_t run = 0; run < others.size(); ++run) {
      const double difference = differences[run] = std::abs(differences[run]) - std::abs(others[run]);
      if (!std::isfinite(difference)) continue;
      ++count;
      wins += difference == 0 ? 0.5 : static_cast<double>(difference < 0);
    }
    return {first, second, count, mean_of(differences, plan_.group_size()),
            chance_of(wins / static_cast<double>(count), independent(count))};
  }

  const Study& study_;
  const Plan& plan_;
  const Tally& tally_;
  const RunTable& table_;
};

/// Student's interval misses overconfidence that lies in a few runs, and can be narrow by chance if there are
/// few. A run is worth at least one draw, which gives a limit that has neither fault.
std::string_view verdict_on_quantity(const MetricFindings& nees, std::size_t group_size) {
  constexpr double kFewRuns = 10;
  const double runs = std::ceil(static_cast<double>(nees.count) / static_cast<double>(group_size));
  if (nees.mean.value > kNeesTolerance * honest_nees_limit(runs)) return "overconfident";
  return runs < kFewRuns ? "unknown" : consistency_of(nees.mean);
}

std::vector<QuantityConsistency> consistency_by_quantity(const Findings& findings, const Plan& plan) {
  constexpr std::string_view kPrefix = "nees_";
  std::vector<QuantityConsistency> all;
  for (const MetricFindings& metric : findings.metrics) {
    const std::string measure = measure_of(metric.name);
    if (!measure.starts_with(kPrefix) || metric.count == 0) continue;
    all.push_back({owner_of(metric.name), measure.substr(kPrefix.size()), metric.mean,
                   verdict_on_quantity(metric, plan.group_size())});
  }
  return all;
}

std::vector<std::size_t> sample_of_runs(const Study& study) {
  const std::size_t runs = study.plan().runs();
  const std::size_t columns = study.plan().inputs().size() + study.metrics().all().size();
  std::vector<std::size_t> sample(std::min(runs, std::clamp<std::size_t>(100'000 / columns, 100, 1000)));
  for (std::size_t index = 0; index < sample.size(); ++index)
    sample[index] = shuffled(index, runs, RandomStream(0, "sample"));
  std::sort(sample.begin(), sample.end());
  return sample;
}

}  // namespace

const MetricFindings& Findings::metric(const std::string& name) const {
  return *std::find_if(metrics.begin(), metrics.end(),
                       [&](const MetricFindings& one) { return one.name == name; });
}

Findings analyse(const Study& study, const Results& results) {
  const Analyst analyst(study, results);
  const Tally& tally = results.tally();
  Findings findings;
  findings.sampled_runs = sample_of_runs(study);
  const std::vector<std::string>& names = study.metrics().all();
  for (std::size_t index = 0; index < names.size(); ++index)
    findings.metrics.push_back(
        analyst.describe(names[index], results.table().metric(index), findings.sampled_runs));
  if (!tally.first_failures.empty()) {
    std::vector<double> failed(tally.statuses.size());
    std::transform(tally.statuses.begin(), tally.statuses.end(), failed.begin(), is_failure);
    findings.metrics.push_back(analyst.describe(kFailedMetric, failed, findings.sampled_runs));
    findings.warnings.push_back(
        fmt::format("{} of {} runs failed", findings.metrics.back().from_failed_runs, failed.size()));
  }
  for (const Tally::Failure& failure : tally.first_failures)
    findings.failures.push_back({failure.run, tally.statuses[failure.run], kNan, failure.detail});
  findings.consistency = consistency_by_quantity(findings, study.plan());
  analyst.add_chances(findings);
  findings.comparisons = analyst.comparisons();
  findings.envelopes = study.trace_layout().envelopes(tally.traces);

  // One warning for all the leading metrics that share a caution.
  std::map<std::string, std::vector<std::string>> metrics_by_caution;
  for (const std::string& name : study.options().metrics) {
    for (const std::string& caution : findings.metric(name).cautions)
      metrics_by_caution[caution].push_back(name);
  }
  for (const auto& [caution, metrics] : metrics_by_caution)
    findings.warnings.push_back(fmt::format("{}: {}", fmt::join(metrics, ", "), caution));
  return findings;
}

const char* consistency_of(const Interval& nees) {
  if (nees.low > kNeesTolerance) return "overconfident";
  if (nees.high < 1 / kNeesTolerance) return "cautious";
  return nees.low > 1 / square(kNeesTolerance) && nees.high < square(kNeesTolerance) ? "consistent"
                                                                                     : "unknown";
}

std::vector<std::string> factor_names(const Plan& plan) {
  std::vector<std::string> names;
  for (const Input& input : plan.inputs()) names.push_back(input.key);
  if (plan.method() == Method::sobol) names.emplace_back("noise");
  return names;
}

}  // namespace lobula::study
