#include "lobula/sim/simulator.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>

#include "lobula/files/text.hpp"

namespace lobula {
namespace {

/// Events this close together happen in one batch.
constexpr double kSameInstantS = 1e-9;
/// The ground is checked at least this often, however slow the sensors are.
constexpr double kLongestUncheckedS = 0.05;
constexpr double kMaxJitterSigmas = 4;

}  // namespace

TruthState truth_of(const Motion& motion, const Terrain& terrain, double time_s) {
  TruthState truth{time_s, motion.position_m, motion.body.orientation,
                   motion.body.orientation.conjugate() * motion.velocity_mps, motion.body.rate_radps};
  if (const auto ground = terrain.ground_at(motion.position_m)) {
    truth.height_m = motion.position_m.z() - ground->elevation_m;
    truth.ground_slope = ground->slope;
  }
  return truth;
}

Simulator::Simulator(const SimulationOptions& options, const Rig& rig, std::shared_ptr<const Terrain> terrain,
                     std::shared_ptr<const Trajectory> trajectory)
    : terrain_(std::move(terrain)),
      trajectory_(std::move(trajectory)),
      options_(options),
      gravity_mps2_(rig.gravity_mps2) {
  double memory_s = 2 * kLongestUncheckedS;
  for (std::size_t index = 0; index < rig.sensors.size(); ++index) {
    const Sensor& sensor = rig.sensors[index];
    const SensorSettings& settings = options.sensors[index]->settings;
    const RandomStream random = RandomStream(options.seed, "sensors").child(sensor.name);
    const double count =
        std::max(1.0, std::ceil((trajectory_->duration_s() - kSameInstantS) * sensor.rate_hz));
    schedules_.push_back({options.sensors[index]->simulate(sensor, random), settings, random.child("jitter"),
                          static_cast<std::uint64_t>(count), sensor.name});
    longest_boom_m_ = std::max(longest_boom_m_, settings.position_m.norm());
    memory_s =
        std::max(memory_s, settings.latency_s + settings.delay_s + kMaxJitterSigmas * settings.jitter_s +
                               std::min(1 / sensor.rate_hz, 10.0));
  }
  if (options.closed_loop) {
    closed_loop_.emplace(*options.closed_loop, *trajectory_, *terrain_, gravity_mps2_, memory_s,
                         RandomStream(options.seed, "wind"));
  }
  batch_.samples.reserve(rig.sensors.size());
  batch_.true_range_m.resize(rig.sensors.size());
  batch_.true_flow.resize(rig.sensors.size());
}

const Flight& Simulator::flight() const {
  if (closed_loop_) return *closed_loop_;
  return *trajectory_;
}

Outcome Simulator::state_of(const TruthState& truth) const {
  if (std::isnan(truth.height_m)) {
    const auto extent_m = terrain_->extent_m();
    return extent_m && extent_m->contains(truth.position_m.head<2>()) ? Outcome::completed
                                                                      : Outcome::left_map;
  }
  if (truth.height_m <= (closed_loop_ ? options_.closed_loop->vehicle.gear_height_m : 0))
    return Outcome::crashed;
  return buried_sensor(truth) != nullptr ? Outcome::crashed : Outcome::completed;
}

const Simulator::Schedule* Simulator::buried_sensor(const TruthState& truth) const {
  if (truth.height_m > 3 * longest_boom_m_) return nullptr;
  for (const Schedule& schedule : schedules_) {
    if (schedule.settings.position_m.isZero(0)) continue;
    const Vector3d position_m = truth.position_m + truth.world_from_body * schedule.settings.position_m;
    const auto ground = terrain_->ground_at(position_m);
    if (ground && position_m.z() <= ground->elevation_m) return &schedule;
  }
  return nullptr;
}

void Simulator::end_between(double flying_s, double ended_s) {
  const auto truth_at = [&](double time_s) { return truth_of(flight().at(time_s), *terrain_, time_s); };
  for (int halving = 0; halving < 30; ++halving) {
    const double middle_s = (flying_s + ended_s) / 2;
    (state_of(truth_at(middle_s)) == Outcome::completed ? flying_s : ended_s) = middle_s;
  }
  outcome_ = state_of(truth_at(ended_s));
  truth_ = truth_at(flying_s);
  if (outcome_ != Outcome::crashed) return;
  least_clearance_m_ = std::fmin(least_clearance_m_, truth_at(ended_s).height_m <= 0 ? 0 : truth_.height_m);
  if (truth_at(ended_s).height_m > 0) touched_with_ = buried_sensor(truth_at(ended_s));
  const bool intended =
      trajectory_->path().lands() || (closed_loop_ && closed_loop_->guidance().is_landing(ended_s));
  const double limit_mps = closed_loop_ ? options_.closed_loop->control.max_touchdown_mps : kInfinity;
  if (intended && truth_.velocity_body_mps.norm() <= limit_mps) outcome_ = Outcome::landed;
}

bool Simulator::fly_to(double time_s) {
  while (outcome_ == Outcome::completed && (!started_ || truth_.time_s < time_s)) {
    const double from_s = truth_.time_s;
    const double to_s =
        time_s - from_s < kLongestUncheckedS + kSameInstantS ? time_s : from_s + kLongestUncheckedS;
    started_ = true;
    if (closed_loop_) closed_loop_->advance_to(to_s);
    truth_ = truth_of(flight().at(to_s), *terrain_, to_s);
    if (state_of(truth_) != Outcome::completed) {
      end_between(from_s, to_s);
      break;
    }
    least_clearance_m_ = std::fmin(least_clearance_m_, truth_.height_m);
    if (std::isnan(truth_.height_m)) over_holes_s_ += to_s - from_s;
    if (closed_loop_ && to_s >= options_.settle_s) closed_loop_->score(truth_);
  }
  return outcome_ == Outcome::completed;
}

void Simulator::deliver(std::size_t sensor) {
  Schedule& schedule = schedules_[sensor];
  const SensorSettings& settings = schedule.settings;
  const std::uint64_t index = schedule.delivered++;
  Sample& sample = batch_.samples.emplace_back();
  sample.sensor = sensor;
  sample.time_s = schedule.stamp_s(index);
  double instant_s = sample.time_s - settings.delay_s;
  if (settings.jitter_s > 0) {
    instant_s +=
        settings.jitter_s * std::clamp(schedule.jitter.normal(index), -kMaxJitterSigmas, kMaxJitterSigmas);
  }
  schedule.model->measure({*terrain_, options_.scene, flight(), gravity_mps2_}, instant_s, index, sample);
  batch_.true_range_m[sensor] = schedule.model->true_range_m();
  batch_.true_flow[sensor] = schedule.model->true_flow();
  if (settings.fault.is(Fault::Kind::silent, sample.time_s)) batch_.samples.pop_back();
}

const Batch* Simulator::next() {
  // A timestamp is an event even if its sample comes later, so that there is a true state for every sample.
  double time_s = kInfinity;
  for (const Schedule& schedule : schedules_) {
    time_s = std::min({time_s, schedule.stamp_s(schedule.stamped),
                       schedule.stamp_s(schedule.delivered) + schedule.settings.latency_s});
  }
  if (!fly_to(std::min(time_s, trajectory_->duration_s())) || std::isinf(time_s)) return nullptr;

  batch_.time_s = time_s;
  batch_.samples.clear();
  batch_.truth.reset();
  if (time_s < trajectory_->duration_s()) batch_.truth = truth_;
  for (std::size_t sensor = 0; sensor < schedules_.size(); ++sensor) {
    Schedule& schedule = schedules_[sensor];
    batch_.true_range_m[sensor] = nullptr;
    batch_.true_flow[sensor] = nullptr;
    if (schedule.stamp_s(schedule.stamped) <= time_s + kSameInstantS) ++schedule.stamped;
    if (schedule.stamp_s(schedule.delivered) + schedule.settings.latency_s <= time_s + kSameInstantS)
      deliver(sensor);
  }
  return &batch_;
}

void Simulator::feed_back(const Estimate& estimate) {
  if (closed_loop_) closed_loop_->take(estimate);
}

SourceReport Simulator::report() const {
  SourceReport report{
      outcome_, "", {{"least_clearance_m", least_clearance_m_}}, trajectory_->path().warnings()};
  const bool touched = outcome_ == Outcome::landed || outcome_ == Outcome::crashed;
  const double speed_mps = truth_.velocity_body_mps.norm();
  if (closed_loop_) closed_loop_->add_metrics(truth_, report.metrics);
  if (trajectory_->path().lands() ||
      (closed_loop_ && options_.closed_loop->control.mode == ControlOptions::Mode::land)) {
    report.metrics.emplace_back("touchdown_speed_mps", touched ? speed_mps : kNan);
  }
  const std::string place = fmt::format("at t = {:.2f} s, x = {:.2f} m, y = {:.2f} m", truth_.time_s,
                                        truth_.position_m.x(), truth_.position_m.y());
  if (touched) {
    report.detail =
        fmt::format("{} {}, at {:.2f} m/s.", outcome_ == Outcome::landed ? "Touched down" : "Hit the ground",
                    place, speed_mps);
    if (outcome_ == Outcome::crashed && touched_with_ != nullptr) {
      report.detail += fmt::format(
          " The body was {:.2f} m up, but the sensor {} was in the ground: its position_m is {:.3g} m from "
          "the body.",
          truth_.height_m, in_quotes(touched_with_->name), touched_with_->settings.position_m.norm());
    }
  } else if (outcome_ == Outcome::left_map) {
    report.detail = fmt::format("Left the map {}.", place);
  }
  if (over_holes_s_ > 0) {
    report.warnings.push_back(fmt::format(
        "the flight spent {:.2f} s over holes in the map, where there is no true height", over_holes_s_));
  }
  return report;
}

}  // namespace lobula
