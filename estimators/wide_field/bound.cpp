#include "lobula/estimators/wide_field/bound.hpp"

#include <algorithm>
#include <cmath>

#include "lobula/estimators/core/truth.hpp"

namespace lobula::wide_field {
namespace {

struct MeanVariances {
  double height = 0;
  double velocity = 0;
  double count = 0;

  void add(const Vector2d& variances) {
    height += variances[0];
    velocity += variances[1];
    ++count;
  }
};

class InstantBound final : public ErrorBound {
 public:
  InstantBound(const EstimatorContext& context, Unknowns unknowns, double max_height_sigma_fraction)
      : cameras_(cameras_of(context, 1)), unknowns_(unknowns), max_fraction_(max_height_sigma_fraction) {
    kept_.reserve(kMostInstants);
  }

  /// Keeps the states whose place in the golden-ratio sequence is under a falling limit. They are spread
  /// evenly over a flight of any length, and cannot fall into step with an oscillation as every nth state
  /// could.
  void add(const TruthState& truth, bool scored) override {
    if (!scored || !std::isfinite(truth.height_m + truth.velocity_body_mps.sum() +
                                  truth.angular_rate_radps.sum() + truth.world_from_body.w())) {
      return;
    }
    place_ += std::numbers::phi - 1;
    if (place_ >= 1) place_ -= 1;
    if (place_ >= limit_) return;
    kept_.push_back({place_, truth});
    while (kept_.size() == kMostInstants) {
      limit_ *= 0.75;
      std::erase_if(kept_, [&](const Kept& kept) { return kept.place >= limit_; });
    }
  }

  Result result() const override {
    if (kept_.empty()) return {};
    // A slope that is not estimated still sets how far each ray reaches, if the ground has the one slope.
    const bool sloped = unknowns_ == Unknowns::slope || keeps_its_slope();
    MeanVariances all;
    MeanVariances reported;
    for (const Kept& kept : kept_) {
      const Vector2d variances = variances_at(kept.truth, sloped && kept.truth.ground_slope.allFinite());
      all.add(variances);
      if (variances.allFinite() && variances[0] <= square(max_fraction_ * kept.truth.height_m))
        reported.add(variances);
    }
    const MeanVariances& mean = 2 * reported.count > all.count ? reported : all;
    return {unknowns_ == Unknowns::motion ? kNan : std::sqrt(mean.height / mean.count),
            std::sqrt(mean.velocity / mean.count)};
  }

 private:
  static constexpr std::size_t kMostInstants = 32;
  struct Kept {
    double place;
    TruthState truth;
  };

  bool keeps_its_slope() const {
    constexpr double kMostChange = 0.05;
    return std::all_of(kept_.begin(), kept_.end(), [&](const Kept& kept) {
      return (kept.truth.ground_slope - kept_.front().truth.ground_slope).norm() < kMostChange;
    });
  }

  /// Of the height, and of the velocity error's length.
  Vector2d variances_at(const TruthState& truth, bool sloped) const {
    PlaneModel model(cameras_, truth.world_from_body.toRotationMatrix());
    model.set(truth.velocity_body_mps, truth.angular_rate_radps, truth.height_m,
              sloped ? truth.ground_slope : Vector2d(0, 0));
    PlaneModel::Square information = PlaneModel::Square::Zero();
    for (const Camera& camera : cameras_) {
      const FitSums sums = sum_fit(camera.rays, {}, {}, model.settings(camera, unknowns_, 1));
      information += model.information(camera, sums);
    }
    const std::optional<PlaneModel::Square> covariance = covariance_of(information, unknowns_);
    if (!covariance) return {kInfinity, kInfinity};
    const Estimate estimate = model.estimate(*covariance);
    return {estimate.height_variance, estimate.velocity_covariance.trace()};
  }

  std::vector<Camera> cameras_;
  Unknowns unknowns_;
  double max_fraction_;
  std::vector<Kept> kept_;
  double place_ = 0;
  double limit_ = 1;
};

}  // namespace

std::unique_ptr<ErrorBound> make_instant_bound(const EstimatorContext& context, Unknowns unknowns,
                                               double max_height_sigma_fraction) {
  return std::make_unique<InstantBound>(context, unknowns, max_height_sigma_fraction);
}

}  // namespace lobula::wide_field
