#include "lobula/estimators/vision/flow/camera_adapter.hpp"

#include <algorithm>

#include "lobula/estimators/aiding/port_filter.hpp"
#include "lobula/estimators/with_cameras.hpp"

namespace lobula {
namespace {

using vision::BlockGrid;
using vision::kBlockPx;

/// The same optics, with one pixel for each block.
Lens lens_of_blocks(Lens lens) {
  const BlockGrid grid(lens);
  lens.width_px = std::max(grid.columns, 1);
  lens.height_px = std::max(grid.rows, 1);
  lens.focal_px /= kBlockPx;
  lens.centre_px = (lens.centre_px.array() - BlockGrid::centre_px(0)) / kBlockPx;
  return lens;
}

/// Turns the shifts that end at each block's centre into the mean flow at that centre.
class FlowFromCamera {
 public:
  FlowFromCamera(const Sensor& sensor, const vision::FrontEndOptions& options)
      : camera_(sensor, options),
        continuous_(options.step_px(*sensor.as<CameraSensor>()) == 0),
        field_(camera_.grid().count()) {}

  std::optional<FlowSample> convert(double time_s, const CameraSample& sample) {
    const std::optional<double> interval_s = camera_.add(time_s, sample);
    if (!interval_s) return std::nullopt;
    const BlockGrid& grid = camera_.grid();
    const auto rate = static_cast<float>(1 / (kBlockPx * *interval_s));
    for (int row = 0; row < grid.rows; ++row) {
      for (int column = 0; column < grid.columns; ++column) {
        const std::size_t block = grid.index(column, row);
        field_.quality[block] = camera_.shift_px().quality[block];
        Eigen::Vector2f shift_px = shift_at(column, row).value_or(Eigen::Vector2f::Zero());
        if (continuous_ && field_.quality[block] > 0) {
          // A shift belongs to the middle of its track. Ignoring that makes a turn look like a climb.
          shift_px += (shift_px.x() * slope(column, row, 1, 0) + shift_px.y() * slope(column, row, 0, 1)) / 2;
        }
        field_.x[block] = rate * shift_px.x();
        field_.y[block] = rate * shift_px.y();
      }
    }
    return FlowSample{&field_, *interval_s};
  }

 private:
  std::optional<Eigen::Vector2f> shift_at(int column, int row) const {
    const BlockGrid& grid = camera_.grid();
    if (column < 0 || column >= grid.columns || row < 0 || row >= grid.rows) return std::nullopt;
    const FlowField& shift_px = camera_.shift_px();
    const std::size_t block = grid.index(column, row);
    if (!(shift_px.quality[block] > 0)) return std::nullopt;
    return Eigen::Vector2f(shift_px.x[block], shift_px.y[block]);
  }

  /// The change of the shift per pixel along one axis; zero where the field is broken.
  Eigen::Vector2f slope(int column, int row, int right, int down) const {
    constexpr float kSteepest = 0.15F;
    const auto ahead = shift_at(column + right, row + down);
    const auto behind = shift_at(column - right, row - down);
    const Eigen::Vector2f here = shift_at(column, row).value_or(Eigen::Vector2f::Zero());
    const float span_px = ahead && behind ? 2 * kBlockPx : kBlockPx;
    const Eigen::Vector2f change = (ahead.value_or(here) - behind.value_or(here)) / span_px;
    return change.squaredNorm() < kSteepest * kSteepest ? change : Eigen::Vector2f::Zero();
  }

  vision::CameraFlow camera_;
  bool continuous_;
  FlowField field_;
};

class CameraAdapter final : public Estimator {
 public:
  CameraAdapter(std::unique_ptr<Estimator> inner, const Rig& rig, const vision::FrontEndOptions& options)
      : inner_(std::move(inner)), port_filter_(rig, inner_->ports()), cameras_(rig.sensors.size()) {
    for (const std::size_t index : inner_->ports().sensors) {
      if (rig.sensors[index].as<CameraSensor>() != nullptr)
        cameras_[index].emplace(rig.sensors[index], options);
    }
    constexpr std::size_t kUsualSamplesPerSensor = 16;
    converted_.reserve(kUsualSamplesPerSensor * rig.sensors.size());
  }

  const EstimatorPorts& ports() const override { return inner_->ports(); }
  std::vector<GroundCell> local_map() const override { return inner_->local_map(); }

  const Estimate* step(std::span<const Sample> samples) override {
    converted_.clear();
    for (const Sample& sample : samples) {
      if (!port_filter_.accepts(sample)) continue;
      const auto* frame = sample.as<CameraSample>();
      if (frame == nullptr) {
        converted_.push_back(sample);
      } else if (std::optional<FlowFromCamera>& camera = cameras_[sample.sensor]) {
        if (const std::optional<FlowSample> flow = camera->convert(sample.time_s, *frame)) {
          converted_.push_back({sample.sensor, sample.time_s, *flow});
        }
      }
    }
    return converted_.empty() ? nullptr : inner_->step(converted_);
  }

 private:
  std::unique_ptr<Estimator> inner_;
  aiding::PortFilter port_filter_;
  std::vector<std::optional<FlowFromCamera>> cameras_;  ///< By sensor.
  std::vector<Sample> converted_;
};

}  // namespace

std::shared_ptr<EstimatorOptions> with_cameras(std::shared_ptr<EstimatorOptions> inner) {
  return std::make_shared<CameraAdapterOptions>(std::move(inner));
}

void CameraAdapterOptions::declare(Parameters& parameters) {
  inner_->declare(parameters);
  front_end_.declare(parameters);
}

EstimatorContext CameraAdapterOptions::with_flow_sensors(EstimatorContext context) const {
  for (const std::size_t index : context.allowed<CameraSensor>()) {
    Sensor& sensor = context.rig.sensors[index];
    const CameraSensor& camera = *sensor.as<CameraSensor>();
    const Lens lens = lens_of_blocks(camera.lens);
    FlowSensor flow;
    flow.lens = lens;
    flow.rays = std::make_shared<RayTable>(RayTable::through_lens(lens, sensor.mount.body_from_sensor));
    flow.sigma_radps = front_end_.sigma_px(camera) * sensor.rate_hz / camera.lens.focal_px.mean();
    sensor.model = flow;
  }
  return context;
}

std::unique_ptr<Estimator> CameraAdapterOptions::make(const EstimatorContext& context) const {
  if (context.allowed<CameraSensor>().empty()) return inner_->make(context);
  return std::make_unique<CameraAdapter>(inner_->make(with_flow_sensors(context)), context.rig, front_end_);
}

std::unique_ptr<ErrorBound> CameraAdapterOptions::make_bound(const EstimatorContext& context) const {
  return inner_->make_bound(with_flow_sensors(context));
}

}  // namespace lobula
