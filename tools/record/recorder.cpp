#include "lobula/tools/record/recorder.hpp"

#include <cmath>

#include "lobula/tools/record/estimate_table.hpp"
#include "lobula/tools/record/frames.hpp"
#include "lobula/tools/record/surroundings.hpp"

namespace lobula {
namespace {

// Flushes follow the run's clock and not the wall's, so that the same run gives the same file.
constexpr double kShortestFlushInterval = 2;
constexpr double kLongestFlushInterval = 60;
constexpr std::size_t kMostUnflushedBytes = 16 << 20;

std::span<const double> span_of(const Vector3d& vector) { return {vector.data(), 3}; }

hdf5::TableWriter make_truth_table(const hdf5::Node& root) {
  hdf5::TableWriter table(root.add_group("truth"));
  table.add_column("time_s", "s");
  table.add_column("position_m", "m", {3});
  table.add_column("quaternion_wxyz", "1", {4});
  table.add_column("velocity_body_mps", "m/s", {3});
  table.add_column("angular_rate_radps", "rad/s", {3});
  table.add_column("height_m", "m");
  table.add_column("ground_slope", "1", {2});
  return table;
}

std::size_t add_truth_row(hdf5::TableWriter& table, const TruthState& truth) {
  const Quaterniond& attitude = truth.world_from_body;
  table.put(truth.time_s).put(span_of(truth.position_m));
  table.put(std::array{attitude.w(), attitude.x(), attitude.y(), attitude.z()});
  table.put(span_of(truth.velocity_body_mps)).put(span_of(truth.angular_rate_radps));
  return table.put(truth.height_m).put({truth.ground_slope.data(), 2}).end_row();
}

}  // namespace

/// Writes one sensor's group.
class SampleTable {
 public:
  SampleTable(const hdf5::Node& sensors, const RunLayout& layout, std::size_t index)
      : table_(add_sensor_group(sensors, layout.rig.sensors[index], index)) {
    const Sensor& sensor = layout.rig.sensors[index];
    table_.add_column("time_s", "s");
    table_.add_column("arrival_s", "s");
    if (const auto* flow = sensor.as<FlowSensor>()) {
      const std::size_t rays = flow->rays->count;
      const bool in_pixels = flow->lens && !(rays == 1 && flow->lens->focal_px == Vector2d::Ones());
      table_.add_column("interval_s", "s");
      table_.add_column("flow", in_pixels ? "px/s" : "rad/s", {rays, 2}, hdf5::Storage::float32);
      table_.add_column("quality", "1", {rays}, hdf5::Storage::float32);
      table_.add_column("range_m", "m", {rays}, hdf5::Storage::float32);
      table_.add_column("range_known", "1", {}, hdf5::Storage::flag);
      flow_.resize(2 * rays);
      range_m_.resize(rays);
    } else if (sensor.as<ImuSensor>() != nullptr) {
      table_.add_column("interval_s", "s");
      table_.add_column("accel_mps2", "m/s^2", {3});
      table_.add_column("gyro_radps", "rad/s", {3});
    } else if (const auto* camera = sensor.as<CameraSensor>()) {
      frames_.emplace(table_.group(), *camera, layout.frame_recordings.at(index));
    } else {
      table_.add_column("range_m", "m");
    }
  }

  /// Returns the row's size in bytes.
  std::size_t add(const Sample& sample, const Batch& batch) {
    table_.put(sample.time_s).put(batch.time_s);
    if (const auto* flow = sample.as<FlowSample>()) {
      put_flow(*flow,
               sample.sensor < batch.true_range_m.size() ? batch.true_range_m[sample.sensor] : nullptr);
    } else if (const auto* imu = sample.as<ImuSample>()) {
      table_.put(imu->interval_s).put(span_of(imu->accel_mps2)).put(span_of(imu->gyro_radps));
    } else if (const auto* frame = sample.as<CameraSample>()) {
      const FlowField* true_flow =
          sample.sensor < batch.true_flow.size() ? batch.true_flow[sample.sensor] : nullptr;
      return table_.end_row() + frames_->add(sample.time_s, *frame, true_flow);
    } else {
      table_.put(std::get<RangeSample>(sample.data).range_m);
    }
    return table_.end_row();
  }

  void write() {
    if (frames_) frames_->write();
    table_.write();
  }

 private:
  void put_flow(const FlowSample& sample, const LaneArray* true_range_m) {
    const bool range_known = true_range_m != nullptr && !true_range_m->empty();
    for (std::size_t ray = 0; ray < range_m_.size(); ++ray) {
      flow_[2 * ray] = sample.field->x[ray];
      flow_[2 * ray + 1] = sample.field->y[ray];
      const bool hit = range_known && std::isfinite((*true_range_m)[ray]);
      range_m_[ray] = hit ? (*true_range_m)[ray] : static_cast<float>(kNan);
    }
    table_.put(sample.interval_s)
        .put_floats(flow_)
        .put_floats({sample.field->quality.data(), range_m_.size()});
    table_.put_floats(range_m_).put_integer(range_known ? 1 : 0);
  }

  hdf5::TableWriter table_;
  std::optional<FrameWriter> frames_;
  std::vector<float> flow_;
  std::vector<float> range_m_;
};

struct Recorder::Recording {
  explicit Recording(const std::string& path) : root(hdf5::Node::create_file(path)) {}

  void flush() {
    if (batches) batches->write();
    if (truth) truth->write();
    for (SampleTable& table : sensors) table.write();
    for (EstimateTable& table : estimators) table.write();
    root.flush();
    unflushed_bytes = 0;
  }

  /// The interval widens as a run goes on, so that a long simulation spends little of its time here.
  void flush_if_due(double time_s) {
    if (!start_s) start_s = flushed_s = time_s;
    const double interval_s =
        std::clamp((time_s - *start_s) / 10, kShortestFlushInterval, kLongestFlushInterval);
    if (time_s - flushed_s < interval_s && unflushed_bytes < kMostUnflushedBytes) return;
    flush();
    flushed_s = time_s;
  }

  hdf5::Node root;
  Rig rig;
  std::optional<hdf5::TableWriter> batches;
  std::optional<hdf5::TableWriter> truth;
  std::vector<SampleTable> sensors;
  std::vector<EstimateTable> estimators;
  Surroundings surroundings;
  std::vector<std::uint32_t> sample_counts;
  std::optional<double> start_s;
  double flushed_s = 0;
  std::size_t unflushed_bytes = 0;
};

Recorder::Recorder(const std::string& path, const std::string& resolved_scenario_yaml)
    : recording_(std::make_unique<Recording>(path)) {
  recording_->root.set_integer("format", kResultFormat);
  recording_->root.set_text("scenario", resolved_scenario_yaml);
}

Recorder::~Recorder() {
  try {
    if (recording_) recording_->flush();
  } catch (const std::exception&) {  // NOLINT(bugprone-empty-catch)
    // The run has already failed with an error of its own, and the file keeps what there was room for.
  }
}

void Recorder::begin(const RunLayout& layout) {
  Recording& run = *recording_;
  run.rig = layout.rig;
  run.root.set_text("source", layout.source);
  run.root.set_text("controlling_estimator", layout.controlling_estimator);
  run.root.set_number("settle_s", layout.settle_s);
  run.root.set_number("gravity_mps2", layout.rig.gravity_mps2);
  if (layout.has_truth) run.truth = make_truth_table(run.root);

  const hdf5::Node sensors = run.root.add_group("sensors");
  for (std::size_t index = 0; index < run.rig.sensors.size(); ++index) {
    run.sensors.emplace_back(sensors, layout, index);
  }
  const hdf5::Node estimates = run.root.add_group("estimates");
  for (std::size_t index = 0; index < layout.estimators.size(); ++index) {
    run.estimators.emplace_back(estimates, layout, index);
  }

  // Last, because readers take this group to mean that the others are whole.
  run.sample_counts.resize(std::max<std::size_t>(run.sensors.size(), 1));
  run.batches.emplace(run.root.add_group("batches"));
  run.batches->add_column("time_s", "s");
  run.batches->add_column("has_truth", "1", {}, hdf5::Storage::flag);
  run.batches->add_column("sample_count", "1", {run.sample_counts.size()}, hdf5::Storage::uint32);
  run.flush();
}

void Recorder::batch(const Batch& batch) {
  Recording& run = *recording_;
  run.flush_if_due(batch.time_s);
  std::fill(run.sample_counts.begin(), run.sample_counts.end(), 0);
  for (const Sample& sample : batch.samples) {
    if (sample.as<TruthAid>() != nullptr) continue;
    run.unflushed_bytes += run.sensors.at(sample.sensor).add(sample, batch);
    ++run.sample_counts[sample.sensor];
  }
  const bool has_truth = run.truth && batch.truth;
  if (has_truth) run.unflushed_bytes += add_truth_row(*run.truth, *batch.truth);
  run.batches->put(batch.time_s).put_integer(has_truth ? 1 : 0).put_counts(run.sample_counts).end_row();
  run.surroundings.add(batch, run.rig);
}

void Recorder::estimate(std::size_t estimator, const Estimate& estimate, const TruthState* truth,
                        double true_distance_m) {
  recording_->unflushed_bytes += recording_->estimators.at(estimator).add(estimate, truth, true_distance_m);
}

void Recorder::map_cells(std::size_t estimator, std::span<const GroundCell> cells) {
  recording_->unflushed_bytes += recording_->estimators.at(estimator).add_cells(cells);
}

void Recorder::add_terrain(const Terrain& terrain) {
  recording_->flush();  // If room is short, the run's own data comes first.
  recording_->surroundings.store(terrain, recording_->root);
}

void Recorder::finish(const std::string& summary_json) {
  recording_->flush();
  recording_->root.set_text("summary", summary_json);
  recording_->root.flush();
  recording_.reset();
}

}  // namespace lobula
