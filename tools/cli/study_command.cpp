#include <fmt/format.h>

#include <algorithm>
#include <cerrno>
#include <numeric>

#include "lobula/files/text.hpp"
#include "lobula/tools/cli/figures.hpp"
#include "lobula/tools/cli/options.hpp"
#include "lobula/tools/run/results_folder.hpp"
#include "lobula/tools/study/publish.hpp"
#include "lobula/tools/study/scheduler.hpp"

namespace lobula::cli {
namespace {

using TextRows = std::vector<std::vector<std::string>>;

void print_distributions(const study::Study& study, const study::Tally& tally,
                         const study::Findings& findings) {
  std::vector<std::string> outcomes;
  for (std::size_t status = 0; status < tally.counts.size(); ++status) {
    if (tally.counts[status] > 0)
      outcomes.push_back(fmt::format("{} {}", tally.counts[status], study::kRunStatusNames[status]));
  }
  fmt::print("{} runs by {}: {}. Intervals are 95 %.\n\n", study.plan().runs(),
             study::kMethodNames[static_cast<int>(study.plan().method())], fmt::join(outcomes, ", "));
  TextRows rows{{"", "mean", "std", "median", "95th percentile", "no value"}};
  for (const std::string& name : study.options().metrics) {
    const study::MetricFindings& metric = findings.metric(name);
    rows.push_back({name, with_interval(metric.mean), short_number(metric.standard_deviation),
                    short_number(metric.percentiles[2].value), with_interval(metric.percentiles.back()),
                    std::to_string(study.plan().runs() - metric.count)});
  }
  print_table(rows);
  for (const auto& [estimator, aids] : study.truth_aids())
    fmt::print("  {} takes {} from truth.\n", estimator, fmt::join(aids, " and "));
}

void print_checks(const study::Study& study, const study::Findings& findings) {
  TextRows rows;
  for (std::size_t index = 0; index < findings.chances.size(); ++index) {
    const study::Requirement& requirement = study.options().requirements[index];
    rows.push_back(
        {fmt::format("{}{}{}", requirement.min ? fmt::format("{} <= ", *requirement.min) : "",
                     requirement.metric, requirement.max ? fmt::format(" <= {}", *requirement.max) : ""),
         with_interval(findings.chances[index], 100) + " % of runs"});
  }
  if (rows.size() > 1)
    rows.push_back({"all requirements", with_interval(findings.chance_of_all, 100) + " % of runs"});
  for (const study::Comparison& pair : findings.comparisons) {
    if (study::measure_of(pair.first) != study::measure_of(study.options().metrics.front())) continue;
    rows.push_back({fmt::format("{} beats {}", pair.first, study::owner_of(pair.second)),
                    with_interval(pair.first_better, 100) + " % of runs"});
  }
  for (const study::MetricFindings& metric : findings.metrics) {
    if (study::measure_of(metric.name) == "nees")
      rows.push_back({metric.name, with_interval(metric.mean) + ", " + study::consistency_of(metric.mean)});
  }
  if (!rows.empty()) fmt::print("\n");
  print_table(rows, true);
}

void print_overconfidence(const study::Findings& findings) {
  constexpr double kNotableShare = 0.02;
  std::map<std::string, std::vector<std::string>> quantities;
  for (const study::QuantityConsistency& one : findings.consistency) {
    if (one.verdict != "overconfident") continue;
    quantities[one.estimator].push_back(
        fmt::format("{} (nees {})", one.quantity, short_number(one.nees.value)));
  }
  for (const auto& [estimator, named] : quantities)
    fmt::print("  {} is overconfident in {}.\n", estimator, fmt::join(named, ", "));
  for (const study::MetricFindings& metric : findings.metrics) {
    if (study::measure_of(metric.name) != "wrong_while_valid_fraction" || !(metric.max > kNotableShare))
      continue;
    fmt::print("  {} is valid but beyond five sigmas for {} % of the time, and for {} % in its worst run.\n",
               study::owner_of(metric.name), short_number(100 * metric.mean.value),
               short_number(100 * metric.max));
  }
}

void print_sensitivity(const study::Plan& plan, const study::MetricFindings& metric) {
  const auto& indices = metric.sensitivity.indices;
  const bool is_sobol = plan.method() == study::Method::sobol;
  const bool has_indices = is_sobol || plan.method() == study::Method::morris;
  std::vector<std::size_t> order(has_indices ? indices.size() : metric.trends.size());
  if (order.empty()) return;
  const auto weight = [&](std::size_t factor) {
    return has_indices ? std::fmax(indices[factor].overall.value, 0) : metric.trends[factor].variance_share;
  };
  std::iota(order.begin(), order.end(), 0);
  std::stable_sort(order.begin(), order.end(),
                   [&](std::size_t one, std::size_t other) { return weight(one) > weight(other); });
  const std::vector<std::string> names = study::factor_names(plan);
  TextRows rows{{"", "share of variance"}};
  if (has_indices) rows = {{"", is_sobol ? "total index" : "mu*", is_sobol ? "first-order index" : "sigma"}};
  for (const std::size_t factor : order) {
    if (!has_indices) {
      rows.push_back({names[factor], fmt::format("{:.2f}", weight(factor))});
      continue;
    }
    const auto share = [](const study::Interval& index) {
      return fmt::format("{:.2f} ({:.2f} to {:.2f})", index.value, index.low, index.high);
    };
    const study::Sensitivity::Index& index = indices[factor];
    rows.push_back({names[factor], is_sobol ? share(index.overall) : with_interval(index.overall),
                    is_sobol ? share(index.direct) : short_number(index.spread.value),
                    index.trusted ? "" : "too few runs"});
  }
  fmt::print("\nWhat moves {}:\n", metric.name);
  print_table(rows);
}

void print_worst_runs(const study::Invocation& invocation, const study::Study& study,
                      const study::Findings& findings) {
  constexpr std::size_t kShown = 3;
  const auto print_runs = [&](const std::string& title, const std::vector<study::ListedRun>& runs) {
    if (!runs.empty()) fmt::print("\n{}:\n", title);
    for (const study::ListedRun& run : std::span(runs).first(std::min(kShown, runs.size()))) {
      fmt::print("  run {}, {}: {}\n    {}\n", run.run, name_of(run.status),
                 run.detail.empty() ? short_number(run.value) : run.detail,
                 study::repeat_command(invocation, study, run.run));
    }
  };
  const study::MetricFindings& metric = findings.metric(study.options().metrics.front());
  print_runs("First runs that failed", findings.failures);
  print_runs("Worst runs by " + metric.name, metric.worst);
}

/// One `lobula study` on one rank. Only rank 0 has results.
struct StudyJob {
  ScenarioArguments input;
  ResultArguments output;
  bool resume = false;
  std::optional<study::Study> study;
  study::Identity identity;
  std::optional<study::FolderLock> lock;
  std::optional<study::Results> results;

  void open_results() {
    lock.emplace(output.folder);
    if (resume) {
      study::Journal::check(output.folder, identity);
      // Neither may stand beside a table that is being written again.
      prepare_results_folder(output.folder, {"summary.json", "report.html"}, true);
    } else {
      output.prepare_folder({"runs.csv", "study.h5", "summary.json", "report.html", kResolvedScenarioName,
                             study::kJournalName});
    }
    results.emplace(*study, identity, output.folder);
    write_file(output.file(kResolvedScenarioName), to_yaml(study->scenario().resolved));
    if (!resume) return;
    fmt::print(stderr, "note: resuming after {} of {} runs\n", results->runs_done(), study->plan().runs());
    if (!results->repeats_last_run())
      print_warnings(
          {"the earlier runs came from another build or kind of processor, which gives other digits"});
  }

  /// A rank that read another scenario or other files would spoil the study unseen. Only rank 0 sees the
  /// folder, so it also says which metrics a resumed study has.
  void agree_with_rank_0(study::Cluster& cluster) {
    const std::string own = fmt::format("{} {}", identity.scenario, identity.files);
    const std::string own_as_first_release = own + " with the metrics of release 1";
    std::string agreed;
    if (cluster.rank() == 0) {
      agreed =
          resume && study::Journal::is_of_first_release(output.folder, identity) ? own_as_first_release : own;
      for (int rank = 1; rank < cluster.size(); ++rank) cluster.send({rank, 0, agreed});
    } else {
      agreed = cluster.receive().bytes;
    }
    if (agreed == own_as_first_release) {
      identity = study->keep_first_release_metrics(identity);
    } else if (agreed != own) {
      throw InputError(fmt::format("{}: rank {} reads another scenario or other files than rank 0",
                                   input.path, cluster.rank()));
    }
  }

  /// False on a rank that has nothing more to do.
  bool fly_all() {
    study::Cluster cluster;
    const bool leads = cluster.rank() == 0;
    const auto read = [&] { identity = study.emplace(input.load()).identity(); };
    if (!cluster.together(read) || !cluster.together([&] { agree_with_rank_0(cluster); }) ||
        !cluster.together([&] {
          if (leads) open_results();
        })) {
      return false;
    }
    const auto fly = [&](std::size_t run) { return study->fly(run); };
    if (!leads) {
      study::follow_runs(cluster, fly);
      return false;
    }
    catch_interrupts();
    ProgressBar bar("study");
    const std::size_t runs = study->plan().runs();
    study::lead_runs(cluster, results->runs_done(), runs, fly, [&](std::string_view records) {
      results->commit(records);
      bar.update(static_cast<double>(results->runs_done()) / static_cast<double>(runs));
      return !interrupted();
    });
    results->table().finish();
    return true;
  }
};

}  // namespace

int study_command(const Arguments& arguments) {
  CommandLine line(
      "study SCENARIO [OPTION]...",
      "Flies a scenario many times, varying what its study: block names, and shows what limits its "
      "accuracy.\n"
      "Writes runs.csv, study.h5, summary.json and report.html. Under mpirun it uses every rank.",
      "study scenarios/studies/altitude_limits.yaml --set study.runs=4000");
  StudyJob job;
  job.input.add_to(line);
  job.output.add_to(line);
  line.flag("resume", job.resume, "finish the study that was cut short in that folder");
  if (!line.parse(arguments)) return 0;
  job.output.apply(job.input.path);
  if (!job.fly_all()) return 0;

  const study::Study& study = *job.study;
  if (job.results->runs_done() < study.plan().runs()) {
    throw std::runtime_error(
        fmt::format("stopped after {} of {} runs; the same command with --resume finishes the study",
                    job.results->runs_done(), study.plan().runs()));
  }
  const study::Invocation invocation{program_invocation_name, job.input.path, job.input.assignments};
  const study::Findings findings = study::analyse(study, *job.results);
  const std::string summary = study::publish(invocation, study, *job.results, findings, job.output.folder);
  print_warnings(findings.warnings);
  if (job.output.json) {
    fmt::print("{}", summary);
    return 0;
  }
  print_distributions(study, job.results->tally(), findings);
  print_checks(study, findings);
  print_overconfidence(findings);
  print_sensitivity(study.plan(), findings.metric(study.options().metrics.front()));
  print_worst_runs(invocation, study, findings);
  fmt::print("\nReport: {}\n", job.output.file("report.html"));
  return 0;
}

}  // namespace lobula::cli
