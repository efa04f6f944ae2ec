#pragma once

#include <functional>
#include <span>

#include "lobula/tools/run/checked_bound.hpp"
#include "lobula/tools/run/scorecard.hpp"
#include "lobula/tools/run/truth_history.hpp"
#include "lobula/tools/scenario/scenario.hpp"

namespace lobula {

struct RunOptions {
  std::vector<std::string> sources;        ///< As `--source` takes them; none, or `sim`, to simulate.
  std::shared_ptr<const Terrain> terrain;  ///< The scenario's terrain, if it is loaded already.
  bool with_bounds = true;                 ///< Whether to add `height_bound_m` and its like to the metrics.
  std::string target{};                    ///< As `--target` takes it; empty to estimate on this computer.
  bool real_time = false;                  ///< Whether a simulated second takes a second.
  /// Is told at once what cannot wait for the summary, such as a sensor that has stalled. May be empty.
  std::function<void(const std::string&)> notify{};

  bool simulates() const { return sources.empty() || (sources.size() == 1 && sources[0] == "sim"); }
};

/// One flight, from its source through the estimators to their scores.
class Run {
 public:
  /// Builds everything, so that bad input is refused before any output is made. Throws InputError.
  explicit Run(const Scenario& scenario, const RunOptions& options = {});

  /// Call it once. `keep_going` is asked after each batch, with the share that is done; false interrupts.
  RunSummary execute(std::span<RunObserver* const> observers = {},
                     const std::function<bool(double)>& keep_going = {});

  const RunLayout& layout() const { return layout_; }
  /// Empty unless a flight log feeds the run.
  const LogOrigins& log_origins() const { return log_origins_; }
  std::vector<std::string> source_warnings() const { return source_->report().warnings; }
  /// Null for a recorded flight.
  const Terrain* terrain() const { return terrain_.get(); }
  const Trajectory* trajectory() const { return trajectory_.get(); }

 private:
  struct Stage {
    std::unique_ptr<Estimator> estimator;
    std::optional<CheckedBound> bound;
    Scorecard scorecard;
    std::vector<bool> takes_sensor;
  };
  struct GroundCount {
    std::size_t frames = 0;
    std::size_t frames_on_ground = 0;
  };

  void open_source(const Scenario& scenario, const RunOptions& options);
  void add_stage(const Scenario& scenario, std::size_t index, bool with_bound);
  /// Fills `inputs_` with the batch's samples and truth aids that are this estimator's.
  void gather_inputs(const Stage& stage, const Batch& batch, const TruthHistory& history);
  void count_ground(const Batch& batch);
  void hand_out_local_maps(std::span<RunObserver* const> observers) const;
  RunSummary summarise(double end_time_s) const;

  RunLayout layout_;
  std::uint64_t seed_;
  std::shared_ptr<const Terrain> terrain_;
  std::shared_ptr<const Trajectory> trajectory_;
  std::unique_ptr<Source> source_;
  LogOrigins log_origins_;
  std::optional<std::size_t> controller_;
  std::vector<Stage> stages_;
  std::vector<Sample> inputs_;
  std::vector<GroundCount> ground_counts_;
};

}  // namespace lobula
