#include <algorithm>
#include <cmath>

#include "lobula/estimators/core/error.hpp"
#include "lobula/estimators/sofia/sofia.hpp"

namespace lobula {
namespace {

using ChipIndices = std::array<std::optional<std::size_t>, micro::kChips>;

constexpr std::array<const char*, micro::kChips> kChipNames{"forward", "back", "left", "right"};
constexpr std::array<double, micro::kChips> kChipAzimuthsRad{0, kPi, kPi / 2, -kPi / 2};
constexpr double kMountToleranceRad = radians(1);
constexpr double kPlaceToleranceM = 0.1;
constexpr double kSlowestImuHz = 5;

double tilt_of(const Sensor& sensor) {
  return std::acos(std::clamp(-sensor.mount.body_from_sensor(2, 2), -1.0, 1.0));
}

bool looks_toward(const Sensor& sensor, std::size_t chip) {
  const FlowSensor& model = *sensor.as<FlowSensor>();
  const Vector3d axis = sensor.mount.body_from_sensor.col(2);
  const double off_rad = std::remainder(std::atan2(axis.y(), axis.x()) - kChipAzimuthsRad[chip], 2 * kPi);
  return model.lens && model.rays->count == 1 && std::abs(off_rad) <= kMountToleranceRad &&
         tilt_of(sensor) > radians(4.9) && tilt_of(sensor) < radians(75.1);
}

ChipIndices find_chips(const EstimatorContext& context, micro::Strategy strategy) {
  const std::vector<Sensor>& sensors = context.rig.sensors;
  ChipIndices chips;
  const std::size_t wanted = strategy == micro::Strategy::npk ? 2 : micro::kChips;
  for (std::size_t chip = 0; chip < wanted; ++chip) {
    for (const std::size_t index : context.allowed<FlowSensor>()) {
      if (!looks_toward(sensors[index], chip)) continue;
      if (chips[chip]) {
        throw ParameterError("sensors", "both " + sensors[*chips[chip]].name + " and " + sensors[index].name +
                                            " look " + kChipNames[chip] +
                                            "; list the ones to use under `sensors`");
      }
      chips[chip] = index;
    }
  }
  if (!chips[micro::fore] || !chips[micro::aft]) {
    throw ParameterError(
        "", "needs point_flow sensors at azimuth_deg 0 and 180, tilted 5 to 75 degrees; none looks " +
                std::string(kChipNames[chips[micro::fore] ? micro::aft : micro::fore]));
  }
  if (!chips[micro::left] || !chips[micro::right]) chips[micro::left] = chips[micro::right] = std::nullopt;
  return chips;
}

std::size_t find_imu(const EstimatorContext& context) {
  for (const std::size_t index : context.allowed<ImuSensor>()) {
    const Sensor& sensor = context.rig.sensors[index];
    if (sensor.as<ImuSensor>()->has_accelerometer && sensor.rate_hz >= kSlowestImuHz) return index;
  }
  throw ParameterError("", "needs an imu with an accelerometer, at 5 Hz or more");
}

/// The chips must lie on a level cross, with one tilt.
template <class T>
void describe_mounts(const Rig& rig, const ChipIndices& chips, micro::SofiaConfig<T>& config) {
  const std::size_t count = chips[micro::left] ? micro::kChips : 2;
  const auto sensor = [&](std::size_t chip) -> const Sensor& { return rig.sensors[*chips[chip]]; };
  Vector3d centre_m = Vector3d::Zero();
  double tilt_rad = 0;
  for (std::size_t chip = 0; chip < count; ++chip) {
    centre_m += sensor(chip).mount.position_m / static_cast<double>(count);
    tilt_rad += tilt_of(sensor(chip)) / static_cast<double>(count);
  }
  config.centre_m = {T(centre_m.x()), T(centre_m.y()), T(centre_m.z())};
  config.tilt_rad = T(tilt_rad);
  for (std::size_t chip = 0; chip < count; ++chip) {
    const Mount& mount = sensor(chip).mount;
    if (std::abs(tilt_of(sensor(chip)) - tilt_of(sensor(micro::fore))) > kMountToleranceRad) {
      throw ParameterError(
          "", sensor(micro::fore).name + " and " + sensor(chip).name + " need the same tilt_deg");
    }
    const Matrix3d upright = body_from_camera(kChipAzimuthsRad[chip], tilt_rad, 0);
    const Vector3d image_right = upright.transpose() * mount.body_from_sensor.col(0);
    config.roll_rad[chip] = T(std::atan2(image_right.y(), image_right.x()));

    const Vector3d outward(std::cos(kChipAzimuthsRad[chip]), std::sin(kChipAzimuthsRad[chip]), 0);
    const double arm_m = outward.dot(mount.position_m - sensor(chip ^ 1U).mount.position_m) / 2;
    config.arm_m[chip / 2] = T(arm_m);
    if ((centre_m + arm_m * outward - mount.position_m).norm() > kPlaceToleranceM) {
      throw ParameterError("", "the chips must lie on a level cross, and " + sensor(chip).name +
                                   " is more than 0.1 m from its place on it");
    }
  }
}

/// A noise-free sensor still leaves the errors of the model, so each figure has a floor.
template <class T>
void describe_imu(const Sensor& sensor, micro::SofiaConfig<T>& config) {
  const ImuSensor& model = *sensor.as<ImuSensor>();
  config.imu_period_s = T(1 / sensor.rate_hz);
  config.accel_sigma_mps2 = T(std::max(model.accel_sigma_mps2, 0.02));
  config.accel_bias_sigma_mps2 = T(std::max(model.accel_bias_sigma_mps2, 0.01));
  config.accel_bias_walk_mps2 = T(std::max(model.accel_bias_walk_mps2, 0.0005));
  config.gyro_sigma_radps = T(std::max(model.gyro_sigma_radps, 0.001));
  config.gyro_bias_sigma_radps = T(std::hypot(model.gyro_bias_sigma_radps, 5 * model.gyro_bias_walk_radps));
}

template <class T>
void describe_oscillation(const SofiaOptions& options, const EstimatorContext& context,
                          micro::SofiaConfig<T>& config) {
  const HeightOscillation commanded = context.commanded_oscillation.value_or(HeightOscillation{0, 0, 0, 1});
  config.amplitude_m = T(options.amplitude_m.value_or(commanded.amplitude_m));
  config.frequency_hz = T(options.frequency_hz.value_or(commanded.frequency_hz));
  config.phase_rad = T(options.phase_rad.value_or(commanded.phase_rad));
  config.mean_height_m = T(options.mean_height_m.value_or(commanded.mean_height_m));
  const bool complete = options.frequency_hz && options.amplitude_m && options.mean_height_m;
  const bool any = options.frequency_hz || options.amplitude_m || options.mean_height_m;
  if (options.strategy == micro::Strategy::ppk && !context.commanded_oscillation && any && !complete) {
    throw ParameterError("oscillation",
                         "none is commanded, so ppk needs amplitude_m, frequency_hz and mean_height_m");
  }
}

}  // namespace

template <class T>
SofiaSetup<T>::SofiaSetup(const SofiaOptions& options, const EstimatorContext& context)
    : imu(find_imu(context)), chips(find_chips(context, options.strategy)) {
  config.strategy = options.strategy;
  config.initial_height_m = T(options.initial_height_m);
  config.initial_height_sigma_fraction = T(options.initial_height_sigma_fraction);
  config.max_height_sigma_fraction = T(options.max_height_sigma_fraction);
  config.ground_roughness_m = T(options.ground_roughness_m);
  config.gravity_mps2 = T(context.rig.gravity_mps2);
  if (!(config.gravity_mps2 > 0)) throw ParameterError("", "needs gravity, to tell which way is up");
  describe_mounts(context.rig, chips, config);
  describe_imu(context.rig.sensors[imu], config);
  describe_oscillation(options, context, config);
  if (config.initial_height_m + config.centre_m.z < T(0.01)) {
    throw ParameterError("initial_height_m", "puts the chips under the ground");
  }

  double least_sigma_radps = kInfinity;
  config.flow_period_s = 0;
  for (std::size_t chip = 0; chip < chips.size() && chips[chip]; ++chip) {
    const Sensor& sensor = context.rig.sensors[*chips[chip]];
    const double sigma_radps = std::max(sensor.as<FlowSensor>()->sigma_radps, 0.01);
    quality_scale[chip] = 1 / sigma_radps;
    least_sigma_radps = std::min(least_sigma_radps, sigma_radps);
    config.flow_period_s = std::max(config.flow_period_s, T(1 / std::max(sensor.rate_hz, 1.0)));
    config.flow_proportional_sigma =
        std::max(config.flow_proportional_sigma, T(sensor.as<FlowSensor>()->proportional_sigma));
  }
  for (double& scale : quality_scale) scale *= least_sigma_radps;
  config.flow_sigma_radps = T(least_sigma_radps);
}

template struct SofiaSetup<float>;
template struct SofiaSetup<double>;

void SofiaOptions::declare(Parameters& parameters) {
  parameters.choice(
      "strategy", strategy, {"npk", "ppk", "rpk"},
      "No, precise or rough prior knowledge of the oscillation; npk uses the fore and aft chips alone.");
  parameters.choice("precision", precision, {"double", "float"},
                    "The arithmetic; float is what a board runs.");
  parameters.number("initial_height_m", initial_height_m, "The first guess of the height.", {0.01, 1000});
  parameters.number("initial_height_sigma_fraction", initial_height_sigma_fraction,
                    "The standard deviation of that guess, as a part of it.", {0.001, 10});
  parameters.number("max_height_sigma_fraction", max_height_sigma_fraction,
                    "A height is not reported if noise gives it a standard deviation of a larger part of it "
                    "than this, or uneven ground twice that.",
                    {0.001, 1});
  parameters.number("ground_roughness_m", ground_roughness_m,
                    "How much the ground's elevation is expected to change over one metre of travel.",
                    {0, 1});
  parameters.group("oscillation", "What ppk and rpk are told; by default, the commanded oscillation.",
                   [&](Parameters& block) {
                     block.number("amplitude_m", amplitude_m,
                                  "Half the height between trough and crest; ppk only.", {0, 1000});
                     block.number("frequency_hz", frequency_hz, "Cycles a second.", {0, 10});
                     block.number("phase_deg", phase_rad, "Of the sine, at t = 0.", {-360, 360});
                     block.number("mean_height_m", mean_height_m,
                                  "The height about which it swings; ppk only.", {0.01, 1000});
                     block.require(!amplitude_m || !mean_height_m || *amplitude_m < *mean_height_m,
                                   "amplitude_m", "must be less than mean_height_m");
                   });
}

}  // namespace lobula
