#include "lobula/sim/sensors/point_flow.hpp"

#include <algorithm>
#include <cmath>

#include "lobula/sim/sensors/beam.hpp"

namespace lobula {
namespace {

/// A chip tracks the picture in its whole field and counts the shift since it was last read.
class FlowChip : public SensorModel {
 public:
  FlowChip(const PointFlowOptions& options, const Sensor& sensor, const RandomStream& random)
      : chip_(options.chip),
        interval_s_(1 / sensor.rate_hz),
        max_flow_radps_(options.noise.max_flow_radps.value_or(kInfinity)),
        beam_(chip_.fov_rad, sensor.mount.body_from_sensor),
        axis_(sensor.mount.body_from_sensor.col(2)),
        renderer_(sensor, options.settings, options.noise, random),
        false_motion_(random.child("false motion")),
        true_range_m_(kMaxLanes) {}

  void measure(const World& world, double time_s, std::uint64_t index, Sample& sample) override {
    const double middle_s = time_s - interval_s_ / 2;
    const Look early = look(world, middle_s - kGaussNode * interval_s_);
    const Look late = look(world, middle_s + kGaussNode * interval_s_);
    // Flow is linear in the rate and in velocity over depth, so their means give the mean flow.
    Viewpoint mean = late.view;
    mean.velocity_mps =
        (early.view.velocity_mps * early.nearness + late.view.velocity_mps * late.nearness) / 2;
    mean.rate_radps = (early.view.rate_radps + late.view.rate_radps) / 2;
    renderer_.range_m[0] = 1;
    true_range_m_[0] = late.axis_range_m;

    const Vector3d seen_m =
        late.view.position_m + late.view.world_from_table * axis_ / std::max(late.nearness, 1e-3);
    double quality =
        late.ground_share * world.scene.texture_at(seen_m.head<2>()) * light_quality(world.scene.light_lux);
    renderer_.render(mean, index, 1 / std::max(quality, kLeastQuality));
    Vector2d flow_radps(renderer_.field.x[0], renderer_.field.y[0]);

    const bool too_fast = flow_radps.cwiseAbs().maxCoeff() >= max_flow_radps_ * (1 - 1e-6);
    flow_radps *= std::min(1.0, square(quality / kFullTrackingQuality));
    if (late.axis_range_m < chip_.min_range_m) {
      // Out of focus, the chip claims a drift and a shiver of its own, with a quality that looks usable.
      flow_radps =
          chip_.false_motion_radps *
          (normal_vector(false_motion_, index + 1) + 0.3 * normal_vector(false_motion_, 0)).head<2>();
      quality = std::min(quality, 0.4);
    }
    report(flow_radps, too_fast || renderer_.field.quality[0] == 0 ? 0 : quality);
    renderer_.apply_fault(sample.time_s);
    sample.data = FlowSample{&renderer_.field, interval_s_};
  }

  const LaneArray* true_range_m() const override { return &true_range_m_; }

 private:
  /// Under this the chip gives up.
  static constexpr double kLeastQuality = 0.1;
  /// Under this it locks on in only some frames, and reads low: a third of the truth at a quality of 0.45.
  static constexpr double kFullTrackingQuality = 0.8;

  struct Look {
    Viewpoint view;
    double nearness;  ///< The mean inverse depth of the ground in view; over a plane, that along the axis.
    double ground_share;
    float axis_range_m;
  };

  Look look(const World& world, double time_s) const {
    const Viewpoint view = renderer_.viewpoint(world.flight.at(time_s));
    const Beam::Ranges range_m = beam_.cast(world.terrain, view.position_m, view.world_from_table);
    float sum = 0;
    int hits = 0;
    for (std::size_t ray = 0; ray < range_m.size(); ++ray) {
      sum += 1 / std::max(range_m[ray] * beam_.cosine(ray), 1e-6F);
      hits += static_cast<int>(std::isfinite(range_m[ray]));
    }
    return {view, static_cast<double>(sum) / std::max(hits, 1), static_cast<double>(hits) / kMaxLanes,
            range_m[0]};
  }

  /// A half at the chip's least rated light, and full from four times that.
  double light_quality(double light_lux) const {
    return std::min(1.0, std::sqrt(light_lux / (4 * chip_.min_light_lux)));
  }

  /// Whole counts; what is left of a count carries over to the next reading.
  void report(const Vector2d& flow_radps, double quality) {
    FlowField& field = renderer_.field;
    if (quality < kLeastQuality) {
      field.x[0] = field.y[0] = static_cast<float>(kNan);
      field.quality[0] = 0;
      return;
    }
    const double counts_per_radps = chip_.counts_per_rad * interval_s_;
    pending_counts_ += counts_per_radps * flow_radps;
    const Vector2d counts = pending_counts_.array().round();
    pending_counts_ -= counts;
    field.x[0] = static_cast<float>(counts.x() / counts_per_radps);
    field.y[0] = static_cast<float>(counts.y() / counts_per_radps);
    field.quality[0] = static_cast<float>(quality);
  }

  PointFlowOptions::Chip chip_;
  double interval_s_;
  double max_flow_radps_;
  Beam beam_;
  Vector3d axis_;
  FlowRenderer renderer_;
  RandomStream false_motion_;
  LaneArray true_range_m_;
  Vector2d pending_counts_ = Vector2d::Zero();
};

}  // namespace

void PointFlowOptions::declare_rays(Parameters& parameters) {
  parameters.choice("preset", preset, {"ideal", "paw3903", "pmw3901"},
                    "A chip sets the defaults of the chip keys, rate_hz, sigma_radps and max_flow_radps.");
  if (preset != Preset::ideal) {
    const bool paw3903 = preset == Preset::paw3903;
    chip.counts_per_rad = paw3903 ? 469.06 : 488.3;
    chip.min_light_lux = paw3903 ? 9 : 60;
    settings.rate_hz = 100;
    noise.sigma_radps = 0.28;
    noise.max_flow_radps = 7.4;
  }
  parameters.number("counts_per_rad", chip.counts_per_rad,
                    "Chips and logs: the counts for a radian of image shift.", {0, 1e9});
  parameters.number("fov_deg", chip.fov_rad, "Chips: the field over which the ground's nearness is averaged.",
                    {0, 120});
  parameters.number("min_range_m", chip.min_range_m, "Chips: nearer than this, it reports false motion.",
                    kNonNegative);
  parameters.number("false_motion_radps", chip.false_motion_radps, "Chips: the size of that motion.",
                    {0, 1e4});
  parameters.number("min_light_lux", chip.min_light_lux, "Chips: the light at which quality falls to a half.",
                    kNonNegative);
  parameters.require(preset == Preset::ideal || chip.counts_per_rad > 0, "counts_per_rad",
                     "must be above 0 for a chip");
}

void PointFlowOptions::describe_rays(const Matrix3d& body_from_sensor, FlowSensor& model) const {
  model.lens = Lens{};
  model.rays = std::make_shared<RayTable>(RayTable::through_lens(Lens{}, body_from_sensor));
  model.counts_per_rad = chip.counts_per_rad;
  if (preset == Preset::ideal) return;
  model.min_range_m = chip.min_range_m;
  model.blend_rad = chip.fov_rad;
  model.sigma_radps =
      std::sqrt(square(model.sigma_radps) + square(settings.rate_hz / chip.counts_per_rad) / 12);
}

std::unique_ptr<SensorModel> PointFlowOptions::simulate(const Sensor& sensor,
                                                        const RandomStream& random) const {
  if (preset == Preset::ideal) return FlowCameraOptions::simulate(sensor, random);
  return std::make_unique<FlowChip>(*this, sensor, random);
}

}  // namespace lobula
