// What the methods share, against closed forms and brute force.

#include "lobula/estimators/aiding/gyro_history.hpp"
#include "lobula/estimators/aiding/range_model.hpp"
#include "lobula/estimators/aiding/range_track.hpp"
#include "support/checks.hpp"

namespace lobula::aiding {
namespace {

const Sensor kGyro{"imu", "imu", {{0, 0, 0}, body_from_camera(0.3, 1, 2)},
                   100,   0,     ImuSensor{.gyro_sigma_radps = 0.1}};

/// One second of a rate about z that grows as 2 t, of which half is remembered.
GyroHistory spin_up(double interval_s) {
  GyroHistory history(kGyro, 0.5);
  for (int tick = 0; tick <= 100; ++tick) {
    const double time_s = 0.01 * tick;
    const Vector3d rate_radps(0, 0, 2 * time_s - interval_s);
    history.add(time_s,
                {Vector3d::Zero(), kGyro.mount.body_from_sensor.transpose() * rate_radps, interval_s});
  }
  return history;
}

TEST(GyroHistory, AveragesOverTheExactInterval) {
  const GyroHistory instants = spin_up(0);
  EXPECT_NEAR(instants.mean_rate(0.937, 0.054)->radps.z(), 2 * 0.91, 1e-12);
  EXPECT_NEAR(instants.mean_rate(0.937, 0)->radps.z(), 2 * 0.937, 1e-12);
  const MeanRate of_means = *spin_up(0.01).mean_rate(0.9, 0.04);
  EXPECT_NEAR(of_means.radps.z(), 2 * 0.88, 1e-12);
  EXPECT_NEAR(of_means.variance, square(0.1) / 4, 1e-12);
}

TEST(GyroHistory, HoldsTheLastRateAndForgetsTheOldest) {
  GyroHistory history = spin_up(0);
  EXPECT_NEAR(history.mean_rate(1.1, 0.2)->radps.z(), (1.9 + 2) / 2, 1e-12);
  EXPECT_NEAR(history.mean_rate(1.5, 0.1)->radps.z(), 2, 1e-12);
  EXPECT_FALSE(history.mean_rate(0.6, 0.2));
  EXPECT_NEAR(history.gap_s(1.3), 0.3, 1e-12);
  EXPECT_FALSE(history.add(1, {Vector3d::Zero(), Vector3d::Zero()}));
  EXPECT_FALSE(history.add(2, {Vector3d::Zero(), Vector3d::Constant(kNan)}));
  EXPECT_NEAR(history.before_newest(3).end_s, 0.97, 1e-12);
}

TEST(GyroHistory, IntegratesTheTurn) {
  const GyroHistory history = spin_up(0);
  const Quaterniond turn = history.gyro_from_body(0.613, 0).conjugate() * history.gyro_from_body(0.988, 0);
  EXPECT_LT((rotation_vector(turn) - Vector3d(0, 0, square(0.988) - square(0.613))).norm(), 1e-12);
}

TEST(RangeModel, TheNearestGroundInTheConeAnswers) {
  const Vector3d normal = Vector3d(0.1, -0.2, 1).normalized();
  for (const double beam_rad : {0.0, 0.3, 1.5}) {
    const Mount mount{{0.1, 0.2, -0.1}, body_from_camera(1, 0.5, 0)};
    const double sensor_clearance_m = 2 + normal.dot(mount.position_m);
    double nearest_m = kInfinity;
    for (int ring = 0; ring <= 100; ++ring) {
      for (int spoke = 0; spoke < 360; ++spoke) {
        const Vector3d ray =
            mount.body_from_sensor * body_from_camera(radians(spoke), kPi - beam_rad * ring / 200, 0).col(2);
        nearest_m = std::min(nearest_m, sensor_clearance_m / -normal.dot(ray));
      }
    }
    EXPECT_NEAR(clearance_from_range_m({.beam_rad = beam_rad}, mount, normal, nearest_m), 2, 1e-4);
  }
}

TEST(RangeModel, TheEndsOfTheReachAreNoReadings) {
  const RangeSensor sonar{.min_range_m = 0.3, .max_range_m = 5};
  for (const double range_m : {0.0, 0.3, 5.0, kNan, kInfinity}) EXPECT_FALSE(within_reach(sonar, range_m));
  EXPECT_TRUE(within_reach(sonar, 4.9));
}

/// Which of these readings at 20 Hz are taken.
std::string taken_of(std::initializer_list<double> ranges_m) {
  RangeTrack track({.sigma_m = 0.01}, {.climb_mps = 0.5});
  std::string taken;
  for (const double range_m : ranges_m) {
    taken += track.add({0.05 * static_cast<double>(taken.size()), range_m}) ? 'y' : '-';
  }
  return taken;
}

TEST(SpikeGate, TellsSpikesFromStepsAndDives) {
  EXPECT_EQ(taken_of({2, 2, 5, 2, 0.4, 3.3, 1, 2}), "yy-y---y");
  EXPECT_EQ(taken_of({2, 2, 1.2, 1.21, 1.2, 1.2}), "yy--yy");
  EXPECT_EQ(taken_of({9, 8.5, 8, 7.5, 7, 6.5}), "y--yyy");
  EXPECT_EQ(taken_of({6, 2, 2, 2, 2}), "y--yy") << "the first reading was the spike";
}

}  // namespace
}  // namespace lobula::aiding
