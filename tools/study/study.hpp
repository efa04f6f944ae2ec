#pragma once

#include "lobula/tools/study/plan.hpp"
#include "lobula/tools/study/trace.hpp"
#include "lobula/tools/study/variants.hpp"

namespace lobula::study {

struct Requirement {
  std::string metric;
  std::optional<double> min;
  std::optional<double> max;
};

/// The `study:` block, but for `vary`.
struct StudyOptions {
  Method method = Method::monte_carlo;
  int runs = 200;
  int levels = 4;
  bool bounds = true;
  std::vector<std::string> metrics;
  std::vector<Requirement> requirements;

  void declare(Parameters& parameters);
};

/// What a study's results depend on, as checksums.
struct Identity {
  std::uint64_t scenario = 0;
  std::uint64_t files = 0;
  std::uint64_t scenario_in_first_release = 0;  ///< That had fewer metrics.
};

/// A checked study. It is constant, and any thread or rank can fly any of its runs.
class Study {
 public:
  /// Tries every varied key, loads the terrain and finds the metrics. Throws InputError.
  explicit Study(const Document& document);

  const Scenario& scenario() const { return scenario_; }
  /// Its metrics are spelt as the columns are, and there is at least one.
  const StudyOptions& options() const { return options_; }
  const Plan& plan() const { return plan_; }
  const MetricNames& metrics() const { return metrics_; }
  const TraceLayout& trace_layout() const { return trace_layout_; }
  /// By estimator, what it takes from truth.
  const std::map<std::string, std::vector<std::string>>& truth_aids() const { return truth_aids_; }

  Settings settings_of(const Draw& draw) const;
  /// `watcher` may end the run by throwing something that is no std::exception.
  RunRecord fly(std::size_t run, RunObserver* watcher = nullptr) const;
  /// Reads every input file through.
  Identity identity() const;
  /// For a study that release 1 began, which goes on with the columns that it has. Call it before any run.
  /// Returns the identity that it then has; throws InputError if the study leads with a later metric.
  Identity keep_first_release_metrics(Identity identity);

 private:
  Plan read_plan(const Document& document);
  /// A few draws that between them hold every word of every list.
  std::vector<Draw> probes() const;
  void find_metrics();
  void choose_metrics(const Document& document);
  bool is_traced(std::size_t run) const;

  Scenario scenario_;
  StudyOptions options_;
  Variants variants_;
  Plan plan_;
  MetricNames metrics_;
  TraceLayout trace_layout_;
  std::map<std::string, std::vector<std::string>> truth_aids_;
};

}  // namespace lobula::study
