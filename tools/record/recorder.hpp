#pragma once

#include <memory>
#include <string>

#include "lobula/tools/run/run_types.hpp"

namespace lobula {

class Terrain;

/// Writes run.h5 as the run goes, in memory that does not grow with its length.
///
/// Any call throws std::runtime_error if the disk is full. The file then keeps what was written before, as it
/// does if the recorder is destroyed without `finish`.
class Recorder : public RunObserver {
 public:
  /// Replaces any file at `path`.
  Recorder(const std::string& path, const std::string& resolved_scenario_yaml);
  ~Recorder() override;

  void begin(const RunLayout& layout) override;
  void batch(const Batch& batch) override;
  void estimate(std::size_t estimator, const Estimate& estimate, const TruthState* truth,
                double true_distance_m) override;
  void map_cells(std::size_t estimator, std::span<const GroundCell> cells) override;

  /// After the last batch: stores the elevations around the flight, so that a report needs no terrain file.
  void add_terrain(const Terrain& terrain);
  /// Stores the summary and closes the file. It is the last call.
  void finish(const std::string& summary_json);

 private:
  struct Recording;
  std::unique_ptr<Recording> recording_;
};

}  // namespace lobula
