#include "lobula/tools/run/run.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "lobula/hw/journal/journal.hpp"
#include "lobula/sim/camera/camera.hpp"
#include "lobula/tools/run/board_target.hpp"
#include "lobula/tools/run/recorded_flight.hpp"
#include "lobula/tools/run/setup.hpp"
#include "lobula/tools/run/simulated_flight.hpp"

namespace lobula {
namespace {

/// Enough states for the latest sample, with a second to spare for an estimator that lags further.
std::size_t history_capacity(const Rig& rig) {
  double events_hz = 0;
  double latency_s = 0;
  for (const Sensor& sensor : rig.sensors) {
    events_hz += 2 * sensor.rate_hz;
    latency_s = std::max(latency_s, sensor.latency_s);
  }
  return static_cast<std::size_t>(std::min(events_hz * (latency_s + 1) + 64, 1e6));
}

/// Judged from some sixty rays, at an odd stride that does not follow a grid's columns.
bool mostly_hits(const LaneArray& range_m, std::size_t rays) {
  int lead = 0;
  const std::size_t stride = (rays / 64) | 1U;
  for (std::size_t ray = 0; ray < rays; ray += stride) lead += std::isfinite(range_m[ray]) ? 1 : -1;
  return lead >= 0;
}

}  // namespace

Run::Run(const Scenario& scenario, const RunOptions& options)
    : seed_(scenario.simulation.seed), controller_(controlling_estimator(scenario)) {
  layout_.rig = build_rig(scenario);
  layout_.settle_s = scenario.simulation.settle_s;
  open_source(scenario, options);
  layout_.has_truth = source_->has_truth();
  for (const auto& sensor : scenario.simulation.sensors) {
    FrameRecording& recording = layout_.frame_recordings.emplace_back();
    if (const auto* camera = dynamic_cast<const CameraOptions*>(sensor.get()))
      recording = {camera->records_exact_flow, camera->record_limit_mb};
  }
  for (std::size_t index = 0; index < scenario.estimators.size(); ++index) {
    add_stage(scenario, index, options.with_bounds && options.simulates());
  }
  if (controller_) {
    const EstimatorLayout& pilot = layout_.estimators[*controller_];
    if (!pilot.ports.quantities.contains(Quantity::velocity)) {
      throw InputError(scenario.document.place("control.estimator") + ": gives no velocity to fly on");
    }
    const auto mode = scenario.simulation.closed_loop->control.mode;
    if ((mode == ControlOptions::Mode::land || mode == ControlOptions::Mode::regulate) &&
        !pilot.ports.quantities.contains(Quantity::height)) {
      throw InputError(scenario.document.place("control.estimator") +
                       ": gives no height, which this mode needs");
    }
    layout_.controlling_estimator = pilot.name;
  }
  if (!options.target.empty()) {
    const std::size_t index = estimator_for_board(scenario);
    const Trajectory* flown = controller_ ? trajectory_.get() : nullptr;
    stages_[index].estimator = make_on_board(
        scenario, build_context(scenario, index, layout_.rig, layout_.has_truth, flown), options);
  }
  inputs_.reserve(2 * layout_.rig.sensors.size());
  ground_counts_.resize(layout_.rig.sensors.size());
}

void Run::open_source(const Scenario& scenario, const RunOptions& options) {
  const auto build_plan = [&] {
    terrain_ = options.terrain ? options.terrain : build_terrain(scenario);
    trajectory_ = build_trajectory(scenario, *terrain_);
  };
  const auto simulate = [&](const std::vector<std::size_t>& sensors) {
    build_plan();
    return open_simulated_flight(scenario, layout_.rig, sensors, terrain_, trajectory_);
  };
  if (options.simulates()) {
    std::vector<std::size_t> all(layout_.rig.sensors.size());
    std::iota(all.begin(), all.end(), 0);
    source_ = simulate(all);
    layout_.source = "sim";
    return;
  }
  source_ =
      open_recorded_flight(scenario, options.sources, layout_.rig, {simulate, options.notify}, log_origins_);
  layout_.source = name_of_sources(options.sources);
  if (trajectory_) {
    if (layout_.source.find("sim") == std::string::npos) layout_.source += " + sim";
    return;
  }
  // The replay of a closed loop starts its estimators where that run did: at the planned start.
  const std::string& first = options.sources.front();
  if (!is_stored_run(first) || is_journal(first)) controller_.reset();
  if (controller_) build_plan();
}

void Run::add_stage(const Scenario& scenario, std::size_t index, bool with_bound) {
  const Scenario::NamedEstimator& named = scenario.estimators[index];
  const EstimatorContext context = build_context(scenario, index, layout_.rig, layout_.has_truth,
                                                 controller_ ? trajectory_.get() : nullptr);
  scenario.in_block("estimators." + named.name, [&] {
    std::unique_ptr<Estimator> estimator = named.options->make(context);
    const EstimatorPorts& ports = estimator->ports();
    if ((ports.needs_true_height || ports.needs_true_attitude) && !layout_.has_truth) {
      throw InputError("takes an aid from truth, but the source has none");
    }
    layout_.estimators.push_back({named.name, named.type, ports});
    std::vector<bool> takes_sensor(layout_.rig.sensors.size());
    for (const std::size_t sensor : ports.sensors) takes_sensor[sensor] = true;
    std::optional<CheckedBound> checked;
    if (auto bound = with_bound ? named.options->make_bound(context) : nullptr)
      checked.emplace(std::move(bound), *terrain_, ports.quantities.contains(Quantity::height));
    stages_.push_back({std::move(estimator), std::move(checked),
                       Scorecard(layout_.estimators.back(), layout_.has_truth), std::move(takes_sensor)});
  });
}

void Run::gather_inputs(const Stage& stage, const Batch& batch, const TruthHistory& history) {
  const EstimatorPorts& ports = stage.estimator->ports();
  inputs_.clear();
  double aided_time_s = kNan;
  for (const Sample& sample : batch.samples) {
    if (!stage.takes_sensor[sample.sensor]) continue;
    const bool gives_flow = sample.as<FlowSample>() != nullptr || sample.as<CameraSample>() != nullptr;
    if ((ports.needs_true_height || ports.needs_true_attitude) && gives_flow &&
        sample.time_s != aided_time_s) {
      aided_time_s = sample.time_s;
      TruthAid aid;
      if (const auto truth = history.at(sample.time_s)) {
        const TruthState& state = truth->state;
        if (ports.needs_true_height && std::isfinite(state.height_m)) aid.height_m = state.height_m;
        if (ports.needs_true_attitude && state.world_from_body.coeffs().allFinite())
          aid.world_from_body = state.world_from_body;
      }
      inputs_.push_back({0, sample.time_s, aid});
    }
    inputs_.push_back(sample);
  }
}

void Run::count_ground(const Batch& batch) {
  for (const Sample& sample : batch.samples) {
    const LaneArray* range_m = batch.true_range_m.empty() ? nullptr : batch.true_range_m[sample.sensor];
    const auto* flow = layout_.rig.sensors[sample.sensor].as<FlowSensor>();
    if (range_m == nullptr || flow == nullptr) continue;
    ++ground_counts_[sample.sensor].frames;
    if (mostly_hits(*range_m, flow->rays->count)) ++ground_counts_[sample.sensor].frames_on_ground;
  }
}

RunSummary Run::execute(std::span<RunObserver* const> observers,
                        const std::function<bool(double)>& keep_going) {
  for (RunObserver* observer : observers) observer->begin(layout_);
  TruthHistory history(history_capacity(layout_.rig), !controller_);
  std::optional<double> scored_from_s;
  double end_time_s = 0;
  bool interrupted = false;
  while (const Batch* batch = source_->next()) {
    end_time_s = batch->time_s;
    if (!scored_from_s) scored_from_s = (terrain_ ? 0 : batch->time_s) + layout_.settle_s - 1e-9;
    if (batch->truth) history.add(*batch->truth);
    count_ground(*batch);
    for (RunObserver* observer : observers) observer->batch(*batch);

    for (std::size_t index = 0; index < stages_.size(); ++index) {
      Stage& stage = stages_[index];
      gather_inputs(stage, *batch, history);
      const Estimate* estimate = inputs_.empty() ? nullptr : stage.estimator->step(inputs_);
      if (stage.bound && batch->truth) stage.bound->add(*batch->truth, estimate, *scored_from_s);
      if (estimate == nullptr) continue;
      if (controller_ == index) source_->feed_back(*estimate);

      std::optional<TruthHistory::Entry> truth = history.at(estimate->time_s);
      if (truth) history.align(truth->state);
      const TruthState* state = truth ? &truth->state : nullptr;
      const double distance_m = truth ? truth->distance_m : kNan;
      stage.scorecard.add(*estimate, estimate->time_s >= *scored_from_s, state, distance_m);
      for (RunObserver* observer : observers) {
        observer->estimate(index, *estimate, state, distance_m);
        if (!estimate->finished_cells.empty()) observer->map_cells(index, estimate->finished_cells);
      }
    }
    interrupted = keep_going && !keep_going(source_->progress());
    if (interrupted) break;
  }
  hand_out_local_maps(observers);
  RunSummary summary = summarise(end_time_s);
  if (interrupted) {
    summary.flight.outcome = Outcome::interrupted;
    summary.flight.detail = "Stopped early; the results cover the flight so far.";
  }
  return summary;
}

void Run::hand_out_local_maps(std::span<RunObserver* const> observers) const {
  for (std::size_t index = 0; index < stages_.size() && !observers.empty(); ++index) {
    const std::vector<GroundCell> cells = stages_[index].estimator->local_map();
    for (RunObserver* observer : observers) observer->map_cells(index, cells);
  }
}

RunSummary Run::summarise(double end_time_s) const {
  RunSummary summary{layout_.source, seed_, end_time_s, source_->report(), {}, {}};
  for (std::size_t sensor = 0; sensor < ground_counts_.size(); ++sensor) {
    if (const GroundCount& count = ground_counts_[sensor]; count.frames > 0) {
      summary.ground_in_view.emplace_back(
          layout_.rig.sensors[sensor].name,
          static_cast<double>(count.frames_on_ground) / static_cast<double>(count.frames));
    }
  }
  for (const Stage& stage : stages_) {
    report_board(*stage.estimator, summary.flight);
    summary.estimators.push_back(stage.scorecard.summary(end_time_s));
    if (stage.bound) stage.bound->report(summary.estimators.back());
  }
  return summary;
}

}  // namespace lobula
