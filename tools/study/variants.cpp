#include "lobula/tools/study/variants.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <filesystem>

#include "lobula/files/text.hpp"
#include "lobula/tools/run/run.hpp"
#include "lobula/tools/run/setup.hpp"
#include "lobula/tools/scenario/reader.hpp"

namespace lobula::study {
namespace {

template <class Visit>
void for_each_metric(const RunSummary& summary, const Visit& visit) {
  std::string name;
  const auto visit_all = [&](const std::string& owner, const Metrics& metrics) {
    for (const auto& [measure, value] : metrics) visit(name.assign(owner).append(".").append(measure), value);
  };
  for (const EstimatorSummary& estimator : summary.estimators) {
    visit_all(estimator.name, estimator.metrics);
    visit_all(estimator.name, {{"diverged", estimator.diverged ? 1 : 0}});
  }
  visit_all("flight", summary.flight.metrics);
}

RunRecord outcome_of(const RunSummary& summary) {
  RunRecord record;
  const Outcome outcome = summary.flight.outcome;
  record.status = outcome == Outcome::landed ? RunStatus::landed : RunStatus::completed;
  for (const EstimatorSummary& estimator : summary.estimators) {
    if (!estimator.diverged) continue;
    record.status = RunStatus::diverged;
    record.detail += (record.detail.empty() ? "" : " ") + estimator.name + " diverged.";
  }
  if (outcome == Outcome::crashed || outcome == Outcome::left_map) {
    record.status = outcome == Outcome::crashed ? RunStatus::crashed : RunStatus::left_map;
    record.detail = summary.flight.detail;
  }
  return record;
}

Document with_settings(Document document, const Settings& settings) {
  for (const Setting& setting : settings) document.set(setting.key, setting.value);
  return document;
}

}  // namespace

std::string text_of(const Node& value) {
  if (value.kind != Node::Kind::scalar) return to_inline_yaml(value);
  const std::string& text = value.text;
  const bool reads_as_yaml =
      text.empty() || text == "null" || text == "~" || text.find_first_of("[{\"'") == 0;
  return reads_as_yaml ? to_inline_yaml(value) : text;
}

Node as_setting(Node value, const Document& document) {
  namespace fs = std::filesystem;
  // A setting's path is first looked for in the working folder, which may hold another file of that name.
  std::error_code ignored;
  if (value.kind == Node::Kind::scalar && value.line > 0 && fs::is_regular_file(value.text, ignored)) {
    const fs::path meant = fs::path(document.path).parent_path() / value.text;
    if (fs::exists(meant, ignored)) value.text = meant.string();
  }
  for (Node& item : value.items) item = as_setting(std::move(item), document);
  return value;
}

void check_variable(const std::string& key, const std::string& place) {
  const std::string block = lower_case(owner_of(key));
  if (block == "seed") throw InputError(place + ": cannot be varied: every run is given a seed already");
  if (block == "study" || block == "design" || block == "format")
    throw InputError(place + ": cannot be varied: it is no part of a flight");
}

std::string cause_of(const std::exception& error, const Document& document) {
  constexpr std::string_view kRemark = " (set outside the file)";
  std::string cause = error.what();
  if (cause.starts_with(document.path + ": ")) cause.erase(0, document.path.size() + 2);
  if (const std::size_t remark = cause.find(kRemark); remark != cause.npos)
    cause.erase(remark, kRemark.size());
  return cause;
}

void MetricNames::add(const RunSummary& summary) {
  for_each_metric(summary, [&](const std::string& name, double /*value*/) {
    if (indices_.emplace(name, names_.size()).second) names_.push_back(name);
  });
}

void MetricNames::keep_if(bool (*is_kept)(const std::string& name)) {
  std::erase_if(names_, [&](const std::string& name) { return !is_kept(name); });
  indices_.clear();
  for (const std::string& name : names_) indices_.emplace(name, indices_.size());
}

std::optional<std::size_t> MetricNames::find(std::string_view name) const {
  const auto found = indices_.find(name);
  return found == indices_.end() ? std::nullopt : std::optional(found->second);
}

std::size_t MetricNames::index_of(const std::string& name, const std::string& place) const {
  for (std::size_t index = 0; index < names_.size(); ++index) {
    if (equal_ignoring_case(names_[index], name)) return index;
  }
  throw InputError(fmt::format("{}: there is no metric {}.{} The metrics are: {}", place, in_quotes(name),
                               suggestion(name, names_), fmt::join(names_, ", ")));
}

std::vector<double> MetricNames::values_in(const RunSummary& summary) const {
  std::vector<double> values(names_.size(), kNan);
  for_each_metric(summary, [&](const std::string& name, double value) {
    if (const auto index = find(name)) values[*index] = value;
  });
  return values;
}

std::string owner_of(const std::string& metric) { return metric.substr(0, metric.find('.')); }
std::string measure_of(const std::string& metric) { return metric.substr(metric.find('.') + 1); }

bool more_is_better(const std::string& metric) {
  return metric.ends_with(".valid_fraction") || metric.ends_with(".least_clearance_m");
}

Variants::Variants(Document document, bool with_bounds, std::size_t terrains_kept)
    : document_(std::move(document)), with_bounds_(with_bounds), terrains_kept_(terrains_kept) {
  std::erase_if(document_.root.items, [](const Node& block) {
    return equal_ignoring_case(block.key, "study") || equal_ignoring_case(block.key, "design");
  });
}

Scenario Variants::scenario(const Settings& settings) const {
  return Scenario::read(with_settings(document_, settings));
}

std::shared_ptr<const Terrain> Variants::terrain(const Settings& settings, const Scenario& scenario) const {
  std::string name;
  for (const Setting& setting : settings) {
    if (equal_ignoring_case(owner_of(setting.key), "terrain"))
      name += setting.key + "=" + text_of(setting.value) + "\n";
  }
  std::unique_lock lock(mutex_);
  const auto found = std::find_if(terrains_.begin(), terrains_.end(),
                                  [&](const LoadedTerrain& loaded) { return loaded.first == name; });
  if (found != terrains_.end()) {
    terrains_.splice(terrains_.begin(), terrains_, found);
  } else {
    // Deferred: this thread or another that needs it loads it, outside the lock, while the others wait.
    terrains_.emplace_front(
        name, std::async(std::launch::deferred, [scenario] { return build_terrain(scenario); }));
    if (terrains_.size() > terrains_kept_) terrains_.pop_back();
  }
  const auto terrain = terrains_.front().second;
  lock.unlock();
  return terrain.get();
}

Variants::Preview Variants::preview(const Settings& settings) const {
  const Scenario variant = scenario(settings);
  RunOptions options;
  options.terrain = terrain(settings, variant);
  options.with_bounds = with_bounds_;
  Run run(variant, options);
  return {run.layout(), run.execute({}, [](double /*done*/) { return false; }),
          run.trajectory()->duration_s()};
}

RunRecord Variants::fly(const Settings& settings, std::uint64_t seed, const MetricNames& metrics,
                        std::span<RunObserver* const> observers) const {
  try {
    // Filling in `resolved`, which no run looks at, would be much of a short run's time.
    Scenario variant;
    variant.document = with_settings(document_, settings);
    read_values(variant.document, [&](Parameters& parameters) { variant.declare(parameters); });
    variant.simulation.seed = seed;
    RunOptions options;
    options.terrain = terrain(settings, variant);
    options.with_bounds = with_bounds_;
    const RunSummary summary = Run(variant, options).execute(observers);
    RunRecord record = outcome_of(summary);
    record.metrics = metrics.values_in(summary);
    return record;
  } catch (const std::bad_alloc&) {
    throw;  // That is the machine's outcome, and not the run's.
  } catch (const std::exception& error) {
    return {RunStatus::error, cause_of(error, document_), std::vector(metrics.all().size(), kNan), {}};
  }
}

}  // namespace lobula::study
