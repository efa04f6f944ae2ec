#include "lobula/hw/board/rig_settings.hpp"

#include <fmt/core.h>

#include "lobula/estimators/core/error.hpp"
#include "lobula/hw/drivers/mpu6050.hpp"

namespace lobula::board {
namespace {

void require_board_rate(const Sensor& sensor) {
  if (sensor.rate_hz == kTicksPerSecond) return;
  throw ParameterError("", fmt::format("the board reads its sensors at {} Hz, and {} has a rate_hz of {:g}",
                                       kTicksPerSecond, sensor.name, sensor.rate_hz));
}

std::string trouble(drivers::Poll state, const std::string& part, const char* kind) {
  if (!drivers::is_fault(state)) return "";
  if (state == drivers::Poll::wrong_chip)
    return fmt::format("{} is no {}. Check which part is fitted", part, kind);
  return fmt::format("{} {}. Check its wiring and power", part,
                     state == drivers::Poll::lost ? "has stalled or lost its settings" : "does not answer");
}

}  // namespace

micro::Chip chip_facing(const Mount& mount) {
  const Vector3d axis = mount.body_from_sensor.col(2);
  if (std::abs(axis.y()) > std::abs(axis.x()) + 1e-9) return axis.y() > 0 ? micro::left : micro::right;
  return axis.x() < -1e-9 ? micro::aft : micro::fore;
}

Settings settings_for_sensors(const SofiaOptions& options, const EstimatorContext& context) {
  const SofiaSetup<float> setup(options, context);
  Settings settings{kLinkVersion, Mode::sensors, kTicksPerSecond / 10, setup.config, {}};
  const Sensor& imu = context.rig.sensors[setup.imu];
  require_board_rate(imu);
  for (int row = 0; row < 3; ++row) {
    for (int column = 0; column < 3; ++column) {
      settings.calibration.body_from_imu[row][column] =
          static_cast<std::int16_t>(std::lround(kRotationUnit * imu.mount.body_from_sensor(row, column)));
    }
  }
  for (std::size_t chip = 0; chip < micro::kChips; ++chip) {
    const std::optional<std::size_t>& index = setup.chips[chip];
    if (!index) continue;
    const Sensor& sensor = context.rig.sensors[*index];
    const double counts_per_rad = sensor.as<FlowSensor>()->counts_per_rad;
    if (counts_per_rad == 0) {
      throw ParameterError(
          "", fmt::format("the board reads PAW3903 chips, so {} needs `preset: paw3903`", sensor.name));
    }
    require_board_rate(sensor);
    const auto rad_per_count = static_cast<float>(1 / counts_per_rad);
    settings.calibration.chips[chip] = {rad_per_count, rad_per_count,
                                        static_cast<float>(setup.quality_scale[chip])};
  }
  return settings;
}

std::optional<ImuSample> imu_sample(const Samples& samples) {
  if (samples.imu_state != drivers::Poll::sample) return std::nullopt;
  const auto scaled = [](const std::int16_t* counts, double scale) {
    return Vector3d(scale * counts[0], scale * counts[1], scale * counts[2]);
  };
  return ImuSample{scaled(samples.accel_counts, drivers::kMpu6050Mps2PerCount),
                   scaled(samples.gyro_counts, drivers::kMpu6050RadpsPerCount)};
}

Vector2d flow_radps(const Samples& samples, micro::Chip chip, double counts_per_rad) {
  return Vector2d(samples.chips[chip].right_counts, samples.chips[chip].down_counts) /
         (counts_per_rad * 1e-6 * samples.interval_us);
}

double flow_quality(const Samples& samples, micro::Chip chip) {
  const Samples::Chip& reading = samples.chips[chip];
  return reading.state == drivers::Poll::sample ? drivers::flow_quality(reading.squal) : 0;
}

std::string chip_place(micro::Chip chip) {
  return fmt::format("the {} chip on D{}", kChipNames[chip], 4 + chip);
}

std::string imu_place() { return "the IMU at 0x68 on A4 and A5"; }

std::string chip_trouble(const Samples& samples, micro::Chip chip) {
  return trouble(samples.chips[chip].state, chip_place(chip), "PAW3903");
}

std::string imu_trouble(const Samples& samples) {
  return trouble(samples.imu_state, imu_place(), "MPU-6050");
}

}  // namespace lobula::board
