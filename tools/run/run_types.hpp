#pragma once

#include <string>
#include <vector>

#include "lobula/estimators/core/estimator.hpp"
#include "lobula/estimators/core/source.hpp"

namespace lobula {

struct EstimatorLayout {
  std::string name;
  std::string type;
  EstimatorPorts ports;
};

/// What run.h5 keeps of a camera.
struct FrameRecording {
  bool exact_flow = false;
  double limit_mb = 0;
};

/// What a run consists of, known before its first sample.
struct RunLayout {
  Rig rig;
  std::vector<EstimatorLayout> estimators;
  std::string source;  ///< `sim`, or the name of the log.
  bool has_truth = false;
  double settle_s = 0;
  std::string controlling_estimator;               ///< Empty in open loop.
  std::vector<FrameRecording> frame_recordings{};  ///< By sensor; needed if the rig has a camera.
};

/// A time in which one quantity was valid, and beyond five sigmas.
struct WrongStretch {
  std::string_view quantity;
  double from_s = 0;
  double to_s = 0;
};

struct EstimatorSummary {
  std::string name;
  std::string type;
  std::vector<std::string> truth_aids;  ///< `height`, `attitude`.
  /// The same names in the same order for every run of one rig; NaN where this run gave no value.
  Metrics metrics;
  /// Of the estimates after settle_s: the commonest status other than ok, and its reason; ok if there is
  /// none.
  Status trouble = Status::ok;
  std::string reason;
  bool diverged = false;
  /// The quantities, as in `nees_QUANTITY`, whose errors are too large for their stated covariance.
  std::vector<std::string> overconfident{};
  std::vector<WrongStretch> longest_wrong{};  ///< For each quantity that has one.
  std::string no_bound{};                     ///< Why its bounds are withheld, if they are.
};

struct RunSummary {
  std::string source;
  std::uint64_t seed = 0;
  double end_time_s = 0;
  SourceReport flight;
  /// By simulated flow sensor: the share of its frames in which most rays hit the ground.
  Metrics ground_in_view;
  std::vector<EstimatorSummary> estimators;
};

/// Follows a run as it goes: the recorder, a progress bar, a study's error envelopes.
class RunObserver {
 public:
  virtual ~RunObserver() = default;
  virtual void begin(const RunLayout& /*layout*/) {}
  virtual void batch(const Batch& /*batch*/) {}
  /// `truth` is null if unknown. It is at the estimate's time and in its frame: in open loop, position and
  /// heading count from the start. `true_distance_m` is the integral of level forward speed, or NaN.
  virtual void estimate(std::size_t /*estimator*/, const Estimate& /*estimate*/, const TruthState* /*truth*/,
                        double /*true_distance_m*/) {}
  /// More of an estimator's map: cells as it finishes them, and at the end of the run those it still holds.
  virtual void map_cells(std::size_t /*estimator*/, std::span<const GroundCell> /*cells*/) {}
};

}  // namespace lobula
