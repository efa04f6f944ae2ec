#include "scene.hpp"
#include "support/checks.hpp"

namespace lobula::test {
namespace {

using testing::HasSubstr;

const WfiOptions kWfi;
const TwoCameraAltitudeOptions kPaper;
const JointAltitudeOptions kJoint;
const std::array<const EstimatorOptions*, 3> kAll{&kWfi, &kPaper, &kJoint};
const std::array<const EstimatorOptions*, 2> kAltimeters{&kPaper, &kJoint};

void expect_exact(Scene& scene, const EstimatorOptions& options, double tolerance = 1e-4) {
  const Estimate estimate = scene.estimate(options);
  ASSERT_TRUE(estimate.valid()) << estimate.reason;
  EXPECT_NEAR(estimate.height_m, scene.truth.height_m, tolerance);
  EXPECT_LT((estimate.velocity_body_mps - scene.truth.velocity_body_mps).norm(), tolerance);
  EXPECT_LT((estimate.angular_rate_radps - scene.truth.angular_rate_radps).norm(), tolerance);
  EXPECT_GT(estimate.velocity_covariance.determinant(), 0);
  EXPECT_EQ(scene.allocations, 0);
}

void expect_consistent(const Scores& scores) {
  EXPECT_EQ(scores.valid_fraction, 1);
  EXPECT_NEAR(scores.velocity_nees, 0.95, 0.2);
  EXPECT_NEAR(scores.rate_nees, 0.95, 0.2);
  if (!std::isnan(scores.height_nees)) {
    EXPECT_NEAR(scores.height_nees, 0.95, 0.25);
  }
}

TEST(WideField, IsExactWithoutNoiseOnAnyRig) {
  const std::vector<std::vector<Sensor>> rigs{
      paper_cameras(),
      {pinhole({0.2, 0.1, 0.1}, 30, 0), pinhole({-0.1, 0.3, -0.3}, 200, 40), pinhole({0.3, 0, 0.4}, -70, 30)},
      {pinhole({0, 0, 0.1}, 0, 75), pinhole({0, 0.1, -0.3}, 90, 85), pinhole({0.3, 0, 0}, 0, 180)},
      {whole_sphere({0, 0.1, 0}, 500), whole_sphere({0.1, 0, -0.4}, 300)},
      {point_sensor({0, 0, -0.4}, 10, 30), pinhole({0.5, 0, 0.1}, 0, 45)}};
  for (std::size_t index = 0; index < rigs.size(); ++index) {
    SCOPED_TRACE(index);
    Scene scene(rigs[index]);
    on_every_vector_target([&] {
      for (const EstimatorOptions* options : kAll) expect_exact(scene, *options, 3e-4);
    });
  }
}

TEST(WideField, IsExactAtEveryDegreeAndWithDropouts) {
  Scene scene(paper_cameras());
  for (int degree = 1; degree <= 4; ++degree) {
    WfiOptions options;
    options.degree = degree;
    expect_exact(scene, options, 1e-5);
  }
  scene.dropout_fraction = 0.4;
  for (const EstimatorOptions* options : kAll) expect_exact(scene, *options);
  scene.dropout_fraction = 1;
  for (const EstimatorOptions* options : kAll)
    EXPECT_EQ(scene.estimate(*options).status, Status::no_measurement);
}

TEST(WideField, PointSensorsServeOnceThereAreEnough) {
  std::vector<Sensor> sensors;
  sensors.reserve(6);
  for (int index = 0; index < 6; ++index) {
    sensors.push_back(point_sensor({0, 0, index % 2 * 0.4}, 60 * index, 20 + 7 * index));
  }
  Scene six(sensors);
  expect_exact(six, kWfi);
  expect_exact(six, kJoint);
  sensors.resize(2);
  Scene two(sensors);
  for (const EstimatorOptions* options : kAll)
    EXPECT_THAT(two.estimate(*options).reason, HasSubstr("too few rays"));
}

TEST(WideField, ReproducesThePapersTwoCases) {
  Scene diagonal(paper_cameras(79, 59), level_flight({0.2, 0.2, 0}));
  Scene forward(paper_cameras(79, 59), level_flight({0.2, 0, 0}));
  diagonal.set_noise(kPaperSigma);
  forward.set_noise(kPaperSigma);
  EXPECT_NEAR(diagonal.bound(kJoint).height_m, 0.0132, 0.0002);
  EXPECT_NEAR(forward.bound(kJoint).height_m, 0.0113, 0.0002);

  const Scores first(diagonal, kPaper, 100);
  EXPECT_LT(first.channels_m[0], 0.035);
  EXPECT_LT(first.channels_m[1], 0.065);
  const Scores second(forward, kPaper, 100);
  EXPECT_LT(second.channels_m[0], 0.025);
  EXPECT_GT(second.channels_m[1], 0.5);
  EXPECT_DOUBLE_EQ(second.height_m, second.channels_m[0]) << "the rule must drop the elevation component";
  EXPECT_EQ(second.valid_fraction, 1);

  forward.outlier_fraction = 0.2;  // Now the rule keeps it, and the result must be withheld.
  EXPECT_LT(Scores(forward, kPaper, 50).valid_fraction, 0.05);
}

TEST(WideField, CovariancesAreConsistent) {
  for (const double dropout_fraction : {0.0, 0.3}) {
    Scene scene(paper_cameras(32, 24));
    scene.set_noise(0.03, 0.01);
    scene.dropout_fraction = dropout_fraction;
    for (const EstimatorOptions* options : kAll) expect_consistent(Scores(scene, *options, 400));
  }
}

TEST(WideField, CovariancesGrowWithRelief) {
  Scene scene(paper_cameras(40, 30));
  scene.set_noise(0.02);
  for (const EstimatorOptions* options : kAll) {
    scene.relief = 0;
    const double flat = scene.estimate(*options).velocity_covariance.trace();
    scene.relief = 0.03;
    EXPECT_GT(scene.estimate(*options).velocity_covariance.trace(), 5 * flat);
  }
}

TEST(Wfi, ComesCloseToItsBound) {
  Scene scene(paper_cameras());
  scene.set_noise(0, 0.02);
  EXPECT_NEAR(Scores(scene, kWfi, 400).velocity_mps / scene.bound(kWfi).velocity_mps, 1, 0.1);
}

TEST(JointAltitude, ReachesTheBoundAndResistsOutliers) {
  Scene scene(paper_cameras(40, 30), level_flight({0.2, 0.2, 0}));
  scene.set_noise(kPaperSigma);
  const Scores clean(scene, kJoint, 500);
  expect_consistent(clean);
  EXPECT_NEAR(clean.height_m / scene.bound(kJoint).height_m, 1, 0.15);
  EXPECT_LT(std::abs(clean.height_bias_m), 0.2 * clean.height_m);

  scene.outlier_fraction = 0.2;
  const Scores spoilt(scene, kJoint, 500);
  expect_consistent(spoilt);
  EXPECT_LT(spoilt.height_m, 1.5 * clean.height_m);
  scene.set_noise(0);
  expect_exact(scene, kJoint);
}

TEST(JointAltitude, FindsTheSlopeIfAsked) {
  Scene scene(paper_cameras(40, 30));
  scene.truth.ground_slope = {0.2, -0.15};
  EXPECT_GT(std::abs(scene.estimate(kJoint).height_m - 1.5), 0.05);
  JointAltitudeOptions options;
  options.estimate_slope = true;
  expect_exact(scene, options);
  EXPECT_THAT(scene.estimate(options).channels,
              testing::ElementsAre(testing::DoubleNear(0.2, 1e-4), testing::DoubleNear(-0.15, 1e-4)));
  scene.set_noise(0.03);
  const Scores scores(scene, options, 300);
  expect_consistent(scores);
  EXPECT_NEAR(scores.height_m / scene.bound(options).height_m, 1, 0.15);
}

TEST(Altitude, IsUnobservableWithItsReason) {
  const std::vector<Sensor> level{pinhole({0, 0, 0}, 0, 45), pinhole({0, 0.5, 0}, 90, 45)};
  const std::vector<Sensor> together{pinhole({0.1, 0, 0.1}, 0, 45), pinhole({0.1, 0, 0.1}, 90, 45)};
  std::vector<std::pair<Scene, std::string>> cases{
      {Scene(paper_cameras(), level_flight({0, 0, 0})), "at rest"},
      {Scene(level, level_flight({0.5, 0.2, 0})), "at one height"},
      {Scene(together), "at one point"}};
  for (auto& [scene, reason] : cases) {
    for (const double sigma_radps : {0.0, 0.02}) {
      scene.set_noise(5 * sigma_radps, sigma_radps);
      for (const EstimatorOptions* options : kAltimeters) {
        const std::unique_ptr<Estimator> estimator = options->make(scene.context);
        for (int frame = 0; frame < 50; ++frame) {
          const Estimate estimate = scene.show(*estimator);
          ASSERT_EQ(estimate.status, Status::unobservable) << reason;
          ASSERT_THAT(estimate.reason, HasSubstr(reason));
          ASSERT_FALSE(estimate.observed.contains(Quantity::height));
          ASSERT_LT((estimate.angular_rate_radps - scene.truth.angular_rate_radps).norm(), 0.3);
        }
        EXPECT_EQ(scene.bound(*options).height_m, kInfinity);
      }
    }
  }
}

TEST(JointAltitude, NeverTakesNoiseAtRestForMotion) {
  // Now and then, the height that the noise suggests does not settle.
  Scene scene(paper_cameras(12, 9), level_flight({0, 0, 0}));
  scene.set_noise(0.1, 0.02);
  const std::unique_ptr<Estimator> estimator = kJoint.make(scene.context);
  for (int frame = 0; frame < 3000; ++frame)
    ASSERT_THAT(scene.show(*estimator).reason, HasSubstr("at rest")) << frame;
}

TEST(Altitude, LevelCamerasGiveItInATurn) {
  Scene scene({pinhole({0, 0, 0}, 0, 45), pinhole({0, 0.5, 0}, 90, 45)}, level_flight({0.5, 0.2, 0}));
  scene.truth.angular_rate_radps = {0.3, 0, 0.5};
  for (const EstimatorOptions* options : kAltimeters) expect_exact(scene, *options);
}

TEST(Altitude, IsWithheldFarAboveTheBaseline) {
  Scene scene(paper_cameras(), level_flight({10, 10, 0}));
  scene.truth.height_m = 100;
  scene.set_noise(kPaperSigma);
  for (const EstimatorOptions* options : kAltimeters)
    EXPECT_EQ(Scores(scene, *options, 100).valid_fraction, 0);
}

TEST(InstantBound, AveragesOverTheScoredFlightWithoutAliasing) {
  Scene scene(paper_cameras(), level_flight({0.2, 0.2, 0}));
  scene.set_noise(0, 0.005);
  const double at_first_speed_m = scene.bound(kJoint).height_m;
  const std::unique_ptr<ErrorBound> bound = kJoint.make_bound(scene.context);
  EXPECT_TRUE(std::isnan(bound->result().height_m));
  // The error is inversely proportional to the speed, which doubles at every other state.
  for (int index = 0; index < 5000; ++index) {
    const double speed_mps = index < 1000 ? 0.01 : 0.2 * (1 + index % 2);
    bound->add(level_flight({speed_mps, speed_mps, 0}), index >= 1000);
  }
  EXPECT_NEAR(bound->result().height_m / at_first_speed_m, std::sqrt((1 + 0.25) / 2), 0.05);
}

}  // namespace
}  // namespace lobula::test
