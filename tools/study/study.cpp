#include "lobula/tools/study/study.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <fstream>
#include <set>

#include "lobula/files/text.hpp"
#include "lobula/tools/scenario/reader.hpp"
#include "lobula/tools/study/vary.hpp"

namespace lobula::study {
namespace {

constexpr std::size_t kTracedRuns = 200;

StudyOptions read_study_options(Document document) {
  join_keys(document, "study.require", {"min", "max"});
  StudyOptions options;
  read_block(document, "study", [&](Parameters& block) { options.declare(block); }, {"vary"});
  return options;
}

/// Files count by their content and not their place, so that a study can move to another machine.
void take_paths(Node& node, std::set<std::string>& seen, std::vector<std::string>& paths) {
  if (node.meaning == Node::Meaning::path) {
    if (seen.insert(node.text).second) paths.push_back(node.text);
    node.text.clear();
  }
  for (Node& item : node.items) take_paths(item, seen, paths);
}

/// Leaves out the defaults, so that a later version with more keys still knows the study.
void keep_given(Node& resolved, const Node& given) {
  if (resolved.kind != Node::Kind::map) return;
  std::erase_if(resolved.items, [&](const Node& item) { return given.find(item.key) == nullptr; });
  for (Node& item : resolved.items) keep_given(item, *given.find(item.key));
}

/// A journal holds its metrics by position, so every metric that is added later has to be named here.
bool is_in_first_release(const std::string& metric) {
  const std::string measure = measure_of(metric);
  return !measure.starts_with("nees_") && measure != "wrong_while_valid_fraction";
}

std::uint64_t checksum_of_files(const std::vector<std::string>& paths) {
  std::uint64_t sum = checksum("");
  std::string block(std::size_t{1} << 16U, '\0');
  for (const std::string& path : paths) {
    if (!std::filesystem::is_regular_file(path)) continue;
    std::ifstream file(path, std::ios::binary);
    while (file.read(block.data(), std::ssize(block)).gcount() > 0)
      sum = checksum({block.data(), static_cast<std::size_t>(file.gcount())}, sum);
  }
  return sum;
}

}  // namespace

void StudyOptions::declare(Parameters& parameters) {
  parameters.choice("method", method, {"monte_carlo", "latin_hypercube", "grid", "morris", "sobol"},
                    "How the values under `vary` are drawn.");
  if (method == Method::grid) runs = 1;
  parameters.integer("runs", runs,
                     "Runs in all, rounded up to whole groups; a grid is flown once by default.",
                     {1, kMaxRuns});
  parameters.integer("levels", levels, "Grid and Morris: how many values stand for a distribution.",
                     {2, kMaxLevels});
  parameters.require(method != Method::morris || levels % 2 == 0, "levels",
                     "must be even for Morris's method");
  parameters.flag("bounds", bounds, "Whether each run computes its information bounds too.");
  parameters.texts("metrics", metrics,
                   "The metrics to lead with, as NAME.METRIC; the first ranks the worst runs.");
  parameters.each("require", "Limits on metrics, by NAME.METRIC, whose chance of being met is wanted.",
                  [&](const std::string& metric, Parameters& block) {
                    Requirement& requirement = requirements.emplace_back();
                    requirement.metric = metric;
                    block.number("min", requirement.min, "The least value allowed.");
                    block.number("max", requirement.max, "The greatest value allowed.",
                                 {requirement.min.value_or(-kInfinity), kInfinity});
                    block.require(requirement.min || requirement.max, "", "needs a min, a max or both");
                  });
}

Study::Study(const Document& document)
    : scenario_(Scenario::read(document)),
      options_(read_study_options(document)),
      variants_(document, options_.bounds),
      plan_(read_plan(document)) {
  find_metrics();
  choose_metrics(document);
}

Plan Study::read_plan(const Document& document) {
  std::vector<Input> inputs = read_inputs(scenario_, variants_, "study");
  if (inputs.empty() && (options_.method == Method::morris || options_.method == Method::sobol))
    throw InputError(document.place("study.vary") + ": this method needs at least one key to vary");
  return scenario_.in_block("study", [&] {
    return Plan(options_.method, std::move(inputs), options_.runs, options_.levels,
                scenario_.simulation.seed);
  });
}

std::vector<Draw> Study::probes() const {
  std::vector<Draw> draws(1);
  for (const Input& input : plan_.inputs())
    draws[0].values.push_back(input.list.empty() ? input.at_share(0.5) : 0);
  for (std::size_t input = 0; input < plan_.inputs().size(); ++input) {
    const std::size_t words = plan_.inputs()[input].words().size();
    for (std::size_t word = 1; word < words; ++word) {
      draws.push_back(draws[0]);
      draws.back().values[input] = static_cast<double>(word);
    }
  }
  return draws;
}

void Study::find_metrics() {
  std::string refusal;
  const auto learn_from = [&](const Draw& draw) {
    try {
      const Variants::Preview preview = variants_.preview(settings_of(draw));
      metrics_.add(preview.summary);
      trace_layout_.include(preview.layout, preview.duration_s);
      for (const EstimatorSummary& estimator : preview.summary.estimators) {
        if (!estimator.truth_aids.empty()) truth_aids_.emplace(estimator.name, estimator.truth_aids);
      }
    } catch (const InputError& error) {
      if (refusal.empty()) refusal = error.what();
    }
  };
  for (const Draw& draw : probes()) learn_from(draw);
  // Where a probe is refused, the same word may work beside other values.
  const std::size_t further = refusal.empty() ? 0 : std::min<std::size_t>(plan_.runs(), 64);
  for (std::size_t index = 0; index < further; ++index)
    learn_from(plan_.draw(index * plan_.runs() / further));
  if (metrics_.all().empty()) throw InputError(refusal);
}

void Study::choose_metrics(const Document& document) {
  const std::vector<std::string>& names = metrics_.all();
  std::vector<std::string>& chosen = options_.metrics;
  const auto choose = [&](const std::string& name) {
    if (std::find(chosen.begin(), chosen.end(), name) == chosen.end()) chosen.push_back(name);
  };
  for (const std::string& name : std::exchange(chosen, {}))
    choose(names[metrics_.index_of(name, document.place("study.metrics"))]);
  const bool by_default = chosen.empty();
  for (Requirement& requirement : options_.requirements) {
    requirement.metric =
        names[metrics_.index_of(requirement.metric, document.place("study.require." + requirement.metric))];
    choose(requirement.metric);
  }
  if (!by_default) return;
  for (const char* measure : {"height_rmse_m", "velocity_rmse_mps", "distance_error_pct", "tracking_rmse_m",
                              "touchdown_speed_mps"}) {
    for (const std::string& name : names) {
      if (measure_of(name) == measure) choose(name);
    }
  }
  if (chosen.empty()) choose(names.front());
}

Settings Study::settings_of(const Draw& draw) const {
  Settings settings;
  for (std::size_t input = 0; input < draw.values.size(); ++input)
    plan_.inputs()[input].add_settings(draw.values[input], settings);
  return settings;
}

bool Study::is_traced(std::size_t run) const {
  if (plan_.method() == Method::grid)
    return shuffled(run, plan_.runs(), RandomStream(0, "traced")) < kTracedRuns;
  return run % plan_.group_size() == 0 && run / plan_.group_size() < kTracedRuns;
}

RunRecord Study::fly(std::size_t run, RunObserver* watcher) const {
  const Draw draw = plan_.draw(run);
  std::vector<RunObserver*> observers;
  if (watcher != nullptr) observers.push_back(watcher);
  if (!is_traced(run)) return variants_.fly(settings_of(draw), draw.seed, metrics_, observers);
  Tracer tracer(trace_layout_);
  observers.push_back(&tracer);
  RunRecord record = variants_.fly(settings_of(draw), draw.seed, metrics_, observers);
  record.trace = std::move(tracer.trace);
  return record;
}

Identity Study::identity() const {
  std::set<std::string> seen;
  std::vector<std::string> paths;
  const Scenario scenario = variants_.scenario({});
  Node base = scenario.resolved;
  take_paths(base, seen, paths);
  keep_given(base, scenario.document.root);
  for (Node& variant : listed_scenarios(variants_, plan_.inputs())) take_paths(variant, seen, paths);
  std::string text = fmt::format("{}{} {} {} {}\n", to_yaml(base), static_cast<int>(plan_.method()),
                                 plan_.runs(), options_.levels, trace_layout_.size());
  for (const Input& input : plan_.inputs())
    text += fmt::format("{}: {}\n", fmt::join(input.keys(), " "), input.describe());
  std::string first_text = text;
  for (const std::string& name : metrics_.all()) {
    text += name + "\n";
    if (is_in_first_release(name)) first_text += name + "\n";
  }
  return {checksum(text), checksum_of_files(paths), checksum(first_text)};
}

Identity Study::keep_first_release_metrics(Identity identity) {
  for (const std::string& name : options_.metrics) {
    if (is_in_first_release(name)) continue;
    throw InputError(fmt::format("cannot resume: the runs so far were flown by a version without {}", name));
  }
  metrics_.keep_if(is_in_first_release);
  identity.scenario = identity.scenario_in_first_release;
  return identity;
}

}  // namespace lobula::study
