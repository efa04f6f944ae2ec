#include "flight.hpp"

#include <cmath>
#include <numeric>
#include <random>

#include "support/checks.hpp"

namespace lobula::test {
namespace {

constexpr double kStepS = 1e-3;

Quaterniond attitude_at(const Flight& flight, double time_s) {
  return from_roll_pitch_yaw(flight.roll_pitch_yaw_rad(time_s));
}

Vector3d place_at(const Flight& flight, const Mount& mount, double time_s) {
  return flight.position_m(time_s) + attitude_at(flight, time_s) * mount.position_m;
}

double cast(const Flight& flight, const Vector3d& origin_m, const Vector3d& direction) {
  if (direction.z() > 0.05) return (flight.ceiling_m - origin_m.z()) / direction.z();
  if (direction.z() > -0.05) return kInfinity;
  double range_m = 0;
  for (int pass = 0; pass < 30; ++pass) {
    const double next_m =
        (flight.ground_m(origin_m.x() + range_m * direction.x()) - origin_m.z()) / direction.z();
    if (std::abs(next_m - range_m) < 1e-12) break;
    range_m = next_m;
  }
  return range_m;
}

/// The mean motion of the point that a ray sees in the middle of an interval.
Vector2d mean_flow_radps(const Flight& flight, const Sensor& sensor, std::size_t index, double from_s,
                         double to_s) {
  const RayTable::Ray ray = sensor.as<FlowSensor>()->rays->ray(index);
  const double middle_s = (from_s + to_s) / 2;
  const Vector3d origin_m = place_at(flight, sensor.mount, middle_s);
  const Vector3d direction = attitude_at(flight, middle_s) * ray.bearing;
  const Vector3d point_m = origin_m + std::min(cast(flight, origin_m, direction), 1e9) * direction;
  const auto bearing = [&](double time_s) -> Vector3d {
    return attitude_at(flight, time_s).conjugate() *
           (point_m - place_at(flight, sensor.mount, time_s)).normalized();
  };
  const Vector3d motion = (bearing(to_s) - bearing(from_s)) / (to_s - from_s);
  return {motion.dot(ray.azimuth_axis), motion.dot(ray.polar_axis)};
}

ImuSample true_imu(const Flight& flight, const Mount& mount, double time_s) {
  const Vector3d acceleration_mps2 =
      (place_at(flight, mount, time_s + kStepS) - 2 * place_at(flight, mount, time_s) +
       place_at(flight, mount, time_s - kStepS)) /
      square(kStepS);
  const TruthState truth = flight.truth(time_s);
  const Vector3d force_mps2 =
      truth.world_from_body.conjugate() * (acceleration_mps2 + Vector3d(0, 0, flight.rig.gravity_mps2));
  return {mount.body_from_sensor.transpose() * force_mps2,
          mount.body_from_sensor.transpose() * truth.angular_rate_radps};
}

Sensor flow_sensor(const Lens& lens, double azimuth_deg, double tilt_deg, double sigma_radps,
                   double rate_hz) {
  const Mount mount{.body_from_sensor = body_from_camera(radians(azimuth_deg), radians(tilt_deg), 0)};
  const FlowSensor model{
      .rays = std::make_shared<RayTable>(RayTable::through_lens(lens, mount.body_from_sensor)),
      .lens = lens,
      .sigma_radps = sigma_radps};
  const std::string name =
      "flow_" + std::to_string(std::lround(azimuth_deg)) + "_" + std::to_string(std::lround(tilt_deg));
  return {name, "flow", mount, rate_hz, 0, model};
}

class Noise {
 public:
  explicit Noise(unsigned seed) : engine_(seed) {}
  double scalar(double sigma) { return sigma * normal_(engine_); }
  Vector3d vector(double sigma) { return Vector3d{scalar(sigma), scalar(sigma), scalar(sigma)}; }

 private:
  std::mt19937_64 engine_;
  std::normal_distribution<double> normal_;
};

void fill(FlowField& field, const FlowSensor& sensor, const std::vector<Vector2d>& flow_radps, Noise& noise) {
  for (std::size_t index = 0; index < flow_radps.size(); ++index) {
    const Vector2d error{noise.scalar(sensor.sigma_radps), noise.scalar(sensor.sigma_radps)};
    const Vector2d native =
        sensor.rays->ray(index).sphere_from_native.inverse() * (flow_radps[index] + error);
    field.x[index] = static_cast<float>(native.x());
    field.y[index] = static_cast<float>(native.y());
    field.quality[index] = 1;
  }
}

}  // namespace

Sensor flow_chip(double azimuth_deg, double tilt_deg, double sigma_radps) {
  return flow_sensor({}, azimuth_deg, tilt_deg, sigma_radps, 50);
}

Sensor flow_camera(double azimuth_deg, double tilt_deg, int side, double sigma_radps) {
  const Lens lens =
      Lens::from_field_of_view(Lens::Model::pinhole, side, side, Vector2d::Constant(radians(50)));
  return flow_sensor(lens, azimuth_deg, tilt_deg, sigma_radps, 10);
}

Sensor imu_sensor(const ImuSensor& model, double rate_hz) { return {"imu", "imu", {}, rate_hz, 0, model}; }

Sensor range_sensor(double sigma_m) {
  return {"sonar", "range", {.body_from_sensor = body_from_camera(0, 0, 0)},
          25,      0,       RangeSensor{.sigma_m = sigma_m}};
}

TruthState Flight::truth(double time_s) const {
  const Quaterniond attitude = attitude_at(*this, time_s);
  const Vector3d place_m = position_m(time_s);
  const Quaterniond turn =
      attitude_at(*this, time_s - kStepS).conjugate() * attitude_at(*this, time_s + kStepS);
  return {.time_s = time_s,
          .position_m = place_m,
          .world_from_body = attitude,
          .velocity_body_mps = attitude.conjugate() *
                               (position_m(time_s + kStepS) - position_m(time_s - kStepS)) / (2 * kStepS),
          .angular_rate_radps = rotation_vector(turn) / (2 * kStepS),
          .height_m = place_m.z() - ground_m(place_m.x()),
          .ground_slope = {(ground_m(place_m.x() + 1e-4) - ground_m(place_m.x() - 1e-4)) / 2e-4, 0}};
}

EstimatorContext Flight::context() const {
  EstimatorContext context;
  context.rig = rig;
  context.allowed_sensors.resize(rig.sensors.size());
  std::iota(context.allowed_sensors.begin(), context.allowed_sensors.end(), 0);
  context.start_position_m = position_m(0);
  context.start_heading_rad = roll_pitch_yaw_rad(0).z();
  return context;
}

Flight Flight::reference(double duration_s) {
  Flight flight;
  flight.duration_s = duration_s;
  flight.rig.sensors = {imu_sensor({.accel_sigma_mps2 = 0.1, .accel_bias_sigma_mps2 = 0.03})};
  for (const double azimuth_deg : {0, 180, 90, 270})
    flight.rig.sensors.push_back(flow_chip(azimuth_deg, 30, 0.2));
  flight.position_m = [](double t) {
    return Vector3d(0.45 * t, 0, 0.55 + 0.25 * std::sin(2 * kPi * 0.28 * t));
  };
  return flight;
}

Flight Flight::agile(double duration_s) {
  Flight flight;
  flight.duration_s = duration_s;
  flight.tick_hz = 100;
  flight.rig.sensors = {imu_sensor({.accel_sigma_mps2 = 0.1,
                                    .gyro_sigma_radps = 0.005,
                                    .accel_bias_sigma_mps2 = 0.1,
                                    .gyro_bias_sigma_radps = 0.01},
                                   100),
                        flow_chip(0, 0, 0.1), range_sensor(0.01)};
  flight.position_m = [](double t) {
    return Vector3d(2 * t + std::cos(1.3 * t), 1.5 * std::sin(t + 1), 2 + 0.5 * std::sin(1.7 * t));
  };
  flight.roll_pitch_yaw_rad = [](double t) {
    return Vector3d(0.2 * std::sin(t + 1) + 0.1 * std::sin(7 * t), 0.1 - 0.2 * std::cos(1.3 * t),
                    0.5 + 0.3 * t);
  };
  return flight;
}

double Outcome::channel(const std::string& name, std::size_t step, int component) const {
  std::size_t offset = step * (channel_values.size() / estimates.size());
  for (const Channel& candidate : channels) {
    if (candidate.name == name) return channel_values[offset + component];
    offset += candidate.width;
  }
  throw std::invalid_argument("no channel " + name);
}

double Outcome::mean(double from_s,
                     const std::function<double(const Estimate&, const TruthState&)>& value) const {
  double sum = 0;
  int count = 0;
  for (std::size_t step = 0; step < estimates.size(); ++step) {
    if (estimates[step].time_s < from_s) continue;
    sum += value(estimates[step], truths[step]);
    ++count;
  }
  return sum / count;
}

double Outcome::height_rms_fraction(double from_s) const {
  return std::sqrt(mean(from_s, [](const Estimate& estimate, const TruthState& truth) {
    return square(estimate.height_m / truth.height_m - 1);
  }));
}

double Outcome::velocity_rms_mps(double from_s) const {
  return std::sqrt(mean(from_s, [](const Estimate& estimate, const TruthState& truth) {
    return (estimate.velocity_body_mps - truth.velocity_body_mps).squaredNorm();
  }));
}

double Outcome::share(Status status, double from_s) const {
  return mean(from_s, [&](const Estimate& estimate, const TruthState&) { return estimate.status == status; });
}

double Outcome::wrong_while_valid() const {
  return mean(0, [](const Estimate& estimate, const TruthState& truth) {
    return estimate.valid() &&
           (height_nees(estimate, truth) > 25 || 3 * velocity_nees(estimate, truth) > 31.8);
  });
}

double height_nees(const Estimate& estimate, const TruthState& truth) {
  return square(estimate.height_m - truth.height_m) / estimate.height_variance;
}

double velocity_nees(const Estimate& estimate, const TruthState& truth) {
  const Vector3d error = estimate.velocity_body_mps - truth.velocity_body_mps;
  return error.dot(estimate.velocity_covariance.inverse() * error) / 3;
}

Vector2d true_flow_radps(const Flight& flight, const Sensor& sensor, std::size_t ray, double time_s) {
  return mean_flow_radps(flight, sensor, ray, time_s - kStepS / 10, time_s + kStepS / 10);
}

Recording::Recording(Flight flight)
    : flight_(std::move(flight)), arrivals_(std::lround(flight_.duration_s * flight_.tick_hz)) {
  for (std::size_t tick = 0; tick < arrivals_.size(); ++tick) {
    const double time_s = tick / flight_.tick_hz;
    truths_.push_back(flight_.truth(time_s));
    for (std::size_t index = 0; index < flight_.rig.sensors.size(); ++index) {
      const Sensor& sensor = flight_.rig.sensors[index];
      const std::size_t arrival = tick + std::lround(sensor.latency_s * flight_.tick_hz);
      if (tick % std::lround(flight_.tick_hz / sensor.rate_hz) != 0 || arrival >= arrivals_.size()) continue;
      Reading reading{{index, time_s, RangeSample{}}, {}};
      if (const auto* flow = sensor.as<FlowSensor>()) {
        const double interval_s = flight_.flow_is_mean ? 1 / sensor.rate_hz : 0;
        reading.sample.data = FlowSample{nullptr, interval_s};
        for (std::size_t ray = 0; ray < flow->rays->count; ++ray) {
          reading.flow_radps.push_back(
              interval_s > 0 ? mean_flow_radps(flight_, sensor, ray, time_s - interval_s, time_s)
                             : true_flow_radps(flight_, sensor, ray, time_s));
        }
      } else if (sensor.as<ImuSensor>() != nullptr) {
        reading.sample.data = true_imu(flight_, sensor.mount, time_s);
      } else {
        const Vector3d beam = truths_.back().world_from_body * sensor.mount.body_from_sensor.col(2);
        reading.sample.data = RangeSample{cast(flight_, place_at(flight_, sensor.mount, time_s), beam)};
      }
      arrivals_[arrival].push_back(std::move(reading));
    }
  }
}

Outcome Recording::fly(unsigned seed, const FlowInertialOptions& options) const {
  const std::vector<Sensor>& sensors = flight_.rig.sensors;
  const std::unique_ptr<Estimator> estimator = options.make(flight_.context());
  Noise noise(seed);
  const ImuSensor& imu = *sensors.front().as<ImuSensor>();
  Outcome outcome;
  outcome.channels = estimator->ports().channels;
  outcome.true_accel_bias_mps2 = noise.vector(imu.accel_bias_sigma_mps2);
  outcome.true_gyro_bias_radps = noise.vector(imu.gyro_bias_sigma_radps);
  outcome.estimates.reserve(arrivals_.size());
  outcome.truths.reserve(arrivals_.size());
  std::vector<FlowField> fields;
  fields.reserve(sensors.size());
  for (const Sensor& sensor : sensors) {
    fields.emplace_back(sensor.as<FlowSensor>() != nullptr ? sensor.as<FlowSensor>()->rays->count : 0);
  }

  std::vector<Sample> batch;
  for (const std::vector<Reading>& readings : arrivals_) {
    batch.clear();
    for (const Reading& reading : readings) {
      Sample sample = reading.sample;
      const Sensor& sensor = sensors[sample.sensor];
      if (auto* flow = std::get_if<FlowSample>(&sample.data)) {
        flow->field = &fields[sample.sensor];
        fill(fields[sample.sensor], *sensor.as<FlowSensor>(), reading.flow_radps, noise);
      } else if (auto* inertial = std::get_if<ImuSample>(&sample.data)) {
        inertial->accel_mps2 += outcome.true_accel_bias_mps2 + noise.vector(imu.accel_sigma_mps2);
        inertial->gyro_radps += outcome.true_gyro_bias_radps + noise.vector(imu.gyro_sigma_radps);
      } else {
        std::get<RangeSample>(sample.data).range_m += noise.scalar(sensor.as<RangeSensor>()->sigma_m);
      }
      if (flight_.tamper(sample, fields[sample.sensor])) batch.push_back(sample);
    }
    const Estimate* estimate = nullptr;
    outcome.allocations += allocations_in([&] { estimate = estimator->step(batch); });
    if (estimate == nullptr) continue;

    const TruthState& truth = truths_[std::lround(estimate->time_s * flight_.tick_hz)];
    if (!outcome.truths.empty()) {
      const Vector3d nose = truth.world_from_body * Vector3d::UnitX();
      const Vector3d way_m = truth.position_m - outcome.truths.back().position_m;
      outcome.true_distance_m += way_m.head<2>().dot(nose.head<2>().normalized());
    }
    outcome.estimates.push_back(*estimate);
    outcome.truths.push_back(truth);
    outcome.map.insert(outcome.map.end(), estimate->finished_cells.begin(), estimate->finished_cells.end());
    outcome.channel_values.insert(outcome.channel_values.end(), estimate->channels.begin(),
                                  estimate->channels.end());
  }
  for (const GroundCell& cell : estimator->local_map()) outcome.map.push_back(cell);
  return outcome;
}

}  // namespace lobula::test
