#include "lobula/tools/record/summary.hpp"

#include <nlohmann/json.hpp>

#include "lobula/estimators/core/error.hpp"
#include "lobula/tools/record/run_file.hpp"

namespace lobula {
namespace {

using SummaryJson = nlohmann::ordered_json;

/// The library writes NaN and infinity as null.
SummaryJson with_metrics(SummaryJson object, const Metrics& metrics) {
  for (const auto& [name, value] : metrics) object[name] = value;
  return object;
}

SummaryJson estimator_entry(const EstimatorSummary& estimator) {
  SummaryJson entry = with_metrics({{"type", estimator.type}}, estimator.metrics);
  const bool troubled = estimator.trouble != Status::ok;
  entry["truth_aids"] = estimator.truth_aids;
  entry["trouble"] = troubled ? SummaryJson(name_of(estimator.trouble)) : SummaryJson();
  entry["reason"] = troubled ? SummaryJson(estimator.reason) : SummaryJson();
  entry["diverged"] = estimator.diverged;
  entry["overconfident"] = estimator.overconfident;
  entry["longest_wrong_s"] = SummaryJson::object();
  for (const WrongStretch& stretch : estimator.longest_wrong)
    entry["longest_wrong_s"][std::string(stretch.quantity)] = {stretch.from_s, stretch.to_s};
  if (!estimator.no_bound.empty()) entry["no_bound"] = estimator.no_bound;
  return entry;
}

Outcome outcome_named(const std::string& name, const std::string& place) {
  for (int number = 0; number <= static_cast<int>(Outcome::interrupted); ++number) {
    if (name_of(static_cast<Outcome>(number)) == name) return static_cast<Outcome>(number);
  }
  throw InputError(place + ": the summary has an unknown outcome");
}

}  // namespace

std::string summary_json(const RunSummary& summary) {
  SummaryJson json;
  json["format"] = kResultFormat;
  json["source"] = summary.source;
  json["seed"] = summary.seed;
  json["outcome"] = name_of(summary.flight.outcome);
  json["detail"] = summary.flight.detail;
  json["end_time_s"] = summary.end_time_s;
  json["warnings"] = summary.flight.warnings;
  json["flight"] = with_metrics(SummaryJson::object(), summary.flight.metrics);
  json["sensors"] = SummaryJson::object();
  for (const auto& [name, share] : summary.ground_in_view) {
    json["sensors"][name]["ground_in_view_fraction"] = share;
  }
  json["estimators"] = SummaryJson::object();
  for (const EstimatorSummary& estimator : summary.estimators) {
    json["estimators"][estimator.name] = estimator_entry(estimator);
  }
  return json.dump(2, ' ', false, SummaryJson::error_handler_t::replace) + "\n";
}

SourceReport flight_in_summary(const std::string& json, const std::string& place) {
  try {
    const SummaryJson summary = SummaryJson::parse(json);
    SourceReport report;
    report.outcome = outcome_named(summary.at("outcome").get<std::string>(), place);
    summary.at("detail").get_to(report.detail);
    summary.at("warnings").get_to(report.warnings);
    for (const auto& metric : summary.at("flight").items()) {
      report.metrics.emplace_back(metric.key(),
                                  metric.value().is_null() ? kNan : metric.value().get<double>());
    }
    return report;
  } catch (const SummaryJson::exception& error) {
    throw InputError(place + ": the summary is damaged: " + error.what());
  }
}

}  // namespace lobula
