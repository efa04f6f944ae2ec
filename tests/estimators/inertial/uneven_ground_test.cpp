// Flights over ground that is not a plane, from poor guesses, and with sensors that fail.

#include <gtest/gtest.h>

#include "flight.hpp"

namespace lobula::test {
namespace {

double ripples_m(double x_m) { return 0.25 * std::sin(1.1 * x_m) + 0.08 * std::sin(3.7 * x_m + 1); }

/// A camera and an IMU, bouncing along 2 m over ripples.
Flight camera_over_ripples(double duration_s) {
  Flight flight = Flight::reference(duration_s);
  flight.rig.sensors = {flight.rig.sensors[0], flow_camera(0, 0, 20, 0.01)};
  flight.ground_m = ripples_m;
  flight.position_m = [](double t) { return Vector3d(0.8 * t, 0, 2 + 0.3 * std::sin(2 * t)); };
  return flight;
}

TEST(UnevenGround, ACameraFindsScaleAndMapsTheGround) {
  const Outcome outcome = fly(camera_over_ripples(16));
  EXPECT_EQ(outcome.allocations, 0);
  EXPECT_EQ(outcome.share(Status::ok, 3), 1);
  EXPECT_LT(outcome.velocity_rms_mps(5), 0.02);
  EXPECT_LT(outcome.height_rms_fraction(5), 0.02);
  EXPECT_EQ(outcome.wrong_while_valid(), 0);

  double squared_miss_m2 = 0;
  double count = 0;
  for (const GroundCell& cell : outcome.map) {
    if (cell.x_m < 4 || cell.x_m > 13 || std::abs(cell.y_m) > 0.3) continue;
    squared_miss_m2 += square(cell.elevation_m - ripples_m(cell.x_m));
    ++count;
  }
  ASSERT_GT(count, 300);
  EXPECT_LT(std::sqrt(squared_miss_m2 / count), 0.05);
}

TEST(UnevenGround, TheMapGivesTheHeightWhereNoSensorLooksDown) {
  Flight flight = camera_over_ripples(16);
  flight.rig.sensors[1] = flow_camera(0, 35, 20, 0.01);
  const Outcome outcome = fly(flight);
  EXPECT_EQ(outcome.share(Status::ok, 5), 1);
  EXPECT_LT(outcome.height_rms_fraction(6), 0.025);
}

TEST(UnevenGround, RangeAndFlowOfOnePlaceGiveTheSpeedOverAnyShape) {
  Flight flight = camera_over_ripples(20);
  flight.rig.sensors = {flight.rig.sensors[0], flow_chip(0, 0, 0.05), range_sensor(0.01)};
  const Outcome outcome = fly(flight);
  const double level_variance = outcome.mean(5, [](const Estimate& estimate, const TruthState& truth) {
    return (estimate.velocity_body_mps - truth.velocity_body_mps).head<2>().squaredNorm();
  });
  EXPECT_LT(std::sqrt(level_variance), 0.03);
  EXPECT_LT(outcome.height_rms_fraction(5), 0.01);
  EXPECT_LT(outcome.mean(5, velocity_nees), 2);
}

TEST(PoorGuess, TenTimesOffEitherWayIsNeverValidWhileWrong) {
  for (const Flight& flight : {camera_over_ripples(12), Flight::reference(12)}) {
    const Recording recording(flight);
    for (const double factor : {0.1, 10.0}) {
      FlowInertialOptions options;
      options.initial_height_m = factor * flight.truth(0).height_m;
      const Outcome outcome = recording.fly(3, options);
      EXPECT_EQ(outcome.wrong_while_valid(), 0) << options.initial_height_m;
      EXPECT_EQ(outcome.share(Status::ok, 6), 1) << options.initial_height_m;
      EXPECT_LT(outcome.height_rms_fraction(6), 0.08) << options.initial_height_m;
    }
  }
}

TEST(FailedSensor, ASonarThatHearsOnlyNoiseIsLeftOut) {
  Flight flight = Flight::agile(20);
  flight.tamper = [](Sample& sample, FlowField&) {
    auto* range = std::get_if<RangeSample>(&sample.data);
    if (range != nullptr && sample.time_s > 6)
      range->range_m = 0.3 + std::fmod(square(97 * sample.time_s), 1.0);
    return true;
  };
  const Outcome outcome = fly(flight);
  EXPECT_LT(outcome.wrong_while_valid(), 0.01);
  EXPECT_LT(outcome.height_rms_fraction(8), 0.15);
  EXPECT_GT(outcome.share(Status::ok, 8), 0.9);
}

TEST(FailedSensor, ACameraThatFreezesGivesNoMeasurement) {
  Flight flight = camera_over_ripples(12);
  flight.tamper = [](Sample& sample, FlowField& field) {
    if (sample.as<FlowSample>() == nullptr || sample.time_s < 6) return true;
    std::fill(field.x.begin(), field.x.end(), 0.0F);
    std::fill(field.y.begin(), field.y.end(), 0.0F);
    return true;
  };
  const Outcome outcome = fly(flight);
  EXPECT_EQ(outcome.wrong_while_valid(), 0);
  EXPECT_EQ(outcome.share(Status::no_measurement, 7), 1);
}

TEST(WholeBatch, SamplesOfOtherSensorsAreIgnored) {
  EstimatorContext context = Flight::agile(0).context();
  context.rig.sensors.push_back(context.rig.sensors[0]);
  context.allowed_sensors = {0, 1, 3};
  const FlowInertialOptions options;
  const std::unique_ptr<Estimator> given_all = options.make(context);
  const std::unique_ptr<Estimator> given_own = options.make(context);
  FlowField field(1);
  field.quality[0] = 1;
  for (int tick = 0; tick < 100; ++tick) {
    const double time_s = tick * 0.01;
    field.x[0] = 0.3F + 0.01F * static_cast<float>(tick % 7);
    const std::array<Sample, 4> batch{{{3, time_s + 0.001, ImuSample{{5, 0, 3}, {1, 1, 1}}},
                                       {2, time_s, RangeSample{7}},
                                       {0, time_s, ImuSample{{0, 0, 9.81}, Vector3d::Zero()}},
                                       {1, time_s, FlowSample{&field}}}};
    const Estimate* all = given_all->step(batch);
    const Estimate* own = given_own->step(std::span(batch).subspan(2));
    ASSERT_TRUE(all != nullptr && own != nullptr);
    ASSERT_EQ(all->height_m, own->height_m);
    ASSERT_EQ(all->velocity_body_mps, own->velocity_body_mps);
  }
}

}  // namespace
}  // namespace lobula::test
