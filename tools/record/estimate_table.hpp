#pragma once

#include "lobula/tools/record/run_file.hpp"

namespace lobula {

/// Writes one estimator's group of run.h5.
class EstimateTable {
 public:
  EstimateTable(const hdf5::Node& estimates, const RunLayout& layout, std::size_t index);
  /// Takes what RunObserver::estimate does, and returns the row's size in bytes.
  std::size_t add(const Estimate& estimate, const TruthState* truth, double true_distance_m);
  /// Returns their size in bytes. They are dropped unless the estimator's ports say that it maps the ground.
  std::size_t add_cells(std::span<const GroundCell> cells);
  void write();

 private:
  std::size_t reason_index(std::string_view reason);

  hdf5::TableWriter table_;
  std::optional<hdf5::TableWriter> map_;
  EstimatorPorts ports_;
  QuantitySet true_quantities_;
  std::vector<std::string> reasons_{""};
  std::vector<double> channels_;
};

}  // namespace lobula
