#pragma once

namespace lobula::aiding {

/// What one look says about the ground's relief. Relief that is a part r of the height changes the flow of
/// travel by that part, so `power` is about r^2 times `signal`.
struct ReliefEvidence {
  double power = 0;            ///< Of the misfit. Noise alone must give zero on average.
  double chance_variance = 0;  ///< Of `power`, from noise alone.
  double signal = 0;           ///< The power of the flow of travel, in the same unit.
  double travel_heights = 0;   ///< Since the last look, over the height.
  double speed_radps = 0;      ///< Over the height, if the signal grows with its square.
};

/// How rough the ground has lately been, for an estimator that takes it for a plane. Ground like that may
/// also lie where no ray looks, or be shaped so as to leave no misfit just now. The memory fades with travel
/// and not with time, since the ground below a hovering vehicle stays.
class ReliefMemory {
 public:
  struct Span {
    double heights = 0;      ///< Of travel.
    double most_relief = 0;  ///< More is not remembered, so that a fault is soon forgotten.
  };
  struct Setup {
    Span near;          ///< A short memory, which answers at once to strong relief.
    Span far;           ///< A long one, which finds faint relief.
    double sigmas = 3;  ///< How far the evidence must stand above chance.
  };

  explicit ReliefMemory(const Setup& setup) : setup_(setup) {}

  void add(const ReliefEvidence& evidence);
  /// The square of the relief as a part of the height. Exactly zero while noise explains the misfit.
  double variance() const { return variance_; }
  /// The same, but with up to `most_relief` that is likely and not proved.
  double suspected_variance(double most_relief) const;

 private:
  struct Sums {
    double power = 0;
    double chance_variance = 0;
    double signal = 0;

    double variance_beyond(double sigmas) const;
  };

  double add_to(Sums& sums, const Span& span, const ReliefEvidence& evidence) const;

  Setup setup_;
  Sums near_;
  Sums far_;
  double variance_ = 0;
};

}  // namespace lobula::aiding
