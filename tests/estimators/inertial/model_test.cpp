// The filter's models against finite differences and textbook algebra.

#include <gtest/gtest.h>

#include "flight.hpp"
#include "lobula/estimators/inertial/flow_model.hpp"
#include "lobula/estimators/inertial/range_model.hpp"
#include "lobula/estimators/inertial/readout.hpp"

namespace lobula::inertial {
namespace {

using Covariance = Eigen::Matrix<double, kSharedStates, kSharedStates>;
using ErrorVector = SharedErrors;
constexpr int kStates = kSharedStates;
constexpr int kProbeSlot = kSharedStates;
const Platform kPlatform{9.81, {0.1, -0.05, 0.02}};
const Vector3d kLeverM(0.2, 0.1, -0.15);

State awkward_state() {
  return {.velocity_mps = {1.5, -0.7, 0.4},
          .height_m = 1.7,
          .slope = {0.2, -0.15},
          .gyro_bias_radps = {0.01, -0.02, 0.03},
          .accel_bias_mps2 = {0.1, 0.2, -0.1},
          .world_from_body = from_roll_pitch_yaw({0.2, -0.25, 2}),
          .position_m = {3, 4, 5},
          .distance_m = 7};
}

Covariance full_covariance() {
  Covariance root;
  for (int entry = 0; entry < root.size(); ++entry) root(entry) = 0.1 * std::sin(entry * entry);
  return root.lazyProduct(root.transpose());
}

/// The inverse of `corrected`.
ErrorVector error_between(const State& from, const State& to) {
  const Quaterniond turn = to.world_from_body * from.world_from_body.conjugate();
  const Vector3d normal = turn.conjugate() * Vector3d(-to.slope.x(), -to.slope.y(), 1);
  ErrorVector error;
  error << turn.conjugate() * to.velocity_mps - from.velocity_mps, to.height_m / normal.z() - from.height_m,
      -normal.head<2>() / normal.z() - from.slope, to.gyro_bias_radps - from.gyro_bias_radps,
      to.accel_bias_mps2 - from.accel_bias_mps2, rotation_vector(turn), to.position_m - from.position_m,
      to.distance_m - from.distance_m, to.map_scale - from.map_scale;
  return error;
}

SharedErrors numeric_gradient(const State& state, const std::function<double(const State&)>& value) {
  constexpr double kStep = 1e-5;
  SharedErrors gradient;
  for (int slot = 0; slot < kStates; ++slot) {
    const ErrorVector step = kStep * ErrorVector::Unit(slot);
    gradient[slot] = (value(corrected(state, step)) - value(corrected(state, -step))) / (2 * kStep);
  }
  return gradient;
}

/// A flight that passes through `state` at time zero, turning at `rate_radps`.
test::Flight flight_through(const State& state, const Vector3d& rate_radps) {
  // The test flights' ground slopes along x only, so turn the world until this one does.
  const Quaterniond turn = from_rotation_vector({0, 0, -std::atan2(state.slope.y(), state.slope.x())});
  const double slope = state.slope.norm();
  test::Flight flight;
  flight.ground_m = [=](double x_m) { return slope * x_m; };
  flight.position_m = [=](double t) -> Vector3d {
    return Vector3d(0, 0, state.height_m) + turn * state.velocity_mps * t;
  };
  flight.roll_pitch_yaw_rad = [=](double t) {
    return roll_pitch_yaw(turn * state.world_from_body * from_rotation_vector(rate_radps * t));
  };
  return flight;
}

Moment moment_at(const State& state) {
  return {.state = state, .rate_radps = Vector3d(0.3, -0.5, 0.4) - state.gyro_bias_radps};
}

Vector2d flow_at(const State& state, Sensor sensor, std::size_t ray) {
  sensor.mount.position_m = kLeverM;
  return test::true_flow_radps(flight_through(state, moment_at(state).rate_radps), sensor, ray, 0);
}

/// The actual ground lies `relief_m` above the actual datum.
FlowMeasurement measure(const Sensor& sensor, const State& believed, State actual, double relief_m = 0) {
  const FlowSensor& model = *sensor.as<FlowSensor>();
  FlowField field(model.rays->count);
  actual.height_m -= relief_m;
  for (std::size_t ray = 0; ray < model.rays->count; ++ray) {
    const Vector2d native = model.rays->ray(ray).sphere_from_native.inverse() * flow_at(actual, sensor, ray);
    field.x[ray] = static_cast<float>(native.x());
    field.y[ray] = static_cast<float>(native.y());
    field.quality[ray] = 0.5;
  }
  Patches patches{.count = 1, .patch = {}};
  patches.patch[0].slot = kProbeSlot;
  std::vector<ground::ElevationMap::Sighting> sightings;
  return measure_flow(model, kLeverM, field, moment_at(believed), patches, {}, sightings);
}

Covariance information_of(const Measurement& measurement) {
  Covariance sum = Covariance::Zero();
  for (int index = 0; index < measurement.count; ++index) {
    const Measurement::Row& row = measurement.rows[index];
    sum += row.gradient.shared * row.gradient.shared.transpose() / row.variance;
  }
  return sum;
}

TEST(InertialMotion, TransitionMatchesFiniteDifferences) {
  const ImuStep step{1e-4, {0.3, -0.5, 0.4}, {1, -2, 9}};
  const Platform centred{.gravity_mps2 = 9.81};
  const State before = awkward_state();
  State after = before;
  advance(after, step, centred);
  Covariance numeric;
  for (int slot = 0; slot < kStates; ++slot) {
    State plus = corrected(before, 1e-4 * ErrorVector::Unit(slot));
    State minus = corrected(before, -1e-4 * ErrorVector::Unit(slot));
    advance(plus, step, centred);
    advance(minus, step, centred);
    numeric.col(slot) = (error_between(after, plus) - error_between(after, minus)) / 2e-4;
  }

  const ErrorMap map = transition(before, step.duration_s, 9.81);
  // One further state, which stays as it is, repeats the first error.
  const Covariance prior = full_covariance();
  Eigen::MatrixXd covariance(kStates + 1, kStates + 1);
  covariance << prior, prior.col(0), prior.row(0), prior(0, 0);
  const Covariance half = numeric.lazyProduct(prior);
  const Covariance expected = half.lazyProduct(numeric.transpose());
  const double change = (expected - prior).norm();
  map.transform(covariance);
  EXPECT_LT((covariance.topLeftCorner<kStates, kStates>() - expected).norm(), 1e-3 * change);
  EXPECT_LT((covariance.col(kStates).head<kStates>() - half.col(0)).norm(), 1e-3 * change);
  EXPECT_EQ(covariance.col(kStates), covariance.row(kStates).transpose());

  for (int slot = 0; slot < kStates; ++slot) {
    Measurement one;
    one.add_row(Gradient::of(slot), 0, 1);
    map.pull_back(one);
    EXPECT_LT((one.rows[0].gradient.shared - numeric.row(slot).transpose()).norm(), 2e-3 * step.duration_s)
        << slot;
  }
}

TEST(InertialMotion, GyroNoiseActsLikeABriefBias) {
  const State state = awkward_state();
  Covariance expected = Covariance::Zero();
  for (int axis = 0; axis < 3; ++axis) {
    State turned = state;
    turned.world_from_body *= from_rotation_vector(1e-6 * Vector3d::Unit(axis));
    const ErrorVector effect = error_between(state, turned) / 1e-6;
    expected += effect * effect.transpose();
  }
  Eigen::MatrixXd covariance = Covariance::Zero();
  add_diffusion(covariance, state, {.attitude = 0.5}, 2);
  EXPECT_LT((covariance - expected).norm(), 1e-4);
}

TEST(InertialFlowModel, CarriesTheInformationOfEveryRay) {
  const State state = awkward_state();
  for (const Sensor& sensor : {test::flow_chip(40, 20, 0.1), test::flow_camera(40, 10, 3, 0.1)}) {
    const FlowSensor& model = *sensor.as<FlowSensor>();
    Covariance expected = Covariance::Zero();
    for (std::size_t ray = 0; ray < model.rays->count; ++ray) {
      for (const int axis : {0, 1}) {
        const SharedErrors gradient =
            numeric_gradient(state, [&](const State& at) { return flow_at(at, sensor, ray)[axis]; });
        expected += gradient * gradient.transpose() / square(0.1);
      }
    }
    const Measurement nominal = expect_flow(model, kLeverM, moment_at(state), 0);
    EXPECT_LT((information_of(nominal) - expected).norm(), 1e-4 * expected.norm());
    if (model.rays->count > 1) continue;
    // At a quality of a half the noise doubles.
    const Measurement measured = measure(sensor, state, state).measurement;
    EXPECT_LT((4 * information_of(measured) - expected).norm(), 1e-4 * expected.norm());
  }
}

TEST(InertialFlowModel, ResidualsAreTheGradientsTimesTheError) {
  const State believed = awkward_state();
  Eigen::Matrix<double, kStates + 1, 1> error;
  for (int slot = 0; slot <= kStates; ++slot) error[slot] = 1e-3 * std::cos(3 * slot);
  // The last of these looks up, at nothing.
  for (const Sensor& sensor :
       {test::flow_chip(40, 20, 0.1), test::flow_camera(40, 10, 5, 0.1), test::flow_chip(0, 170, 0.1)}) {
    const Measurement measurement =
        measure(sensor, believed, corrected(believed, error.head<kStates>()), error[kProbeSlot]).measurement;
    ASSERT_GT(measurement.count, 0);
    for (int index = 0; index < measurement.count; ++index) {
      const Measurement::Row& row = measurement.rows[index];
      EXPECT_NEAR(row.residual, row.gradient.dot(error.data()), 2e-5 * row.gradient.shared.norm());
    }
  }
}

TEST(InertialFlowModel, TheRowsAcrossHoldOverAnyGround) {
  const State state = awkward_state();
  const FlowMeasurement flow = measure(test::flow_camera(40, 10, 5, 0.1), state, state, 0.5);
  ASSERT_EQ(flow.patch_rows(), 1);
  ASSERT_GE(flow.across_rows, 5);
  for (int row = 0; row < flow.across_rows; ++row) EXPECT_NEAR(flow.measurement.rows[row].residual, 0, 1e-4);
  EXPECT_GT(flow.measurement.rows[flow.across_rows].residual, 0.2);
}

TEST(InertialRangeModel, GradientMatchesFiniteDifferences) {
  const Mount mount{kLeverM, body_from_camera(1, 0.3, 0)};
  for (const double beam_rad : {0.0, 0.2, 2.5}) {
    const auto ray_at = [&](const State& state) {
      return RangeRay::of({.beam_rad = beam_rad}, mount, state).value();
    };
    const auto range_m = [&](const State& state) { return ray_at(state).range_m(state, 0); };
    const State state = awkward_state();
    EXPECT_LT((ray_at(state).gradient(range_m(state)).shared - numeric_gradient(state, range_m)).norm(), 1e-7)
        << beam_rad;
  }
}

TEST(InertialRangeModel, TheNearestGroundInTheBeamAnswers) {
  const State level{.height_m = 2};
  const auto range_m = [&](double tilt_deg, double beam_deg) {
    const Mount mount{.body_from_sensor = body_from_camera(0, radians(tilt_deg), 0)};
    const auto ray = RangeRay::of({.beam_rad = radians(beam_deg)}, mount, level);
    return ray ? ray->range_m(level, 0) : kNan;
  };
  EXPECT_NEAR(range_m(60, 0), 4, 1e-12);
  EXPECT_NEAR(range_m(60, 30), 2 * std::sqrt(2.0), 1e-12);
  EXPECT_NEAR(range_m(10, 30), 2, 1e-12);
  EXPECT_TRUE(std::isnan(range_m(90, 0)));
}

TEST(InertialReadout, HeightGradientMatchesFiniteDifferences) {
  const SharedErrors numeric = numeric_gradient(
      awkward_state(), [](const State& state) { return DatumHeight(state, kPlatform).height_m; });
  EXPECT_LT((DatumHeight(awkward_state(), kPlatform).gradient.shared - numeric).norm(), 1e-7);
}

/// A covariance with three sensors' own states, and three rows that depend on all of the shared ones and one
/// own.
struct KalmanCase {
  static constexpr int kSize = kStates + 3;
  using Square = Eigen::Matrix<double, kSize, kSize>;

  Kalman kalman{kSize};
  Square prior;
  Measurement measurement;
  Eigen::Matrix<double, kSize, 3> gradients = decltype(gradients)::Zero();

  KalmanCase(const Vector3d& residual, const Vector3d& variance) {
    Square root;
    for (int entry = 0; entry < root.size(); ++entry) root(entry) = 0.1 * std::sin(entry * entry);
    kalman.covariance = prior = root.lazyProduct(root.transpose());
    for (int row = 0; row < 3; ++row) {
      Gradient gradient = Gradient::zero();
      for (int slot = 0; slot < kSize; ++slot) {
        if (slot >= kStates && slot != kStates + row) continue;
        gradients(slot, row) = std::sin(square(slot + 5 * row));
        gradient.add(slot, gradients(slot, row));
      }
      measurement.add_row(gradient, residual[row], variance[row]);
    }
  }
};

TEST(InertialKalman, UpdateMatchesTheTextbook) {
  const Vector3d residual(0.3, -0.2, 0.5);
  const Vector3d variance(0.01, 0.2, 0.05);
  KalmanCase given(residual, variance);
  given.measurement.rate_variance = 0.02;
  const Eigen::Matrix<double, KalmanCase::kSize, 1> earlier = decltype(earlier)::Constant(0.01);
  const Matrix3d by_rate = given.gradients.middleRows<3>(kGyroBias);
  const decltype(given.gradients) shared = given.prior.lazyProduct(given.gradients);
  const Matrix3d weight = (given.gradients.transpose().lazyProduct(shared) + Matrix3d(variance.asDiagonal()) +
                           0.02 * by_rate.transpose() * by_rate)
                              .inverse();
  const decltype(given.gradients) gain = shared.lazyProduct(weight);
  const Vector3d left = residual - given.gradients.transpose().lazyProduct(earlier);

  Kalman& kalman = given.kalman;
  EXPECT_NEAR(kalman.variance(given.measurement.rows[1].gradient), given.gradients.col(1).dot(shared.col(1)),
              1e-10);
  kalman.correction = earlier;
  const Innovation innovation = kalman.compare(given.measurement);
  kalman.accept(innovation);
  EXPECT_NEAR(innovation.normalised_square(3), left.dot(weight * left), 1e-10);
  EXPECT_LT((kalman.correction - earlier - gain.lazyProduct(left)).norm(), 1e-10);
  EXPECT_LT((kalman.covariance - given.prior + gain.lazyProduct(shared.transpose())).norm(), 1e-10);
}

TEST(InertialKalman, ARowOutsideItsOwnGateChangesNothing) {
  KalmanCase gated({0.3, 1000, 0.5}, {0.01, 0.2, 0.05});
  gated.measurement.rows[1].gate = 5;
  gated.kalman.accept(gated.kalman.compare(gated.measurement));
  KalmanCase without({0.3, 0, 0.5}, {0.01, 1e30, 0.05});
  without.kalman.accept(without.kalman.compare(without.measurement));
  EXPECT_LT((gated.kalman.correction - without.kalman.correction).norm(), 1e-10);
  EXPECT_LT((gated.kalman.covariance - without.kalman.covariance).norm(), 1e-10);
}

TEST(InertialKalman, RedefiningAnErrorIsALinearMap) {
  KalmanCase given(Vector3d::Zero(), Vector3d::Ones());
  KalmanCase::Square map = KalmanCase::Square::Identity();
  map.row(kProbeSlot) = given.gradients.col(0);
  const KalmanCase::Square half = map.lazyProduct(given.prior);
  KalmanCase::Square expected = half.lazyProduct(map.transpose());
  expected(kProbeSlot, kProbeSlot) += 0.3;
  given.kalman.redefine(kProbeSlot, given.measurement.rows[0].gradient, 0.3);
  EXPECT_LT((given.kalman.covariance - expected).norm(), 1e-10);
}

TEST(InertialHistory, AveragesTheGyroOverExactlyTheInterval) {
  // The rate about z is 10 t, and the vehicle climbs at 2 m/s^2 from rest.
  aiding::GyroHistory history(8);
  State state;
  for (int step = 1; step <= 10; ++step) {
    const ImuSpan span{step * 0.01, {0.01, {0, 0, 0.1 * (step - 0.5)}, {0, 0, 11.81}}, {0, 0, 10}, 1};
    advance(state, span.step, kPlatform);
    history.push(span);
  }
  const Moment mean = recall(history, state, kPlatform, 0.083, 0.036).value();
  EXPECT_NEAR(mean.rate_radps.z(), 0.65, 1e-12);
  EXPECT_NEAR(mean.age_s, 0.035, 1e-12);
  EXPECT_NEAR(mean.rate_variance, (9 + 3 * 100 + 9) / square(36), 1e-12);
  EXPECT_NEAR(mean.state.velocity_mps.z(), 2 * 0.065, 1e-12);
  EXPECT_NEAR(mean.state.height_m, 1 + square(0.065), 1e-12);
  EXPECT_NEAR(rotation_vector(mean.state.world_from_body).z(), 5 * square(0.065), 1e-12);
  EXPECT_NEAR(recall(history, state, kPlatform, 0.042, 0).value().rate_radps.z(), 0.42, 1e-12);
  EXPECT_FALSE(recall(history, state, kPlatform, 0.05, 0.04));
}

}  // namespace
}  // namespace lobula::inertial
