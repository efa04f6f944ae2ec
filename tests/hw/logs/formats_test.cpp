#include <fmt/core.h>
#include <zlib.h>

#include <algorithm>
#include <cmath>
#include <random>

#include "lobula/estimators/core/error.hpp"
#include "lobula/hw/mavlink/frame.hpp"
#include "playback.hpp"

namespace lobula::test {
namespace {

using testing::HasSubstr;

constexpr int kTicks = 40;
constexpr double kTickS = 0.01;
constexpr double kHeightM = 2;

template <class... Numbers>
std::string packed(Numbers... numbers) {
  std::string bytes;
  (bytes.append(reinterpret_cast<const char*>(&numbers), sizeof(numbers)), ...);
  return bytes;
}

std::uint32_t crc_of(const std::string& bytes) {
  return crc32_z(0, reinterpret_cast<const Bytef*>(bytes.data()), bytes.size());
}
std::uint64_t tick_us(int tick) { return 5'000'000 + 10'000 * tick; }

/// A level vehicle's motion, in forward-left-up axes.
struct Motion {
  Vector3d velocity_mps;
  Vector3d rate_radps;

  /// By watching a point of the ground through the camera for a moment.
  Vector2d image_motion_radps() const {
    constexpr double kMomentS = 1e-6;
    const Vector3d point =
        body_from_camera(0, 0, 0).transpose() * (from_rotation_vector(rate_radps * kMomentS).conjugate() *
                                                 (Vector3d(0, 0, -kHeightM) - velocity_mps * kMomentS));
    return point.head<2>() / point.z() / kMomentS;
  }
  Eigen::Vector3f frd_rate() const { return rate_radps.cwiseProduct(Vector3d(1, -1, -1)).cast<float>(); }
  /// MAVLink's and PX4's: wx - vy / d and wy + vx / d in forward-right-down axes, over one tick.
  Eigen::Vector2f flow_about_axes_rad() const {
    return (kTickS * Vector2d(frd_rate().x() + velocity_mps.y() / kHeightM,
                              frd_rate().y() + velocity_mps.x() / kHeightM))
        .cast<float>();
  }
};

const Motion kForward{{3, 0, 0}, Vector3d::Zero()};

std::string usd_log(const Motion& motion) {
  using namespace std::string_literals;
  using U16 = std::uint16_t;
  std::string log = "\xBC" + packed(U16{2}, U16{3}, U16{1}) + "estFlow\0"s + packed(U16{3}) +
                    "motion.deltaX(h)\0motion.deltaY(h)\0motion.squal(B)\0"s + packed(U16{2}) + "estTOF\0"s +
                    packed(U16{1}) + "distance(f)\0"s + packed(U16{0xFFFF}) + "fixedFrequency\0"s +
                    packed(U16{6}) + "gyro.x(f)\0gyro.y(f)\0gyro.z(f)\0acc.x(f)\0acc.y(f)\0acc.z(f)\0"s;
  // The firmware's model of its flow deck.
  const auto counts = [](double radps) {
    return static_cast<std::int16_t>(std::lround(-488.3 * kTickS * radps));
  };
  const std::int16_t delta_x = counts(motion.velocity_mps.y() / kHeightM + motion.rate_radps.x());
  const std::int16_t delta_y = counts(motion.velocity_mps.x() / kHeightM - motion.rate_radps.y());
  const Eigen::Vector3f gyro = (motion.rate_radps * degrees(1)).cast<float>();
  for (int tick = 0; tick < kTicks; ++tick) {
    log += packed(U16{1}, tick_us(tick), delta_x, delta_y, std::uint8_t{200}, U16{2}, tick_us(tick),
                  float{kHeightM});
    log += packed(U16{0xFFFF}, tick_us(tick), gyro.x(), gyro.y(), gyro.z(), 0.F, 0.F, 1.F);
  }
  return log + packed(crc_of(log));
}

std::string ulog(const Motion& motion) {
  using U16 = std::uint16_t;
  std::string log = "ULog\x01\x12\x35\x01" + packed(std::uint64_t{0});
  const auto add = [&](char type, const std::string& body) {
    log.append(packed(static_cast<U16>(body.size()), type)).append(body);
  };
  add('B', std::string(40, '\0'));
  add('F', "note:uint8_t[2] text;uint8_t[2] _padding0;");
  add('F',
      "vehicle_optical_flow:uint64_t timestamp;note[2] notes;float[2] pixel_flow;float distance_m;"
      "uint32_t integration_timespan_us;uint8_t quality;uint8_t[7] _padding0;");
  add('F', "sensor_combined:uint64_t timestamp;float[3] gyro_rad;float[3] accelerometer_m_s2;");
  add('A', packed(char{0}, U16{0}) + "vehicle_optical_flow");
  add('A', packed(char{0}, U16{1}) + "sensor_combined");
  const Eigen::Vector2f flow = motion.flow_about_axes_rad();
  const Eigen::Vector3f gyro = motion.frd_rate();
  for (int tick = 0; tick < kTicks; ++tick) {
    add('D',
        packed(U16{0}, tick_us(tick), 0.0, flow.x(), flow.y(), float{kHeightM}, 10'000U, std::uint8_t{255}));
    add('D', packed(U16{1}, tick_us(tick), gyro.x(), gyro.y(), gyro.z(), 0.F, 0.F, -9.80665F));
  }
  return log;
}

std::string tlog(const Motion& motion) {
  std::string log;
  const Eigen::Vector2f flow = motion.flow_about_axes_rad();
  const Eigen::Vector3f gyro = motion.frd_rate();
  for (int tick = 0; tick < kTicks; ++tick) {
    std::string arrival =
        packed(1'700'000'000'000'000 + tick_us(tick / 8 * 8));  // In bursts, as over a radio.
    std::reverse(arrival.begin(), arrival.end());
    const auto time_us = static_cast<double>(tick_us(tick));
    for (const mavlink::Message& message :
         {mavlink::Message("OPTICAL_FLOW_RAD", {{"time_usec", time_us},
                                                {"integration_time_us", 1e4},
                                                {"integrated_x", flow.x()},
                                                {"integrated_y", flow.y()},
                                                {"quality", 255}}),
          mavlink::Message("DISTANCE_SENSOR", {{"time_boot_ms", time_us / 1000}, {"current_distance", 450}}),
          mavlink::Message("DISTANCE_SENSOR", {{"time_boot_ms", time_us / 1000},
                                               {"current_distance", 100 * kHeightM},
                                               {"id", 1},
                                               {"orientation", 25}}),
          mavlink::Message("HIGHRES_IMU", {{"time_usec", time_us},
                                           {"xgyro", gyro.x()},
                                           {"ygyro", gyro.y()},
                                           {"zgyro", gyro.z()},
                                           {"zacc", -9.80665}})}) {
      log += arrival +
             mavlink::encode({tick % 2 == 0 ? mavlink::Version::v1 : mavlink::Version::v2, 0, 1, 1}, message);
    }
  }
  return log;
}

std::string mavlog(const Motion& motion) {
  std::string log;
  const Eigen::Vector2f flow = motion.flow_about_axes_rad();
  const Eigen::Vector3f gyro = motion.frd_rate() * kTickS;
  for (int tick = 0; tick < kTicks; ++tick) {
    const std::uint64_t arrival_us = 1'490'000'000'000'000 + tick_us(tick);
    log += fmt::format("{};100;{};0.1;0.2;2;3;4;77;255;0;0;0;0\n", arrival_us, tick_us(tick));
    log += fmt::format("{};106;{};10000;{};{};{};{};{};500;{};2500;77;255\n", arrival_us, tick_us(tick),
                       flow.x(), flow.y(), gyro.x(), gyro.y(), gyro.z(), kHeightM);
  }
  return log;
}

std::string dataflash(const Motion& motion) {
  std::string log;
  const auto declare = [&](char id, char length, std::string name, std::string letters, std::string columns) {
    name.resize(4);
    letters.resize(16);
    columns.resize(64);
    log += "\xA3\x95\x80" + packed(id, length) + name + letters + columns;
  };
  declare('\x80', 89, "FMT", "BBnNZ", "Type,Length,Name,Format,Columns");
  declare(1, 20, "OF", "QBff", "TimeUS,Qual,flowX,flowY");
  declare(2, 36, "IMU", "QBffffff", "TimeUS,I,GyrX,GyrY,GyrZ,AccX,AccY,AccZ");
  declare(3, 13, "RFND", "QC", "TimeUS,Dist");
  const Eigen::Vector2f flow = motion.flow_about_axes_rad() / kTickS;
  const Eigen::Vector3f gyro = motion.frd_rate();
  for (int tick = 0; tick < kTicks; ++tick) {
    log += "\xA3\x95\1" + packed(tick_us(tick), std::uint8_t{255}, flow.x(), flow.y());
    log += "\xA3\x95\2" + packed(tick_us(tick), char{0}, gyro.x(), gyro.y(), gyro.z(), 0.F, 0.F, -9.80665F);
    log += "\xA3\x95\3" + packed(tick_us(tick), static_cast<std::uint16_t>(100 * kHeightM));
  }
  return log;
}

std::string dataflash_text(const Motion& motion) {
  std::string log =
      "FMT, 1, 20, OF, QBff, TimeUS,Qual,flowX,flowY\nFMT, 3, 13, RFND, QC, TimeUS,Dist\n"
      "FMT, 2, 36, IMU, QBffffff, TimeUS,I,GyrX,GyrY,GyrZ,AccX,AccY,AccZ\n";
  const Eigen::Vector2f flow = motion.flow_about_axes_rad() / kTickS;
  const Eigen::Vector3f gyro = motion.frd_rate();
  for (int tick = 0; tick < kTicks; ++tick) {
    log += fmt::format("OF, {0}, 255, {1}, {2}\nIMU, {0}, 0, {3}, {4}, {5}, 0, 0, -9.80665\nRFND, {0}, {6}\n",
                       tick_us(tick), flow.x(), flow.y(), gyro.x(), gyro.y(), gyro.z(), kHeightM);
  }
  return log;
}

/// An archive of one stored file, which may lie about its size.
std::string zip_of(const std::string& bytes, std::uint32_t claimed_size) {
  using U16 = std::uint16_t;
  const auto size = static_cast<std::uint32_t>(bytes.size());
  const std::string entry =
      packed(U16{10}, U16{0}, U16{0}, 0U, crc_of(bytes), size, claimed_size, U16{3}, U16{0});
  const std::string file = "PK\x03\x04" + entry + "log" + bytes;
  const std::string list =
      "PK\x01\x02" + packed(U16{10}) + entry + packed(U16{0}, U16{0}, U16{0}, 0U, 0U) + "log";
  return file + list + "PK\x05\x06" +
         packed(0U, U16{1}, U16{1}, static_cast<std::uint32_t>(list.size()),
                static_cast<std::uint32_t>(file.size()), U16{0});
}

std::string zipped_ulog(const Motion& motion) { return zip_of(ulog(motion), ulog(motion).size()); }

struct Format {
  std::string name;
  std::string (*write)(const Motion&);
};

std::ostream& operator<<(std::ostream& out, const Format& format) { return out << format.name; }

class LogFormats : public testing::TestWithParam<Format> {
 protected:
  Playback play(const std::string& bytes) const {
    Rig rig = downward_rig(1 / kTickS);
    std::get<ImuSensor>(rig.sensors[2].model).has_accelerometer = GetParam().write != mavlog;
    return {folder_.write("flight", bytes), rig};
  }

 private:
  TemporaryFolder folder_;
};

TEST_P(LogFormats, GiveTheSignsOfEachMotion) {
  const Vector3d still = Vector3d::Zero();
  const std::vector<std::pair<const char*, Motion>> motions{{"forward", kForward},
                                                            {"right", {{0, -3, 0}, still}},
                                                            {"roll", {still, {2, 0, 0}}},
                                                            {"pitch", {still, {0, 2, 0}}},
                                                            {"yaw", {still, {0, 0, 2}}}};
  for (const auto& [name, motion] : motions) {
    SCOPED_TRACE(name);
    const Playback log = play(GetParam().write(motion));
    ASSERT_EQ(log.flow.size(), kTicks);
    const double tolerance = GetParam().write == usd_log ? 0.5 / 488.3 / kTickS : 1e-4;
    EXPECT_NEAR(log.flow[7].right_radps, motion.image_motion_radps().x(), tolerance);
    EXPECT_NEAR(log.flow[7].down_radps, motion.image_motion_radps().y(), tolerance);
    EXPECT_EQ(log.flow[7].quality, 1);
    EXPECT_NEAR(log.flow[7].time_s, 7 * kTickS, 1e-6);
    EXPECT_NEAR(log.flow[7].interval_s, kTickS, 1e-9);
    EXPECT_LT((log.imu.at(7).gyro_radps - motion.rate_radps).norm(), 1e-5);
    EXPECT_TRUE(GetParam().write == mavlog || log.imu[7].accel_mps2.isApprox(Vector3d(0, 0, 9.80665), 1e-6));
    EXPECT_THAT(log.range_m, testing::AllOf(testing::SizeIs(kTicks), testing::Each(kHeightM)));
    EXPECT_EQ(log.warnings(), "");
  }
}

TEST_P(LogFormats, GiveWhatIsThereOfATruncatedLog) {
  const std::string whole = GetParam().write(kForward);
  const std::string cut = whole.substr(0, whole.size() * 3 / 4 + 11);
  if (GetParam().write == zipped_ulog) {
    EXPECT_THAT(input_error_of([&] { play(cut); }), HasSubstr("truncated"));
    return;
  }
  const Playback log = play(cut);
  EXPECT_NEAR(log.flow.size(), kTicks * 3 / 4.0, 2);
  EXPECT_EQ(log.report.warnings.size(), 1) << log.warnings();
}

TEST_P(LogFormats, FindTheirWayBackAfterDamage) {
  if (GetParam().write == zipped_ulog || GetParam().write == mavlog) return;
  std::string bytes = GetParam().write(kForward);
  bytes.replace(bytes.size() / 2, 150, 137, '\x7F');
  const Playback log = play(bytes);
  EXPECT_GE(log.imu.size(), kTicks - 4);
  EXPECT_NEAR(log.flow.back().time_s, (kTicks - 1) * kTickS, 1e-6);
  EXPECT_EQ(log.metric("corrupt_stretches"), 1);
}

TEST_P(LogFormats, SurviveAnyMutation) {
  const std::string whole = GetParam().write(kForward);
  std::mt19937 random(1);
  int refused = 0;
  for (int trial = 0; trial < 300; ++trial) {
    std::string bytes = whole;
    for (auto edits = 1 + random() % 6; edits > 0 && !bytes.empty(); --edits) {
      // Half of the edits hit the header, where the sizes and counts are.
      const std::size_t at =
          random() % std::min<std::size_t>(bytes.size(), random() % 2 == 0 ? 350 : whole.size());
      const auto kind = random() % 8;
      if (kind < 4) bytes[at] = static_cast<char>(random());
      if (kind == 4) bytes.replace(at, 4, 4, random() % 2 == 0 ? '\xFF' : '9');
      if (kind == 5) bytes.erase(at, random() % 40);
      if (kind == 6) bytes.insert(at, whole.substr(random() % whole.size(), 60));
      if (kind == 7) bytes.resize(random() % bytes.size());
    }
    try {
      EXPECT_LE(play(bytes).flow.size(), 2 * kTicks) << "trial " << trial;
    } catch (const InputError& error) {
      EXPECT_THAT(error.what(), HasSubstr("flight"));
      ++refused;
    }
  }
  EXPECT_GT(refused, 0);
}

INSTANTIATE_TEST_SUITE_P(All, LogFormats,
                         testing::Values(Format{"usd", usd_log}, Format{"ulog", ulog}, Format{"tlog", tlog},
                                         Format{"mavlog", mavlog}, Format{"zip", zipped_ulog},
                                         Format{"dataflash", dataflash},
                                         Format{"dataflash_text", dataflash_text}),
                         testing::PrintToStringParamName());

TEST(LogLimits, RefusesAnArchiveThatUnpacksToTooMuch) {
  const TemporaryFolder folder;
  const std::string path = folder.write("flight.zip", zip_of("1 2 3\n", 3U << 30U));
  EXPECT_THAT(input_error_of([&] { Playback(path, downward_rig(10)); }), HasSubstr("more than 1024 MiB"));
}

TEST(RealLogs, AUlogWithoutFlowSaysWhatItHolds) {
  SKIP_WITHOUT_REAL_DATA();
  EXPECT_THAT(
      input_error_of([] { Playback(real_data("flightlogs/format_only/px4_no_flow.ulg"), downward_rig(10)); }),
      testing::AllOf(HasSubstr("no flow data"), HasSubstr("'sensor_combined' (1298)")));
}

TEST(RealLogs, AUsdLogHasItsSilentTicksFilled) {
  SKIP_WITHOUT_REAL_DATA();
  Rig rig = downward_rig(100);
  rig.sensors[1].rate_hz = 25;
  rig.sensors[2].rate_hz = 1000;
  const Playback log(real_data("flightlogs/bitcraze/flight_carpet_01.usdlog"), rig);
  // The counts of estFlow, estGyroscope and estTOF records; fixedFrequency has 7629 at the flow's rate.
  EXPECT_EQ(log.flow.size() - log.metric("silent_ticks"), 6948);
  EXPECT_NEAR(log.flow.size(), 7629, 15);
  EXPECT_NEAR(log.imu.size(), 76306, 3);
  EXPECT_EQ(log.range_m.size(), 1799);
  EXPECT_THAT(log.warnings(), testing::Not(HasSubstr("truncated")));
}

}  // namespace
}  // namespace lobula::test
