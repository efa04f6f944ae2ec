#include <gmock/gmock.h>

#include <map>

#include "lobula/hw/drivers/l3gd20h.hpp"
#include "lobula/hw/drivers/mpu6050.hpp"
#include "lobula/hw/emulation/imu_chips.hpp"
#include "lobula/hw/emulation/wires.hpp"

namespace lobula::drivers {
namespace {

using emulation::I2cWire;
using emulation::VirtualClock;
using testing::IsEmpty;

template <class Model, class Driver>
struct ImuBench {
  static constexpr bool kQueues = std::is_same_v<Model, emulation::L3gd20hChip>;
  static constexpr double kRadpsPerCount = kQueues ? kL3gd20hRadpsPerCount : kMpu6050RadpsPerCount;

  VirtualClock clock;
  Model chip;
  I2cWire wire{chip, clock};
  Driver driver{wire, clock};
  std::map<Poll, int> results;

  void turn(const std::array<double, 3>& rate_radps) {
    chip.set_motion(clock.time_s, {{0, 0, 9.8}, rate_radps});
  }

  std::vector<ImuReading> poll_for(double duration_s, double pause_s = 0.01) {
    std::vector<ImuReading> readings;
    for (const double end_s = clock.time_s + duration_s; clock.time_s < end_s;) {
      clock.time_s += pause_s;
      Poll result{};
      do {
        ImuReading reading{};
        ++results[result = driver.poll(reading)];
        if (result == Poll::sample) readings.push_back(reading);
      } while (kQueues && result == Poll::sample);
    }
    return readings;
  }
};
using MpuBench = ImuBench<emulation::Mpu6050Chip, Mpu6050<I2cWire, VirtualClock>>;
using Mpu6500Bench = ImuBench<emulation::Mpu6500Chip, Mpu6050<I2cWire, VirtualClock, true>>;
using L3gBench = ImuBench<emulation::L3gd20hChip, L3gd20h<I2cWire, VirtualClock>>;

template <class Bench>
class Imu : public testing::Test, public Bench {
 protected:
  void TearDown() override { EXPECT_THAT(this->chip.violations(), IsEmpty()); }

  void expect_only_the_true_rate(double duration_s) {
    const auto readings = this->poll_for(duration_s);
    EXPECT_GT(readings.size(), 50U);
    for (const ImuReading& reading : readings) {
      ASSERT_NEAR(reading.gyro_counts[0] * Bench::kRadpsPerCount, 0.3, 0.0003);
      ASSERT_NEAR(reading.gyro_counts[1] * Bench::kRadpsPerCount, -2, 0.0003);
      ASSERT_NEAR(reading.gyro_counts[2] * Bench::kRadpsPerCount, 7, 0.0003);
      ASSERT_FALSE(reading.clipped());
    }
  }
  void SetUp() override { this->turn({0.3, -2, 7}); }
};
using ImuBenches = testing::Types<MpuBench, Mpu6500Bench, L3gBench>;
TYPED_TEST_SUITE(Imu, ImuBenches, );

TYPED_TEST(Imu, MeasuresEachAxisAcrossTheClocksWrapAround) {
  this->clock.start_us = 0xFFFFFFFF - 1'000'000;
  this->expect_only_the_true_rate(2);
  EXPECT_EQ(this->results[Poll::lost], 0);
}

TYPED_TEST(Imu, SaysWhenItClips) {
  this->turn({0, -30, 0});
  EXPECT_TRUE(this->poll_for(1).back().clipped());
}

TYPED_TEST(Imu, GivesNothingWhileUnpluggedAndComesBack) {
  this->poll_for(1);
  this->chip.set_plugged(false);
  EXPECT_THAT(this->poll_for(1), IsEmpty());
  EXPECT_GT(this->results[Poll::no_answer], 0);
  this->chip.set_plugged(true);
  this->expect_only_the_true_rate(2);
}

TYPED_TEST(Imu, NoticesALossOfPowerBetweenTwoPolls) {
  this->poll_for(1);
  this->chip.set_plugged(false);
  this->chip.set_plugged(true);
  this->expect_only_the_true_rate(2);
  EXPECT_EQ(this->results[Poll::lost], 1);
}

TYPED_TEST(Imu, DoesNotRepeatTheSampleOfAStalledChip) {
  this->poll_for(1);
  this->chip.stalled = true;
  this->poll_for(0.01);
  EXPECT_THAT(this->poll_for(1), IsEmpty());
  EXPECT_GT(this->results[Poll::lost], 0);
}

TYPED_TEST(Imu, NamesAnotherChipsId) {
  this->chip.who_am_i = 0xEA;
  EXPECT_THAT(this->poll_for(1), IsEmpty());
  EXPECT_GT(this->results[Poll::wrong_chip], 0);
  EXPECT_EQ(this->driver.found_id(), 0xEA);
}

TEST(Mpu6050, MeasuresSpecificForceAndTemperature) {
  MpuBench bench;
  bench.chip.set_motion(0, {{-1, 40, 9.81}, {}, 31});
  const ImuReading reading = bench.poll_for(1).back();
  EXPECT_NEAR(reading.accel_counts[0] * kMpu6050Mps2PerCount, -1, 0.002);
  EXPECT_NEAR(reading.accel_counts[1] * kMpu6050Mps2PerCount, 40, 0.002);
  EXPECT_NEAR(reading.accel_counts[2] * kMpu6050Mps2PerCount, 9.81, 0.002);
  EXPECT_NEAR(bench.driver.temperature_c(), 31, 0.01);
}

TEST(Mpu6500, EveryMemberHasItsAccelerometerFilteredAndItsOwnTemperature) {
  for (const std::uint8_t id : {0x70, 0x71, 0x73, 0x74, 0x98}) {
    Mpu6500Bench bench;
    bench.chip.who_am_i = id;
    bench.chip.set_motion(0, {{-1, 40, 9.81}, {}, 31});
    const auto readings = bench.poll_for(1);
    ASSERT_THAT(readings, testing::Not(IsEmpty())) << +id;
    EXPECT_NEAR(readings.back().accel_counts[1] * kMpu6050Mps2PerCount, 40, 0.002);
    EXPECT_NEAR(bench.driver.temperature_c(), 31, 0.01);
    EXPECT_EQ(bench.chip.accel_bandwidth_hz(), 41);
  }
}

TEST(Mpu6500, IsRefusedByTheFirmwaresDriver) {
  ImuBench<emulation::Mpu6500Chip, Mpu6050<I2cWire, VirtualClock>> bench;
  EXPECT_THAT(bench.poll_for(1), IsEmpty());
  EXPECT_GT(bench.results[Poll::wrong_chip], 0);
}

TEST(L3gd20h, LosesNoSampleAndMeasuresTheChipsOwnRate) {
  L3gBench bench;
  bench.poll_for(1, 0.07);
  const double start_s = bench.clock.time_s;
  const auto readings = bench.poll_for(40, 0.07);
  EXPECT_NEAR(readings.size(), 189.4 * (bench.clock.time_s - start_s), 2);
  EXPECT_NEAR(bench.driver.period_us(), 1e6 / 189.4, 3);
  EXPECT_EQ(bench.driver.overruns(), 0);
}

TEST(L3gd20h, StampsEachSampleWithTheTimeAtWhichItWasTaken) {
  // The rate is a ramp, so that a sample's value tells its true time.
  L3gBench bench;
  bench.clock.start_us = 0xFFFFFFFF - 5'000'000;
  int checked = 0;
  for (int step = 1; bench.clock.time_s < 8; ++step) {
    bench.clock.time_s += 1e-4;
    bench.turn({bench.clock.time_s, 0, 0});
    if (step % 300 != 0) continue;
    for (const ImuReading& reading : bench.poll_for(1e-9, 1e-6)) {
      if (bench.clock.time_s < 3) continue;
      ASSERT_NEAR(1e-6 * (reading.time_us - bench.clock.start_us),
                  reading.gyro_counts[0] * kL3gd20hRadpsPerCount, 0.004);
      ++checked;
    }
  }
  EXPECT_GT(checked, 900);
}

TEST(L3gd20h, CountsAnOverrunAndDoesNotSpreadTheSamplesOverTheGap) {
  L3gBench bench;
  bench.poll_for(3);
  const double woken_s = bench.clock.time_s + 1;
  const auto readings = bench.poll_for(1e-9, 1);
  EXPECT_EQ(bench.driver.overruns(), 1);
  EXPECT_NEAR(1e-6 * readings.front().time_us, woken_s - 31.5 / 189.4, 0.004);
}

}  // namespace
}  // namespace lobula::drivers
