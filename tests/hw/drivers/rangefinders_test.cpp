#include "lobula/hw/drivers/rangefinders.hpp"

#include <gmock/gmock.h>

#include <random>
#include <string>

#include "lobula/hw/drivers/msp.hpp"
#include "lobula/hw/emulation/lidar_lite_chip.hpp"
#include "lobula/hw/emulation/wires.hpp"

namespace lobula::drivers {
namespace {

using namespace std::string_literals;

struct SerialLine {
  std::string incoming;
  std::string outgoing;
  bool gone = false;

  int read(uint8_t* bytes, int capacity) {
    const std::size_t count = incoming.copy(reinterpret_cast<char*>(bytes), capacity);
    incoming.erase(0, count);
    return gone ? -1 : static_cast<int>(count);
  }
  bool write(const uint8_t* bytes, int count) {
    outgoing.append(bytes, bytes + count);
    return !gone;
  }
};

/// What the driver makes of these bytes, given one at a time: millimetres, or -1 for no range.
template <class Driver>
std::vector<int> ranges_in(const std::string& bytes, SerialLine& line, Driver& driver) {
  std::vector<int> ranges_mm;
  for (const char byte : bytes) {
    line.incoming += byte;
    RangeReading reading{};
    if (driver.poll(reading) == Poll::sample) ranges_mm.push_back(reading.has_range ? reading.range_mm : -1);
  }
  return ranges_mm;
}

std::string line_noise(std::size_t count) {
  std::mt19937 random(1);
  std::string bytes(count, '\0');
  for (char& byte : bytes) byte = static_cast<char>(random());
  return bytes;
}

TEST(Hrlv, ReadsWholeFramesAndNeverTakesALimitForARange) {
  SerialLine line;
  Hrlv<SerialLine> sonar(line);
  EXPECT_THAT(ranges_in("34\rR1234\rR0300\rR5000\rR123\rR12345\rR12R0301\rR1x34\r", line, sonar),
              testing::ElementsAre(1234, -1, -1, 301));
  EXPECT_THAT(ranges_in(line_noise(500'000), line, sonar), testing::IsEmpty());
}

TEST(Hrlv, GivesTheNewestOfABacklogAndNoticesALostPort) {
  SerialLine line{"R1000\rR2000\rR3000\rR4000\rR45", "", false};
  Hrlv<SerialLine> sonar(line);
  RangeReading reading{};
  EXPECT_EQ(sonar.poll(reading), Poll::sample);
  EXPECT_EQ(reading.range_mm, 4000);
  line.gone = true;
  EXPECT_EQ(sonar.poll(reading), Poll::no_answer);
}

std::string evo_frame(int range_mm) {
  std::string frame{'T', static_cast<char>(range_mm >> 8), static_cast<char>(range_mm)};
  unsigned crc = 0;
  for (const char byte : frame) {
    crc ^= static_cast<uint8_t>(byte);
    for (int bit = 0; bit < 8; ++bit) crc = (crc << 1U ^ ((crc & 0x80U) != 0 ? 7U : 0U)) & 0xFFU;
  }
  return frame + static_cast<char>(crc);
}

TEST(TeraRangerEvo, ReadsUnsignedRangesAndNothingFromNoise) {
  SerialLine line;
  emulation::VirtualClock clock;
  TeraRangerEvo<SerialLine, emulation::VirtualClock> lidar(line, clock);
  ASSERT_EQ(evo_frame(1500), "\x54\x05\xDC\xD4");
  std::string frames;
  for (const int range_mm : {700, 1500, 0, 1, 0xFFFF, 59'000, 0x5454}) frames += evo_frame(range_mm);
  EXPECT_THAT(ranges_in(frames, line, lidar), testing::ElementsAre(1500, -1, -1, -1, 59'000, 0x5454));
  // This much noise holds about seven frames with a good checksum.
  EXPECT_THAT(ranges_in(line_noise(500'000), line, lidar), testing::IsEmpty());
}

TEST(TeraRangerEvo, IsToldToSendForAsLongAsItIsSilent) {
  SerialLine line;
  emulation::VirtualClock clock{0, 0xFFFF0000};
  TeraRangerEvo<SerialLine, emulation::VirtualClock> lidar(line, clock);
  RangeReading reading{};
  for (; clock.time_s < 0.6; clock.time_s += 0.01) lidar.poll(reading);
  const std::string commands = "\x00\x11\x02\x4C\x00\x52\x02\x01\xDF"s;
  EXPECT_EQ(std::exchange(line.outgoing, ""), commands + commands);
  for (; clock.time_s < 2; clock.time_s += 0.01) {
    line.incoming = evo_frame(1500);
    lidar.poll(reading);
  }
  EXPECT_EQ(line.outgoing, "");
}

TEST(LidarLite, MeasuresAndTellsEachFailure) {
  emulation::LidarLiteChip chip;
  emulation::VirtualClock clock{0, 0xFFFFF000};
  emulation::I2cWire wire{chip, clock};
  LidarLite<emulation::I2cWire, emulation::VirtualClock> lidar(wire, clock);
  RangeReading reading{};
  const auto measure = [&](double range_m) {
    chip.range_m = range_m;
    Poll result = Poll::waiting;
    for (; result == Poll::waiting; clock.time_s += 0.001) result = lidar.poll(reading);
    return result;
  };
  EXPECT_EQ(measure(12.34), Poll::sample);
  EXPECT_TRUE(reading.has_range);
  EXPECT_EQ(reading.range_mm, 12'340);
  EXPECT_EQ(measure(NAN), Poll::sample);
  EXPECT_FALSE(reading.has_range);
  chip.stalled = true;
  EXPECT_EQ(measure(1), Poll::lost);
  chip.stalled = false;
  chip.set_plugged(false);
  EXPECT_EQ(measure(1), Poll::no_answer);
  chip.set_plugged(true);
  EXPECT_EQ(measure(2), Poll::sample);
  EXPECT_EQ(reading.range_mm, 2000);
  EXPECT_THAT(chip.violations(), testing::IsEmpty());
}

/// As Benewake's manuals lay it out. `mode` is 2 at short range on a TFmini, which still gives centimetres.
std::string benewake_frame(int range_cm, int strength, int mode = 7) {
  std::string frame = "YY";
  for (const int value : {range_cm, strength, mode})
    frame += {static_cast<char>(value), static_cast<char>(value >> 8)};
  int sum = 0;
  for (const char byte : frame) sum += byte;
  return frame + static_cast<char>(sum);
}

TEST(Benewake, GivesOnlyTheDistancesThatItsMakerTrusts) {
  const std::string damaged = benewake_frame(150, 900).replace(2, 1, "x");
  const std::string bytes = "Y" + benewake_frame(0x159, 0x5959) + benewake_frame(45, 500, 2) + damaged +
                            benewake_frame(700, 50) + benewake_frame(0xFFFF, 10) + benewake_frame(1200, 200) +
                            benewake_frame(0, 200) + benewake_frame(30, 0xFFFF);
  SerialLine line;
  Benewake<SerialLine> tfmini(line, 20);
  EXPECT_THAT(ranges_in(bytes, line, tfmini), testing::ElementsAre(3450, 450, 7000, -1, -1, -1, -1));
  Benewake<SerialLine> luna(line, 100);
  EXPECT_THAT(ranges_in(bytes, line, luna), testing::ElementsAre(3450, 450, -1, -1, -1, -1, -1));
  EXPECT_THAT(ranges_in(line_noise(200'000), line, luna), testing::IsEmpty());
}

TEST(Msp, FindsNoMessageInNoise) {
  MspParser parser;
  for (const char byte : line_noise(200'000)) ASSERT_EQ(parser.take(byte), MspParser::Found::nothing);
}

}  // namespace
}  // namespace lobula::drivers
