#pragma once

#include <future>
#include <list>
#include <mutex>
#include <span>

#include "lobula/tools/run/run_types.hpp"
#include "lobula/tools/scenario/scenario.hpp"
#include "lobula/tools/study/record.hpp"

namespace lobula::study {

/// What `--set` does.
struct Setting {
  std::string key;
  Node value;
};
using Settings = std::vector<Setting>;

/// The text that `--set` reads back as this value.
std::string text_of(const Node& value);
/// A value from `document`, made fit to be a setting: its paths stay relative to that file.
Node as_setting(Node value, const Document& document);
/// Throws InputError, naming `place`, for a key that a study or a design must leave alone.
void check_variable(const std::string& key, const std::string& place);

/// The message of an error in a setting, without the file's name and the remark that it was set from outside.
std::string cause_of(const std::exception& error, const Document& document);

/// The names of metrics, `NAME.METRIC`, in the order of their columns.
class MetricNames {
 public:
  /// Adds those that are new.
  void add(const RunSummary& summary);
  void keep_if(bool (*is_kept)(const std::string& name));
  const std::vector<std::string>& all() const { return names_; }
  std::optional<std::size_t> find(std::string_view name) const;
  /// Throws InputError, naming `place`, if there is no such metric.
  std::size_t index_of(const std::string& name, const std::string& place) const;
  std::vector<double> values_in(const RunSummary& summary) const;

 private:
  std::vector<std::string> names_;
  std::map<std::string, std::size_t, std::less<>> indices_;
};

/// `NAME` and `METRIC` of `NAME.METRIC`.
std::string owner_of(const std::string& metric);
std::string measure_of(const std::string& metric);
bool more_is_better(const std::string& metric);

/// One scenario under changing settings. Any number of threads may use it at once.
class Variants {
 public:
  /// The most recently used `terrains_kept` terrains stay loaded.
  Variants(Document document, bool with_bounds, std::size_t terrains_kept = 8);

  /// Both throw InputError.
  Scenario scenario(const Settings& settings) const;
  std::shared_ptr<const Terrain> terrain(const Settings& settings, const Scenario& scenario) const;

  struct Preview {
    RunLayout layout;
    RunSummary summary;  ///< For the names of its metrics.
    double duration_s;
  };
  /// Builds a run and takes one step of it. Throws InputError.
  Preview preview(const Settings& settings) const;

  /// Settings that the scenario refuses give the status `error`.
  RunRecord fly(const Settings& settings, std::uint64_t seed, const MetricNames& metrics,
                std::span<RunObserver* const> observers = {}) const;

 private:
  using LoadedTerrain = std::pair<std::string, std::shared_future<std::shared_ptr<const Terrain>>>;

  Document document_;
  bool with_bounds_;
  std::size_t terrains_kept_;
  mutable std::mutex mutex_;
  mutable std::list<LoadedTerrain> terrains_;
};

}  // namespace lobula::study
