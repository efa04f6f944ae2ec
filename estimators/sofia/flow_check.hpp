#pragma once

#include "lobula/estimators/aiding/lasting_misfit.hpp"
#include "lobula/estimators/core/history.hpp"
#include "lobula/estimators/sofia/sofia.hpp"

namespace lobula::sofia {

/// Compares the chips' flow with what the estimate predicts over level ground. What lasts of the difference
/// is relief, a wrong scale or a faulty chip, and the filter's own covariance allows for none of them.
class FlowCheck {
 public:
  /// The mean of the flow over a short while.
  struct Look {
    double duration_s = 0;
    double divergence_radps = 0;  ///< As the chips measure it, without the filter.
  };

  /// `memory_s` is how late flow can be.
  FlowCheck(const Rig& rig, const std::array<std::optional<std::size_t>, micro::kChips>& chips,
            double memory_s);

  /// A chip's flow at `time_s`, in its image's axes, and the body's rate then.
  void post(std::size_t chip, double time_s, const Vector2d& flow_radps, const Vector3d& rate_radps);
  /// Compares what has been posted with this estimate and the earlier ones. Only a valid estimate can show
  /// relief. Returns a look when one is complete.
  std::optional<Look> review(const Estimate& estimate);
  /// Widens the covariances of an estimate that comes `step_s` after the last, and withholds it if the misfit
  /// alone leaves its scale more uncertain than `most_sigma_fraction`.
  void allow_for_misfit(double step_s, double most_sigma_fraction, Estimate& estimate);
  /// Whether it is more than uneven ground usually gives.
  bool misfit_is_gross() const;
  /// For when the path's own covariance has taken in what was added so far.
  void restart_path() { slip_m_ = 0; }

 private:
  struct Motion {
    Vector3d velocity_mps = Vector3d::Zero();  ///< In body axes, like `up`.
    Vector3d up = Vector3d::UnitZ();
    double height_m = 1;
  };
  struct Reading {
    double time_s = 0;
    Vector2d flow_radps;
    Vector3d rate_radps;
  };
  struct Chip {
    Mount mount;
    Vector3d radial = Vector3d::Zero();      ///< Across its line of sight, outward and up.
    Vector3d tangential = Vector3d::Zero();  ///< Level, to the left of outward.
    std::optional<Reading> posted;
    /// Sums over the look, of velocity over height along those two axes.
    Vector2d measured_radps = Vector2d::Zero();
    Vector2d residual_radps = Vector2d::Zero();
    double count = 0;
  };

  void compare(Chip& chip, const Reading& reading) const;
  std::optional<Look> finish_look(const Estimate& estimate);

  std::array<Chip, micro::kChips> chips_;
  History<Motion> motions_;
  double look_began_s_ = kNan;
  aiding::LastingMisfit misfit_;
  aiding::ReliefMemory memory_;
  double slip_m_ = 0;  ///< How far the misfit may have put the path out.
};

}  // namespace lobula::sofia
