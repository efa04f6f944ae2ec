#include "lobula/tools/run/scorecard.hpp"

#include <random>

#include "lobula/sim/terrain/terrain.hpp"
#include "lobula/tools/run/checked_bound.hpp"
#include "support/checks.hpp"

namespace lobula {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;
using testing::IsNan;

double metric_in(const EstimatorSummary& summary, std::string_view name) {
  for (const auto& [key, value] : summary.metrics) {
    if (key == name) return value;
  }
  ADD_FAILURE() << "there is no " << name;
  return kNan;
}

/// A hover at 2 m, and an estimate of it that is exact until a test spoils it. Every sigma is 0.1.
struct ScoredHover {
  static constexpr QuantitySet kQuantities{Quantity::height, Quantity::velocity, Quantity::position,
                                           Quantity::attitude};
  TruthState truth{0,     Vector3d::Zero(), Quaterniond::Identity(), Vector3d::Zero(), Vector3d::Zero(), 2,
                   {0, 0}};
  Estimate estimate;
  Scorecard card;

  explicit ScoredHover(bool has_truth = true)
      : card({"own", "own", {{}, false, false, kQuantities, {}}}, has_truth) {
    estimate.status = Status::ok;
    estimate.observed = kQuantities;
    estimate.height_m = 2;
    estimate.velocity_body_mps = estimate.position_m = Vector3d::Zero();
    estimate.world_from_body.setIdentity();
    estimate.height_variance = 0.01;
    estimate.velocity_covariance = estimate.position_covariance = estimate.attitude_covariance =
        0.01 * Matrix3d::Identity();
  }
  void add_at(double time_s) {
    estimate.time_s = time_s;
    card.add(estimate, true, &truth, 0);
  }
  double metric(std::string_view name) const { return metric_in(card.summary(10), name); }
};

TEST(Scorecard, WeighsWrongEstimatesByHowLongTheyStood) {
  ScoredHover hover;
  for (int step = 0; step < 100; ++step) hover.add_at(0.01 * step);
  hover.estimate.height_m = 2.51;
  hover.add_at(1);
  hover.estimate.status = Status::degraded;
  hover.add_at(4);
  EXPECT_DOUBLE_EQ(hover.metric("wrong_while_valid_fraction"), 0.3);
  const std::vector<WrongStretch> stretches = hover.card.summary(10).longest_wrong;
  EXPECT_THAT(stretches, ElementsAre(testing::FieldsAre("height", 1, 4)));
}

TEST(Scorecard, FiveSigmasAreEquallyRareForAnyCountOfAxes) {
  // The chi-square distribution's tails in closed form.
  const auto tail = [](int axes, double sigmas) {
    const double bell = std::exp(-square(sigmas) / 2);
    return axes == 2
               ? bell
               : std::erfc(sigmas / std::sqrt(2)) + (axes == 3 ? std::sqrt(2 / kPi) * sigmas * bell : 0);
  };
  for (const int axes : {1, 2, 3}) {
    for (int step = 0; step < 1000; ++step) {
      const double sigmas = 4.9005 + 0.001 * step;
      EXPECT_EQ(normalise({sigmas, 0, 0}, Matrix3d::Identity(), axes).is_wrong(),
                tail(axes, sigmas) < tail(1, 5));
    }
  }
}

TEST(Scorecard, ASingularCovarianceIsJudgedWhereItHasVariance) {
  const Vector3d along = Vector3d(1, 2, 2) / 3;
  const Matrix3d covariance = 0.04 * along * along.transpose();
  const NormalisedError inside = normalise(0.6 * along, covariance, 3);
  EXPECT_EQ(inside.degrees_of_freedom, 1);
  EXPECT_NEAR(inside.sigmas.norm(), 3, 1e-9);
  EXPECT_FALSE(inside.is_wrong());
  EXPECT_TRUE(normalise({0, 0.01, -0.01}, covariance, 3).is_wrong());

  ScoredHover hover;
  hover.estimate.position_covariance.setZero();
  hover.add_at(0);
  hover.estimate.position_covariance.setIdentity();
  hover.estimate.position_m = {1, 1, 2};
  hover.add_at(1);
  EXPECT_DOUBLE_EQ(hover.metric("nees_position"), 2);
  EXPECT_EQ(hover.metric("wrong_while_valid_fraction"), 0);
}

TEST(Scorecard, WhatTruthLacksIsLeftOut) {
  ScoredHover hover;
  hover.truth.height_m = hover.truth.velocity_body_mps.z() = hover.truth.world_from_body.w() = kNan;
  hover.estimate.velocity_body_mps = {0.6, 0, 50};
  hover.add_at(0);
  hover.truth = {};
  hover.add_at(2);
  EXPECT_THAT(hover.metric("nees_height"), IsNan());
  EXPECT_THAT(hover.metric("nees_tilt"), IsNan());
  EXPECT_NEAR(hover.metric("nees_velocity"), 18, 1e-9);
  EXPECT_EQ(hover.metric("wrong_while_valid_fraction"), 1);
}

TEST(Scorecard, AWrongHeadingIsNoTilt) {
  ScoredHover hover;
  hover.estimate.attitude_covariance(1, 1) = 1e-8;
  hover.estimate.world_from_body =
      Eigen::AngleAxisd(0.2, Vector3d::UnitX()) * Eigen::AngleAxisd(2, Vector3d::UnitZ());
  hover.add_at(0);
  EXPECT_NEAR(hover.metric("nees_tilt"), 2, 1e-6);
  EXPECT_NEAR(hover.metric("nees_heading"), 400, 1e-6);
  EXPECT_THAT(hover.card.summary(10).overconfident, ElementsAre("heading"));
}

TEST(Scorecard, NoSpreadGivesNoScoreButAClaimedNanIsWrong) {
  ScoredHover hover;
  hover.estimate.observed = {Quantity::height};
  hover.estimate.height_variance = kNan;
  hover.add_at(0);
  EXPECT_THAT(hover.metric("wrong_while_valid_fraction"), IsNan());
  hover.estimate.height_m = kNan;
  hover.add_at(5);
  EXPECT_EQ(hover.metric("wrong_while_valid_fraction"), 0.5);
}

TEST(Scorecard, AnAbsurdValueHasDiverged) {
  const auto diverges = [](double speed_mps, bool has_truth) {
    ScoredHover hover(has_truth);
    hover.estimate.velocity_body_mps.x() = speed_mps;
    hover.card.add(hover.estimate, true, has_truth ? &hover.truth : nullptr, 0);
    return hover.card.summary(1).diverged;
  };
  EXPECT_TRUE(diverges(1e8, false));
  EXPECT_FALSE(diverges(1700, false));  // A low lunar orbit.
  EXPECT_TRUE(diverges(1700, true));
  EXPECT_FALSE(diverges(20, true));
}

/// Of 1,000 runs of 500 errors each, with this correlation from one to the next and this NEES.
int runs_flagged(double correlation, double nees, int axes) {
  std::mt19937_64 random(1);  // NOLINT(bugprone-random-generator-seed)
  std::normal_distribution<double> normal(0, std::sqrt(nees));
  const auto draw = [&] { return Vector3d{normal(random), normal(random), normal(random)}; };
  int flagged = 0;
  for (int run = 0; run < 1000; ++run) {
    ConsistencyScore score;
    Vector3d error = draw();
    for (int step = 0; step < 500; ++step) {
      error = correlation * error + std::sqrt(1 - square(correlation)) * draw();
      const NormalisedError normalised = normalise(error, Matrix3d::Identity(), axes);
      score.add(step, normalised, normalised.is_wrong());
    }
    flagged += score.is_overconfident() ? 1 : 0;
  }
  return flagged;
}

TEST(Overconfidence, IsRarelyFoundInHonestErrorsHoweverSlow) {
  for (const double correlation : {0.0, 0.9, 0.99, 0.999, 1.0}) {
    for (const int axes : {1, 3}) EXPECT_LE(runs_flagged(correlation, 1, axes), 3) << correlation;
  }
}

TEST(Overconfidence, IsFoundOnceThereAreDrawsEnough) {
  EXPECT_GT(runs_flagged(0, 2.6, 1), 980);
  EXPECT_GT(runs_flagged(0.9, 4, 1), 900);
  EXPECT_GT(runs_flagged(1, 50, 3), 850);
}

TEST(Overconfidence, OnceProvenNamesTheLesserFaultsToo) {
  const auto flagged = [](double speed_mps) {
    ScoredHover hover;
    hover.estimate.height_m = 2.28;
    hover.estimate.velocity_body_mps.x() = speed_mps;
    for (int step = 0; step < 100; ++step) hover.add_at(0.1 * step);
    return hover.card.summary(10).overconfident;
  };
  EXPECT_THAT(flagged(0), IsEmpty());
  EXPECT_THAT(flagged(1), ElementsAre("height", "velocity"));
}

/// Why a given bound on the height is withheld from a hover whose error is 0.01 m.
std::string objection_to_bound(double bound_m, double stated_sigma_m) {
  struct Given final : ErrorBound {
    Result given;
    explicit Given(double height_m) : given{height_m, 0} {}
    void add(const TruthState& /*truth*/, bool /*scored*/) override {}
    Result result() const override { return given; }
  };
  const std::shared_ptr<const Terrain> flat = terrain_types().front().make_default()->make();
  ScoredHover hover;
  hover.truth.position_m.z() = 2;
  hover.estimate.height_m = 2.01;
  hover.estimate.height_variance = square(stated_sigma_m);
  hover.add_at(0);
  CheckedBound bound(std::make_unique<Given>(bound_m), *flat, true);
  bound.add(hover.truth, &hover.estimate, 0);
  EstimatorSummary summary = hover.card.summary(1);
  bound.report(summary);
  EXPECT_EQ(std::isnan(metric_in(summary, "height_bound_m")), !summary.no_bound.empty());
  return summary.no_bound;
}

TEST(CheckedBound, SurvivesALuckyRunButNotABetterEstimatorOrItsOwnSize) {
  EXPECT_THAT(objection_to_bound(0.1, 0.1), IsEmpty());
  EXPECT_THAT(objection_to_bound(0.1, 0.01), HasSubstr("leaves out"));
  EXPECT_THAT(objection_to_bound(1, 1), HasSubstr("weakly observed"));
}

}  // namespace
}  // namespace lobula
