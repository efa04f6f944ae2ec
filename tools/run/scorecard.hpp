#pragma once

#include <array>
#include <cmath>

#include "lobula/tools/run/consistency.hpp"

namespace lobula {

/// One estimator's errors against truth, summed as the run goes.
class Scorecard {
 public:
  Scorecard(const EstimatorLayout& estimator, bool has_truth);

  /// `scored` is false while the estimator is given time to settle. `truth` is as RunObserver has it.
  void add(const Estimate& estimate, bool scored, const TruthState* truth, double true_distance_m);
  /// The last estimate stands until `end_time_s`.
  EstimatorSummary summary(double end_time_s) const;

 private:
  /// A mean that passes over what is unknown.
  struct Mean {
    double sum = 0;
    double weight = 0;

    void add(double value, double its_weight = 1) {
      if (!std::isfinite(value)) return;
      sum += value;
      weight += its_weight;
    }
    double value() const { return weight > 0 ? sum / weight : kNan; }
    double root() const { return std::sqrt(value()); }
  };
  struct ChannelScore {
    std::string metric;
    std::size_t offset;
    Quantity quantity;
    Mean squared_error;
    double final_error_pct = kNan;
  };

  /// How long estimates stood, each until the next.
  struct TimeShare {
    double since_s = kNan;  ///< NaN while the estimate that stands cannot be judged.
    bool is_wrong = false;
    double judged_s = 0;
    double wrong_s = 0;

    void end_at(double time_s);
  };

  void add_errors(const Estimate& estimate, const TruthState& truth);
  void add_consistency(const Estimate& estimate, const TruthState* truth, double true_distance_m);
  void report_consistency(double end_time_s, EstimatorSummary& summary) const;

  EstimatorLayout estimator_;
  bool has_truth_;
  std::array<std::size_t, kStatusCount> status_counts_{};
  std::array<std::string_view, kStatusCount> reasons_;
  bool diverged_ = false;
  Mean height_m2_;
  Mean height_pct2_;
  Mean velocity_m2ps2_;
  Mean rate_rad2ps2_;
  Mean position_m2_;
  Mean tilt_rad2_;
  Mean heading_rad2_;
  Mean nees_;
  std::array<ConsistencyScore, 7> consistency_;  ///< By quantity, with the attitude as tilt and heading.
  TimeShare time_;
  bool states_no_spread_ = true;
  bool was_valid_ = false;
  double last_distance_m_ = 0;
  /// Forward and back together, as a flight that returns ends at a distance near zero.
  double true_way_m_ = 0;
  double distance_error_pct_ = kNan;
  double position_error_m_ = kNan;
  std::vector<ChannelScore> channels_;
};

}  // namespace lobula
