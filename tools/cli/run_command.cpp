#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "lobula/files/text.hpp"
#include "lobula/tools/cli/mavlink_arguments.hpp"
#include "lobula/tools/cli/options.hpp"
#include "lobula/tools/cli/terminal.hpp"
#include "lobula/tools/devices/live_recorder.hpp"
#include "lobula/tools/record/recorder.hpp"
#include "lobula/tools/record/summary.hpp"
#include "lobula/tools/report/run_report.hpp"
#include "lobula/tools/run/results_folder.hpp"
#include "lobula/tools/run/run.hpp"

namespace lobula::cli {
namespace {

double metric_of(const EstimatorSummary& estimator, std::string_view name) {
  for (const auto& [key, value] : estimator.metrics) {
    if (key == name) return value;
  }
  return kNan;
}

/// What the table's figures would let a reader miss.
void print_remarks(const EstimatorSummary& estimator) {
  if (estimator.diverged) fmt::print("  {} diverged.\n", estimator.name);
  std::vector<std::string> quantities;
  for (const std::string& quantity : estimator.overconfident) {
    const double ratio = std::sqrt(metric_of(estimator, "nees_" + quantity));
    quantities.push_back(
        ratio > 1 ? fmt::format("{} (errors {} times its sigma)", quantity, short_number(ratio)) : quantity);
  }
  if (!quantities.empty())
    fmt::print("  {} is overconfident in {}.\n", estimator.name, fmt::join(quantities, ", "));
  if (estimator.trouble != Status::ok) {
    fmt::print("  {}, where not valid, is mostly {}: {}\n", estimator.name, name_of(estimator.trouble),
               estimator.reason);
  }
  if (!estimator.no_bound.empty()) fmt::print("  {} has no bound: {}.\n", estimator.name, estimator.no_bound);
}

/// A row a metric and a column an estimator.
void print_estimators(const std::vector<EstimatorSummary>& estimators) {
  std::vector<std::vector<std::string>> rows{{""}, {"type"}};
  std::vector<std::string> aids{"aids from truth"};
  for (const EstimatorSummary& estimator : estimators) {
    rows[0].push_back(estimator.name);
    rows[1].push_back(estimator.type);
    aids.push_back(estimator.truth_aids.empty() ? "none"
                                                : fmt::format("{}", fmt::join(estimator.truth_aids, ", ")));
    auto next = rows.begin() + 2;
    for (const auto& metric : estimator.metrics) {
      auto row =
          std::find_if(rows.begin(), rows.end(), [&](const auto& cells) { return cells[0] == metric.first; });
      if (row == rows.end()) row = rows.insert(next, {metric.first});
      row->resize(rows[0].size() - 1);
      row->push_back(short_number(metric.second));
      next = row + 1;
    }
  }
  rows.push_back(aids);
  print_table(rows);
  for (const EstimatorSummary& estimator : estimators) print_remarks(estimator);
}

void print_run_summary(const RunSummary& summary) {
  fmt::print("Outcome: {}. {}\n", name_of(summary.flight.outcome),
             summary.flight.detail.empty()
                 ? fmt::format("The last sample came at {:.2f} s.", summary.end_time_s)
                 : summary.flight.detail);
  std::vector<std::vector<std::string>> rows;
  for (const auto& [name, value] : summary.flight.metrics) rows.push_back({name, short_number(value)});
  for (const auto& [name, share] : summary.ground_in_view) {
    if (share < 1)
      rows.push_back({"frames in which " + name + " sees mostly ground", short_number(100 * share) + " %"});
  }
  print_table(rows);
  if (summary.estimators.empty()) return;
  fmt::print("\n");
  print_estimators(summary.estimators);
}

}  // namespace

int run_command(const Arguments& arguments) {
  CommandLine line(
      "run SCENARIO [OPTION]...",
      "Flies a scenario, or feeds its estimators from devices or a recorded flight. Writes run.h5,\n"
      "summary.json, report.html and the scenario with every default filled in.",
      "run scenarios/nakata_case1.yaml --set terrain.type=fractal -o results/hills");
  ScenarioArguments input;
  ResultArguments output;
  RunOptions options;
  input.add_to(line);
  line.option("source", options.sources, "[SENSOR=]sim|device|FILE",
              "the simulator (default), real sensors, a stored run, a flight log, or a camera's video, image "
              "folder or vectors; repeat it to merge several");
  MavlinkArguments mavlink_arguments;
  mavlink_arguments.add_to(line);
  line.option("target", options.target, "serial:PORT", "run the sofia estimator on an Arduino, in lockstep");
  line.flag("real-time", options.real_time, "with --target: keep to the clock, and do not wait for answers");
  output.add_to(line);
  if (!line.parse(arguments)) return 0;
  if (options.real_time && options.target.empty()) throw InputError("--real-time needs --target");
  output.apply(input.path);
  mavlink_arguments.apply(input);

  const Scenario scenario = Scenario::read(input.load());
  options.notify = [](const std::string& news) { fmt::print(stderr, "{}\n", news); };
  Run run(scenario, options);
  const auto mavlink = mavlink_arguments.open(scenario, run.layout(), options.sources);
  const bool is_live = uses_devices(options.sources);
  std::vector<std::string> files{"run.h5", "summary.json", "report.html", kResolvedScenarioName};
  if (is_live) files.emplace_back(kJournalName);
  output.prepare_folder(files);
  catch_interrupts();
  const std::string resolved = to_yaml(scenario.resolved);
  write_file(output.file(kResolvedScenarioName), resolved);

  Recorder recorder(output.file("run.h5"), resolved);
  LiveRecorder live_recorder(recorder, output.file(kJournalName), options.notify);
  std::vector<RunObserver*> observers{is_live ? static_cast<RunObserver*>(&live_recorder) : &recorder};
  if (mavlink) observers.insert(observers.begin(), mavlink.get());
  RunSummary summary;
  {
    ProgressBar bar("run");
    summary = run.execute(observers, [&](double done) {
      bar.update(done);
      return !interrupted();
    });
  }
  if (mavlink) mavlink->add_to(summary.flight);
  if (is_live) live_recorder.close(summary.flight.warnings);
  const std::string json = summary_json(summary);
  if (run.terrain() != nullptr) recorder.add_terrain(*run.terrain());
  recorder.finish(json);
  if (is_live) live_recorder.retire(output.file("run.h5"));
  write_file(output.file("summary.json"), json);
  write_run_report({output.file("run.h5")}, output.file("report.html"));

  print_warnings(summary.flight.warnings);
  if (output.json) {
    fmt::print("{}", json);
  } else {
    print_log_origins(run.log_origins());
    print_run_summary(summary);
    fmt::print("\nReport: {}\n", output.file("report.html"));
  }
  if (mavlink) fmt::print(output.json ? stderr : stdout, "\n{}", mavlink->advice());
  const bool runs_until_stopped = is_live && !scenario.duration_s && run.trajectory() == nullptr;
  return interrupted() && !runs_until_stopped ? 1 : 0;
}

}  // namespace lobula::cli
