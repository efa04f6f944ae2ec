#include "lobula/hw/drivers/pixart.hpp"

#include <gmock/gmock.h>

#include <map>

#include "lobula/hw/emulation/pixart_chip.hpp"
#include "lobula/hw/emulation/wires.hpp"

namespace lobula::drivers {
namespace {

using emulation::PixartChip;
using emulation::SpiWire;
using emulation::VirtualClock;
using testing::Contains;
using testing::IsEmpty;

template <class Traits>
struct FlowBench {
  static constexpr bool kIsPaw = std::is_same_v<Traits, pixart::Paw3903Traits>;

  VirtualClock clock;
  PixartChip chip{kIsPaw ? PixartChip::Model::paw3903 : PixartChip::Model::pmw3901};
  SpiWire wire{chip, clock};
  pixart::Driver<Traits, SpiWire, VirtualClock> driver{wire, clock};
  std::map<Poll, int> results;

  void show(const emulation::FlowScene& scene) { chip.set_scene(clock.time_s, scene); }

  /// Polls at about 100 Hz, and returns the readings that claim a quality.
  std::vector<FlowReading> poll_for(double duration_s) {
    std::vector<FlowReading> readings;
    for (const double end_s = clock.time_s + duration_s; clock.time_s < end_s;) {
      clock.time_s += 0.01;
      FlowReading reading{};
      const Poll result = driver.poll(reading);
      ++results[result];
      if (result == Poll::sample && reading.quality() > 0) readings.push_back(reading);
    }
    return readings;
  }

  std::array<double, 2> mean_radps(const std::vector<FlowReading>& readings) const {
    double right = 0, down = 0, time_s = 0;
    for (const FlowReading& reading : readings) {
      right += reading.right_counts;
      down += reading.down_counts;
      time_s += 1e-6 * reading.interval_us;
    }
    return {right / chip.counts_per_rad / time_s, down / chip.counts_per_rad / time_s};
  }
};
using PawBench = FlowBench<pixart::Paw3903Traits>;

template <class Traits>
class FlowChip : public testing::Test, public FlowBench<Traits> {
 protected:
  void TearDown() override { EXPECT_THAT(this->chip.violations(), IsEmpty()); }
};
using FlowChipTraits = testing::Types<pixart::Paw3903Traits, pixart::Pmw3901Traits>;
TYPED_TEST_SUITE(FlowChip, FlowChipTraits, );

TYPED_TEST(FlowChip, MeasuresBothAxesAcrossTheClocksWrapAround) {
  this->clock.start_us = 0xFFFFFFFF - 2'000'000;
  this->show({1.5, -4});
  const auto readings = this->poll_for(5);
  EXPECT_GT(readings.size(), 400U);
  EXPECT_NEAR(this->mean_radps(readings)[0], 1.5, 0.005);
  EXPECT_NEAR(this->mean_radps(readings)[1], -4, 0.01);
  for (const FlowReading& reading : readings) EXPECT_NEAR(reading.interval_us, 10'500, 500);
}

TYPED_TEST(FlowChip, KeepsACreepOfFarLessThanACountAReading) {
  this->show({0.004, 0});
  EXPECT_NEAR(this->mean_radps(this->poll_for(30))[0], 0.004, 0.0001);
}

TYPED_TEST(FlowChip, DropsTheIntervalOfAStall) {
  this->show({1, 0});
  this->poll_for(1);
  this->clock.time_s += 3;
  const auto readings = this->poll_for(0.1);
  ASSERT_THAT(readings, testing::Not(IsEmpty()));
  for (const FlowReading& reading : readings) {
    EXPECT_LT(reading.interval_us, 12'000U);
    EXPECT_LT(reading.right_counts, 12);
  }
}

TYPED_TEST(FlowChip, GivesNoQualityOverAPlainFloorAndDoesNotRestartForIt) {
  this->show({3, 3, 0});
  EXPECT_THAT(this->poll_for(2), IsEmpty());
  EXPECT_GT(this->results[Poll::sample], 100);
  EXPECT_EQ(this->chip.resets(), 1);
}

TYPED_TEST(FlowChip, BelievesFewFeaturesUnlessTheShutterIsAtItsLimit) {
  this->show({1, 0, 0.1, 500});
  const auto readings = this->poll_for(2);
  EXPECT_NEAR(this->mean_radps(readings)[0], 1, 0.01);
  ASSERT_THAT(readings, testing::Not(IsEmpty()));
  EXPECT_EQ(readings.back().squal, 15);
  this->show({1, 0, 0.1, 60});
  EXPECT_THAT(this->poll_for(1), IsEmpty());
  this->show({1, 0, 0.2, 60});
  EXPECT_GT(this->poll_for(1).size(), 80U);
}

TYPED_TEST(FlowChip, KeepsFastMotionAtASlowRate) {
  this->show({7, -7});
  this->poll_for(1);
  this->clock.time_s += 0.19;
  const auto readings = this->poll_for(0.005);
  ASSERT_EQ(readings.size(), 1U);
  EXPECT_NEAR(this->mean_radps(readings)[1], -7, 0.4);
}

TEST(Pmw3901, DropsMoreCountsThanTheChipCanSee) {
  FlowBench<pixart::Pmw3901Traits> bench;
  bench.chip.counts_per_rad = 10'000;
  bench.chip.whole_frames = false;
  bench.show({0, -7});
  EXPECT_THAT(bench.poll_for(1), IsEmpty());
  EXPECT_GT(bench.results[Poll::sample], 50);
}

TYPED_TEST(FlowChip, GivesNothingWhileUnpluggedAndComesBack) {
  this->show({1, 0});
  this->poll_for(1);
  this->chip.set_plugged(false);
  EXPECT_THAT(this->poll_for(1), IsEmpty());
  EXPECT_GT(this->results[Poll::no_answer], 0);
  this->chip.set_plugged(true);
  EXPECT_NEAR(this->mean_radps(this->poll_for(2))[0], 1, 0.01);
}

TYPED_TEST(FlowChip, RecoversFromALossOfPowerAtAnyMoment) {
  for (int moment = 1; moment < 40; ++moment) {
    FlowBench<TypeParam> bench;
    bench.show({2, 0});
    bench.poll_for(0.01 * moment);
    bench.chip.set_plugged(false);
    bench.chip.set_plugged(true);
    const auto readings = bench.poll_for(2);
    ASSERT_GT(readings.size(), 80U) << moment;
    for (const FlowReading& reading : readings) ASSERT_GT(reading.right_counts, 5) << moment;
  }
}

TYPED_TEST(FlowChip, NamesAnotherChipsId) {
  this->chip.product_id = 0xA2;
  EXPECT_THAT(this->poll_for(1), IsEmpty());
  EXPECT_GT(this->results[Poll::wrong_chip], 0);
  EXPECT_EQ(this->driver.found_id(), 0xA2);
}

TEST(Paw3903, FollowsTheLightDownAndUpWithoutHunting) {
  PawBench bench;
  const std::pair<double, LightMode> kSteps[] = {{500, LightMode::bright},   {28, LightMode::low},
                                                 {12, LightMode::super_low}, {25, LightMode::super_low},
                                                 {50, LightMode::low},       {200, LightMode::bright}};
  for (const auto& [light_lux, mode] : kSteps) {
    bench.show({1, 0, 1, light_lux});
    bench.poll_for(1);
    EXPECT_NEAR(bench.mean_radps(bench.poll_for(2))[0], 1, 0.02) << light_lux;
    EXPECT_EQ(bench.driver.mode(), mode) << light_lux;
    EXPECT_EQ(bench.chip.light_mode(), static_cast<int>(mode)) << light_lux;
  }
  EXPECT_EQ(bench.chip.resets(), 5);
  EXPECT_THAT(bench.chip.violations(), IsEmpty());
}

TEST(Paw3903, KeepsItsModeThroughABriefShadow) {
  PawBench bench;
  bench.poll_for(1);
  for (int shadow = 0; shadow < 5; ++shadow) {
    bench.show({0, 0, 1, 10});
    bench.poll_for(0.08);
    bench.show({});
    bench.poll_for(0.02);
  }
  EXPECT_EQ(bench.chip.resets(), 1);
}

TEST(Paw3903, GivesNoQualityInTheDarkOrWhenDazzled) {
  PawBench bench;
  bench.show({1, 0, 1, 1});
  EXPECT_THAT(bench.poll_for(2), IsEmpty());
  ASSERT_EQ(bench.driver.mode(), LightMode::super_low);
  bench.show({1, 0, 1, 1000});
  EXPECT_THAT(bench.poll_for(0.08), IsEmpty());
}

TEST(FlowQuality, MeansTheSameInEveryLightMode) {
  for (const double light_lux : {500.0, 31.0, 12.0}) {
    PawBench bench;
    bench.show({0, 0, 0.5, 0.9 * light_lux});
    bench.poll_for(2);
    bench.show({0, 0, 0.5, light_lux});
    EXPECT_NEAR(bench.poll_for(0.1).back().quality(), 0.5, 0.01) << light_lux;
  }
}

TEST(FlowQuality, RisesFromZeroToOneAndNeverWraps) {
  EXPECT_EQ(flow_quality(0), 0);
  EXPECT_EQ(flow_quality(255), 1);
  for (int squal = 1; squal < 256; ++squal) EXPECT_GE(flow_quality(squal), flow_quality(squal - 1));
}

TEST(PixartModel, RefusesABusThatIsSetUpWrong) {
  PawBench wrong_mode;
  wrong_mode.wire.settings.mode = 0;
  EXPECT_THAT(wrong_mode.poll_for(1), IsEmpty());
  EXPECT_THAT(wrong_mode.chip.violations(), Contains("not SPI mode 3"));

  PawBench hasty;
  hasty.wire.write(0xFF, 0);
  hasty.wire.write(0xFF, 0);
  EXPECT_THAT(hasty.chip.violations(), Contains("too soon after the last access"));
}

struct MistypedTraits : pixart::Pmw3901Traits {
  static pixart::Step step(std::uint8_t index, LightMode mode) {
    const pixart::Step right = Pmw3901Traits::step(index, mode);
    return {right.address, static_cast<std::uint8_t>(right.value + (index == 33 ? 1 : 0))};
  }
};

TEST(PixartModel, DoesNotTrackAfterOneWrongByteInTheTable) {
  FlowBench<MistypedTraits> bench;
  EXPECT_THAT(bench.poll_for(1), IsEmpty());
  EXPECT_GT(bench.results[Poll::lost], 0);
}

}  // namespace
}  // namespace lobula::drivers
