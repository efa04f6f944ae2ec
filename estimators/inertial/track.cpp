#include "lobula/estimators/inertial/track.hpp"

#include <algorithm>
#include <cmath>

#include "lobula/estimators/inertial/readout.hpp"

namespace lobula::inertial {
namespace {

/// Until the IMU speaks, the working guess is level and at rest.
const ImuSpan kAtRest{.step = {.accel_mps2 = Vector3d::UnitZ()}};

/// The range sensors have the first probes, and the flow sensors share the rest.
std::vector<FlowAid> flow_aids(const Rig& rig, const SensorChoice& choice, double gate_sigmas) {
  constexpr int kFlowProbes = 40;  // The cost of a frame grows with the cube of their number.
  const auto is_field = [&](std::size_t index) {
    return rig.sensors[index].as<FlowSensor>()->rays->count > 1;
  };
  const auto fields = static_cast<int>(std::count_if(choice.flow.begin(), choice.flow.end(), is_field));
  std::vector<FlowAid> aids;
  aids.reserve(choice.flow.size());
  auto probe = static_cast<int>(choice.range.size());
  for (const std::size_t index : choice.flow) {
    aids.emplace_back(rig.sensors[index], rig.sensors[choice.imu], gate_sigmas, probe,
                      std::max(kFlowProbes / std::max(fields, 1), 2));
    probe += aids.back().probe_count();
  }
  return aids;
}

FilterSetup setup_for(const Rig& rig, const SensorChoice& choice, const FlowInertialOptions& options,
                      const std::vector<FlowAid>& flows) {
  const Sensor& imu = rig.sensors[choice.imu];
  FilterSetup setup{.platform = {rig.gravity_mps2, imu.mount.position_m},
                    .imu = with_noise_floor(*imu.as<ImuSensor>()),
                    .flow_lever_m = -imu.mount.position_m,
                    .slope_sigma = std::tan(options.slope_sigma_rad)};
  for (const std::size_t index : choice.flow) {
    setup.flow_lever_m += rig.sensors[index].mount.position_m / choice.flow.size();
  }
  for (const FlowAid& flow : flows) setup.probes += flow.probe_count();
  setup.has_range = !choice.range.empty();
  setup.flow_shows_climb = setup.probes > 1;
  setup.probes += static_cast<int>(choice.range.size());
  double history_s = 0;
  for (const Sensor& sensor : rig.sensors) history_s = std::max(history_s, aiding::timeout_s(sensor, 0.5));
  setup.history_spans =
      64 + static_cast<std::size_t>(std::min(2 * history_s * aiding::nominal_rate_hz(imu), 1e5));
  return setup;
}

}  // namespace

Track::Track(const FlowInertialOptions& options, const EstimatorContext& context, const SensorChoice& choice,
             double height_m)
    : start_{height_m, context.start_position_m, context.start_heading_rad},
      flows_(flow_aids(context.rig, choice, options.gate_sigmas)),
      aid_of_sensor_(context.rig.sensors.size()),
      filter_(setup_for(context.rig, choice, options, flows_)),
      imu_(context.rig.sensors[choice.imu]) {
  const std::vector<Sensor>& sensors = context.rig.sensors;
  for (std::size_t aid = 0; aid < flows_.size(); ++aid) aid_of_sensor_[choice.flow[aid]] = aid;
  for (const std::size_t index : choice.range) {
    aid_of_sensor_[index] = ranges_.size();
    ranges_.emplace_back(sensors[index], sensors[choice.imu], options.gate_sigmas,
                         static_cast<int>(ranges_.size()));
  }
  filter_.start(kAtRest, start_);
}

std::vector<Channel> Track::channels(const Rig& rig, const SensorChoice& choice) {
  std::vector<Channel> channels{{"ground_slope", "1", 2},
                                {"ground_roughness", "1"},
                                {"accel_bias_mps2", "m/s^2", 3},
                                {"gyro_bias_radps", "rad/s", 3}};
  const auto add = [&](std::size_t index, const std::string& suffix, const std::string& unit, int width) {
    const std::string& name = rig.sensors[index].name;
    channels.push_back({name + "_innovation_" + suffix, unit, width});
    channels.push_back({name + "_gate_ratio", "1"});
    channels.push_back({name + "_noise_factor", "1"});
    channels.push_back({name + "_fused", "1"});
  };
  for (const std::size_t index : choice.flow) {
    add(index, "radps", "rad/s", 2);
    channels.push_back({rig.sensors[index].name + "_gain", "1"});
  }
  for (const std::size_t index : choice.range) add(index, "m", "m", 1);
  channels.push_back({"ground_relief_m", "m"});
  return channels;
}

void Track::take(const Sample& sample) {
  if (const auto* flow = sample.as<FlowSample>()) {
    flows_[aid_of_sensor_[sample.sensor]].post(sample.time_s, *flow);
  } else if (const auto* range = sample.as<RangeSample>()) {
    ranges_[aid_of_sensor_[sample.sensor]].post(sample.time_s, *range);
  } else if (const auto* imu = sample.as<ImuSample>()) {
    if (started_) {
      imu_.feed(filter_, sample.time_s, *imu);
    } else if (const std::optional<ImuSpan> span = imu_.first_span(sample.time_s, *imu)) {
      filter_.start(*span, start_);
      started_ = true;
    }
  }
}

bool Track::advance(double newest_s) {
  if (!started_) return false;
  imu_.keep_up(filter_, newest_s);
  bool restarted = fuse_ranges();
  restarted |= fuse_flows();
  diverged_ = !filter_.is_sound();
  if (diverged_) {
    filter_.start({.end_s = filter_.time_s(), .step = kAtRest.step}, start_);
    guess_again(start_.height_m);
    restarted = true;
  } else {
    const State& state = filter_.state();
    start_.position_m = state.position_m - state.world_from_body * filter_.platform().imu_position_m;
    const Vector3d nose = state.world_from_body * Vector3d::UnitX();
    start_.distance_m = state.distance_m;
    start_.heading_rad = std::atan2(nose.y(), nose.x());
  }
  return restarted;
}

void Track::guess_again(double height_m) {
  recovery_.start_again(filter_, height_m);
  first_flow_s_ = kInfinity;
}

bool Track::fuse_ranges() {
  bool misled = false;
  for (RangeAid& range : ranges_) {
    const bool held_by_another = std::any_of(ranges_.begin(), ranges_.end(), [&](const RangeAid& other) {
      return &other != &range && other.agrees(filter_.time_s());
    });
    range.fuse_due(filter_, held_by_another);
    misled |= range.take_false_start();
  }
  if (misled) guess_again(filter_.scale_m());
  filter_.set_ranging(any(ranges_, &RangeAid::tracking));
  return misled;
}

bool Track::fuse_flows() {
  const bool some_are_sound = any(flows_, &FlowAid::sound);
  FlowOutcome outcome;
  for (FlowAid& flow : flows_) flow.fuse_due(filter_, some_are_sound, outcome);
  filter_.commit(Filter::Chart::inverse_depth);
  misfit_ += outcome.misfit;
  if (outcome.fused) first_flow_s_ = std::min(first_flow_s_, filter_.time_s());
  if (outcome.fused || outcome.rejected || outcome.too_near) too_near_ = outcome.too_near;
  return recovery_.review(filter_, outcome, some_are_sound);
}

std::pair<Status, std::string_view> Track::condition() const {
  const double time_s = filter_.time_s();
  if (diverged_) return {Status::diverged, "the filter's numbers ran away, and it has started again"};
  if (!started_) return {Status::initialising, "the IMU has given no usable sample yet"};
  if (recovery_.recently_lost(time_s)) {
    return {Status::degraded, "the flow contradicted the IMU, and the velocity was reset"};
  }
  if (!has_flow()) {
    return {Status::no_measurement, too_near_ ? "the flow sensors are too near the ground"
                                              : "no flow sensor gives usable flow of the ground"};
  }
  if (time_s < first_flow_s_ + kSettlingS) return {Status::initialising, "too little flow has been seen"};
  if (imu_.recently_silent(time_s)) return {Status::degraded, "the IMU has stopped giving samples"};
  if (any(flows_, &FlowAid::sound)) return {Status::ok, ""};
  const bool wrong_gain = std::any_of(flows_.begin(), flows_.end(),
                                      [](const FlowAid& flow) { return flow.health().wrong_gain(); });
  return {Status::degraded,
          wrong_gain ? "the flow does not follow the IMU; check the texture, the scale and the mount"
                     : "the flow is much noisier than the rig states"};
}

void Track::read(Estimate& estimate, std::span<double> channels) {
  ground::Footprint below;
  for (const RangeAid& range : ranges_) {
    if (range.tracking(filter_.time_s())) below = range.footprint();
  }
  read_out(filter_, below, estimate);
  for (const RangeAid& range : ranges_) estimate.height_variance += range.height_variance(filter_);
  estimate.finished_cells = filter_.map().take_finished();

  double* next = channels.data();
  const auto write = [&](const double* values, int count) { next = std::copy_n(values, count, next); };
  const auto write_record = [&](InnovationRecord& record, int width, double noise_factor) {
    write(record.innovation.data(), width);
    *next++ = record.gate_ratio;
    *next++ = noise_factor;
    *next++ = static_cast<double>(record.fused);
    record = {};
  };
  write(filter_.state().slope.data(), 2);
  *next++ = filter_.probes().roughness().bend();
  write(filter_.state().accel_bias_mps2.data(), 3);
  write(filter_.state().gyro_bias_radps.data(), 3);
  for (FlowAid& flow : flows_) {
    write_record(flow.record, 2, flow.noise_factor());
    *next++ = flow.health().gain();
  }
  for (RangeAid& range : ranges_) write_record(range.record, 1, range.noise_factor());
  *next = filter_.probes().relief_sigma_m();
}

}  // namespace lobula::inertial
