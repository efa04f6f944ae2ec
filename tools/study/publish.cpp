#include "lobula/tools/study/publish.hpp"

#include <algorithm>
#include <filesystem>

#include "lobula/files/text.hpp"
#include "lobula/tools/report/page.hpp"
#include "lobula/tools/study/json.hpp"

namespace lobula::study {
namespace {

std::string shell_word(const std::string& word) {
  const auto is_plain = [](unsigned char letter) {
    return std::isalnum(letter) != 0 ||
           std::string_view("_-+=./:,@%").find(static_cast<char>(letter)) != std::string_view::npos;
  };
  if (!word.empty() && std::all_of(word.begin(), word.end(), is_plain)) return word;
  std::string quoted = "'";
  for (const char letter : word) quoted += letter == '\'' ? "'\\''" : std::string(1, letter);
  return quoted + "'";
}

std::string name_of_study(const Invocation& invocation) {
  return std::filesystem::path(invocation.scenario_path).stem().string();
}

class Summariser {
 public:
  Summariser(const Invocation& invocation, const Study& study)
      : invocation_(invocation), study_(study), plan_(study.plan()) {}

  PageJson summary(const Tally& tally, const Findings& findings) const {
    PageJson json;
    json["format"] = kResultFormat;
    json["method"] = kMethodNames[static_cast<int>(plan_.method())];
    json["seed"] = study_.scenario().simulation.seed;
    json["runs"] = plan_.runs();
    json["groups"] = plan_.groups();
    for (std::size_t status = 0; status < tally.counts.size(); ++status)
      json["outcomes"][kRunStatusNames[status]] = tally.counts[status];
    json["inputs"] = PageJson::object();
    for (const Input& input : plan_.inputs()) {
      for (const std::string& key : input.keys())
        json["inputs"][key] = key == input.key ? input.describe() : "as " + input.key;
    }
    json["truth_aids"] = study_.truth_aids();
    json["warnings"] = findings.warnings;
    json["leading_metrics"] = study_.options().metrics;
    add_requirements(findings, json);
    json["comparisons"] = PageJson::array();
    for (const Comparison& pair : findings.comparisons) {
      json["comparisons"].push_back({{"first", pair.first},
                                     {"second", pair.second},
                                     {"count", pair.count},
                                     {"difference", json_of(pair.difference)},
                                     {"first_better", json_of(pair.first_better)}});
    }
    json["consistency"] = PageJson::object();
    for (const MetricFindings& metric : findings.metrics) {
      if (measure_of(metric.name) != "nees") continue;
      json["consistency"][owner_of(metric.name)] = {{"nees", json_of(metric.mean)},
                                                    {"verdict", consistency_of(metric.mean)}};
    }
    for (const QuantityConsistency& one : findings.consistency) {
      json["consistency"][one.estimator]["quantities"][one.quantity] = {{"nees", json_of(one.nees)},
                                                                        {"verdict", one.verdict}};
    }
    json["failures"] = listed(findings.failures);
    for (const MetricFindings& metric : findings.metrics) json["metrics"][metric.name] = figures(metric);
    return json;
  }

 private:
  void add_requirements(const Findings& findings, PageJson& json) const {
    json["requirements"] = PageJson::object();
    for (std::size_t index = 0; index < findings.chances.size(); ++index) {
      const Requirement& requirement = study_.options().requirements[index];
      json["requirements"][requirement.metric] = {{"min", requirement.min.value_or(kNan)},
                                                  {"max", requirement.max.value_or(kNan)},
                                                  {"chance", json_of(findings.chances[index])}};
    }
    if (!findings.chances.empty()) json["chance_of_all_requirements"] = json_of(findings.chance_of_all);
  }

  PageJson listed(const std::vector<ListedRun>& runs) const {
    PageJson list = PageJson::array();
    for (const ListedRun& run : runs) {
      PageJson& entry = list.emplace_back();
      entry["run"] = run.run;
      entry["status"] = name_of(run.status);
      if (!std::isnan(run.value)) entry["value"] = run.value;
      if (!run.detail.empty()) entry["detail"] = run.detail;
      entry["command"] = repeat_command(invocation_, study_, run.run);
    }
    return list;
  }

  PageJson figures(const MetricFindings& metric) const {
    PageJson json;
    json["unit"] = unit_of(metric.name);
    json["count"] = metric.count;
    json["missing"] = plan_.runs() - metric.count;
    json["from_failed_runs"] = metric.from_failed_runs;
    json["mean"] = json_of(metric.mean);
    json["standard_deviation"] = metric.standard_deviation;
    json["min"] = metric.min;
    json["max"] = metric.max;
    for (std::size_t index = 0; index < kPercentiles.size(); ++index)
      json["percentiles"][std::to_string(kPercentiles[index])] = json_of(metric.percentiles[index]);
    add_sensitivity(metric, json);
    json["cautions"] = metric.cautions;
    json["worst"] = listed(metric.worst);
    return json;
  }

  void add_sensitivity(const MetricFindings& metric, PageJson& json) const {
    const std::vector<std::string> names = factor_names(plan_);
    const bool is_sobol = plan_.method() == Method::sobol;
    if (!is_sobol && plan_.method() != Method::morris) {
      PageJson& shares = json["variance_share"] = PageJson::object();
      for (std::size_t input = 0; input < names.size(); ++input)
        shares[names[input]] = metric.trends[input].variance_share;
      return;
    }
    json["groups_used"] = metric.sensitivity.groups_used;
    PageJson& indices = json[is_sobol ? "sobol" : "morris"] = PageJson::object();
    for (std::size_t factor = 0; factor < metric.sensitivity.indices.size(); ++factor) {
      const Sensitivity::Index& index = metric.sensitivity.indices[factor];
      PageJson& entry = indices[names[factor]];
      entry[is_sobol ? "total" : "mu_star"] = json_of(index.overall);
      entry[is_sobol ? "first_order" : "mu"] = json_of(index.direct);
      if (!is_sobol) entry["sigma"] = json_of(index.spread);
      entry["trusted"] = index.trusted;
    }
  }

  const Invocation& invocation_;
  const Study& study_;
  const Plan& plan_;
};

/// An envelope's series by name, as study.h5 and the page have them.
std::vector<std::pair<std::string, const std::vector<double>*>> series_of(const Envelope& envelope) {
  std::vector<std::pair<std::string, const std::vector<double>*>> series{
      {"runs", &envelope.runs},           {"nees", &envelope.nees},
      {"nees_low", &envelope.nees_low},   {"nees_high", &envelope.nees_high},
      {"error_rms", &envelope.rms_error}, {"error_stated", &envelope.stated_sigma}};
  for (std::size_t index = 0; index < kPercentiles.size(); ++index)
    series.emplace_back("error_p" + std::to_string(kPercentiles[index]), &envelope.percentiles[index]);
  return series;
}

void store_envelopes(const Study& study, const Findings& findings, const hdf5::Node& root) {
  const std::vector<double> times_s = study.trace_layout().times_s();
  const hdf5::Node all = root.add_group("envelopes");
  all.add_array("time_s", "s", {times_s.size()}, times_s);
  for (const Envelope& envelope : findings.envelopes) {
    const hdf5::Node group = all.add_group(hdf5::link_name(envelope.estimator + "." + envelope.quantity));
    for (const auto& [name, values] : series_of(envelope))
      group.add_array(name, name.starts_with("error") ? unit_of(envelope.quantity) : "1", {values->size()},
                      *values);
  }
}

PageJson input_plots(const Plan& plan, const std::vector<std::size_t>& sampled_runs) {
  std::vector<Draw> draws;
  draws.reserve(sampled_runs.size());
  for (const std::size_t run : sampled_runs) draws.push_back(plan.draw(run));
  PageJson inputs = PageJson::array();
  for (std::size_t index = 0; index < plan.inputs().size(); ++index) {
    const Input& input = plan.inputs()[index];
    std::vector<double> sample(draws.size());
    std::transform(draws.begin(), draws.end(), sample.begin(),
                   [&](const Draw& draw) { return input.tabulated(draw.values[index]); });
    std::vector<double> bins = plan.bin_values(index);
    for (double& value : bins) value = input.tabulated(value);
    inputs.push_back({{"key", input.key},
                      {"unit", unit_of(input.key)},
                      {"words", input.words()},
                      {"log", input.kind == Input::Kind::log_uniform},
                      {"bins", bins},
                      {"sample", rounded(sample)}});
  }
  return inputs;
}

PageJson study_plots(const Study& study, const Tally& tally, const Findings& findings) {
  PageJson data;
  data["inputs"] = input_plots(study.plan(), findings.sampled_runs);
  data["runs"] = findings.sampled_runs;
  for (const std::size_t run : findings.sampled_runs)
    data["failed"].push_back(is_failure(tally.statuses[run]) ? 1 : 0);
  for (const MetricFindings& metric : findings.metrics) {
    PageJson& plots = data["metrics"][metric.name];
    plots["edges"] = metric.histogram.edges;
    plots["counts"] = metric.histogram.counts;
    plots["outside"] = metric.histogram.outside;
    plots["sample"] = rounded(metric.sample);
    plots["map_inputs"] = metric.map_inputs;
    plots["map"] = rounded(metric.map);
    for (const Trend& trend : metric.trends) plots["trends"].push_back(rounded(trend.means));
  }
  data["time"] = study.trace_layout().times_s();
  data["traced"] = tally.traces.size();
  data["envelopes"] = PageJson::array();
  for (const Envelope& envelope : findings.envelopes) {
    PageJson& entry = data["envelopes"].emplace_back();
    entry["estimator"] = envelope.estimator;
    entry["quantity"] = envelope.quantity;
    entry["is_length"] = envelope.is_length;
    for (const auto& [name, values] : series_of(envelope)) entry[name] = rounded(*values);
  }
  return data;
}

}  // namespace

std::string repeat_command(const Invocation& invocation, const Study& study, std::size_t run) {
  const Draw draw = study.plan().draw(run);
  std::string command = shell_word(invocation.program) + " run " + shell_word(invocation.scenario_path) +
                        " --seed " + std::to_string(draw.seed);
  for (const std::string& assignment : invocation.assignments) command += " --set " + shell_word(assignment);
  for (const Setting& setting : study.settings_of(draw))
    command += " --set " + shell_word(setting.key + "=" + text_of(setting.value));
  return command + " -o " +
         shell_word("results/" + name_of_study(invocation) + "-run-" + std::to_string(run));
}

std::string publish(const Invocation& invocation, const Study& study, const Results& results,
                    const Findings& findings, const std::string& folder) {
  PageJson data = study_plots(study, results.tally(), findings);
  data["summary"] = Summariser(invocation, study).summary(results.tally(), findings);
  std::string summary = summary_text(data["summary"]);
  const std::string scenario = to_yaml(study.scenario().resolved);
  data["scenario"] = scenario;

  const hdf5::Node& root = results.table().root();
  store_envelopes(study, findings, root);
  root.set_text("scenario", scenario);
  root.set_text("summary", summary);
  root.flush();
  const std::filesystem::path path(folder);
  write_file((path / "report.html").string(),
             render_page(name_of_study(invocation), page_text(data),
                         web_file("study_parts.js") + web_file("study_page.js")));
  write_file((path / "summary.json").string(), summary);
  return summary;
}

}  // namespace lobula::study
