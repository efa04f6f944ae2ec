// One libFuzzer program for all parsers; LOBULA_FUZZ_PARSER picks one. A parser may throw InputError. Any
// other exception, a sanitizer's report, a hang or a broken promise is a finding. tools/fuzz.sh runs it.

#include <fmt/core.h>
#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <cmath>
#include <cstdlib>
#include <cstring>
#include <map>

#include "lobula/files/calibration.hpp"
#include "lobula/files/image.hpp"
#include "lobula/files/poses.hpp"
#include "lobula/files/table.hpp"
#include "lobula/files/text.hpp"
#include "lobula/hw/bags/image_message.hpp"
#include "lobula/hw/bags/storages.hpp"
#include "lobula/hw/board/codec.hpp"
#include "lobula/hw/drivers/rangefinders.hpp"
#include "lobula/hw/journal/format.hpp"
#include "lobula/hw/journal/journal.hpp"
#include "lobula/hw/logs/formats.hpp"
#include "lobula/hw/mavlink/frame.hpp"
#include "lobula/hw/video/frame_stream.hpp"
#include "lobula/sim/terrain/dem.hpp"
#include "lobula/sim/terrain/mesh.hpp"
#include "lobula/tools/record/replay.hpp"
#include "lobula/tools/run/setup.hpp"
#include "lobula/tools/study/record.hpp"

namespace lobula {
namespace {

using Input = std::string_view;

void promise(bool holds, const char* what) {
  if (!holds) throw std::logic_error(what);
}

/// The path of a file in memory that holds these bytes until the next call.
std::string as_file(Input bytes) {
  static const int file = memfd_create("input", 0);
  promise(ftruncate(file, 0) == 0 && pwrite(file, bytes.data(), bytes.size(), 0) == std::ssize(bytes),
          "the input can be stored");
  return fmt::format("/proc/self/fd/{}", file);
}

Input take(Input& bytes, std::size_t count) {
  const Input taken = bytes.substr(0, count);
  bytes.remove_prefix(taken.size());
  return taken;
}

/// Mutations seldom keep a checksum right, so formats that have one are also given pieces that are sealed
/// afterwards. A piece is a byte for its length, and that many bytes.
template <class Seal>
std::string sealed(Input bytes, const Seal& seal) {
  std::string whole;
  while (!bytes.empty()) whole += seal(take(bytes, static_cast<std::uint8_t>(take(bytes, 1)[0])));
  return whole;
}

template <class Parse>
void attempt(const Parse& parse) {
  try {
    parse();
  } catch (const InputError&) {  // NOLINT(bugprone-empty-catch)
  }
}

struct KnownRig {
  explicit KnownRig(const char* path)
      : scenario(Scenario::read(Document::load(path))), rig(build_rig(scenario)) {}
  Scenario scenario;
  Rig rig;
};

const KnownRig& known_rig(const char* path) {
  static std::map<std::string, KnownRig> rigs;
  try {
    return rigs.try_emplace(path, path).first->second;
  } catch (const InputError& error) {
    throw std::logic_error(error.what());
  }
}

void play(Source& source) {
  double last_s = -kInfinity;
  for (const Batch* batch = source.next(); batch != nullptr; batch = source.next()) {
    promise(std::isfinite(batch->time_s) && batch->time_s >= last_s, "a source's time goes forward");
    last_s = batch->time_s;
    for (const Sample& sample : batch->samples) promise(std::isfinite(sample.time_s), "a sample has a time");
  }
  source.report();
}

void play_log(Input bytes, const char* rig_path) {
  const KnownRig& known = known_rig(rig_path);
  attempt([&] {
    Rig rig = known.rig;
    play(*open_log_and_fit(as_file(bytes), rig, known.scenario.log->mapping()).source);
  });
}

void fuzz_table(Input bytes) {
  const std::string text = decode_text(std::string(bytes), "input");
  promise(text.find_first_of(Input("\r\0", 2)) == text.npos, "text has plain line ends");
  const Table table = Table::parse(text, "input");
  for (std::size_t index = 0; index < table.columns(); ++index)
    attempt([&] { promise(table.column(index).size() == table.rows(), "columns are equally long"); });
}

void fuzz_poses(Input bytes) {
  const Poses poses = read_poses(as_file(bytes));
  promise(std::is_sorted(poses.time_s.begin(), poses.time_s.end()), "poses are in order");
}

/// Only the keys are read, so no file or device that an input names is opened.
void fuzz_scenario(Input bytes) {
  const Scenario scenario =
      Scenario::read(Document::parse(decode_text(std::string(bytes), "input"), "input"));
  const std::string resolved = to_yaml(scenario.resolved);
  try {
    Scenario::read(Document::parse(resolved, "resolved"));
  } catch (const InputError& error) {
    throw std::logic_error(fmt::format("the resolved scenario does not read back: {}", error.what()));
  }
}

void fuzz_grid(Input bytes) {
  DemOptions options;
  options.file = as_file(bytes);
  const HeightGrid grid = options.read_grid();
  promise(std::ssize(grid.heights_m) == std::int64_t{grid.columns} * grid.rows, "a grid is full");
}

void fuzz_mesh(Input bytes) {
  const TriangleMesh mesh = read_mesh(as_file(bytes));
  for (const auto& corners : mesh.triangles)
    promise(*std::max_element(corners.begin(), corners.end()) < mesh.vertices.size(), "corners exist");
}

void fuzz_tlog(Input bytes) {
  play_log(bytes, "scenarios/rigs/px4.yaml");
  // A piece is a stamp, the low byte of a message's id, and its payload.
  const auto seal = [](Input piece) {
    const std::string stamp(take(piece, 8));
    const auto* layout = piece.empty() ? nullptr : mavlink::find_layout(static_cast<std::uint8_t>(piece[0]));
    return layout == nullptr ? stamp : stamp + mavlink::encode({}, {*layout, piece.substr(1)});
  };
  play_log(sealed(bytes, seal), "scenarios/rigs/px4.yaml");
}

/// From memory, as SQLite cannot open a file that has no name.
void fuzz_sqlite_bag(Input bytes) {
  bags::Damage damage;
  const auto storage = bags::open_sqlite({"input", std::string(bytes)}, damage);
  while (const auto message = storage->next()) promise(message->topic != nullptr, "a message has a topic");
}

/// A definition, a zero, and a message.
void fuzz_ros_message(Input bytes) {
  const std::string definition(take(bytes, bytes.find('\0')));
  take(bytes, 1);
  for (const bags::Encoding encoding : {bags::Encoding::ros1, bags::Encoding::cdr}) {
    const bags::MessageLayout layout({"/topic", "a/Own", encoding, definition});
    std::vector<double> values;
    bags::MessageLayout::Blobs blobs;
    const bool fits = layout.decode(bytes, values, &blobs);
    promise(values.size() == (fits ? layout.columns().size() : 0), "a message gives a whole row or nothing");
    if (fits && blobs.contains("encoding"))
      attempt([&] { bags::grey_image(layout, values, blobs, "input"); });
  }
}

void fuzz_mavlink(Input bytes) {
  for (; !bytes.empty(); bytes.remove_prefix(1)) {
    const mavlink::Frame frame = mavlink::decode(bytes);
    if (frame.status != mavlink::Frame::Status::good) continue;
    promise(frame.bytes <= bytes.size(), "a frame lies within its bytes");
    const mavlink::Message message = frame.message();
    for (const PackedField& field : message.layout().fields) message.get(field.name);
  }
}

void fuzz_nmea(Input bytes) {
  std::string text(bytes);
  std::uint8_t sum = 0;
  for (std::size_t at = 0; at + 2 < text.size(); ++at) {
    if (text[at] == '*') text.replace(at + 1, 2, fmt::format("{:02X}", sum));
    sum = text[at] == '$' ? 0 : sum ^ text[at];
  }
  is_nmea(bytes);
  Recording recording;
  read_nmea(text, recording);
  const Series& fixes = recording.series.at(0);
  for (std::size_t index = 0; index < fixes.columns.size(); ++index) fixes.values(index);
}

Sensor small_camera() {
  CameraSensor camera;
  camera.lens.width_px = 64;
  camera.lens.height_px = 48;
  return {"camera", "camera", {}, 30, 0, camera};
}

void play(FrameStream& frames) {
  while (const auto frame = frames.next()) {
    const std::size_t blocks = frame->sample.blocks.size();
    promise(blocks == 0 || blocks == 12, "a frame has all its blocks or none");
  }
}

void fuzz_study_journal(Input bytes) {
  const auto seal = [](Input piece) {
    const std::uint64_t sum = study::checksum(piece);
    return std::string(reinterpret_cast<const char*>(&sum), sizeof sum).append(piece);
  };
  const std::string whole = sealed(bytes, seal).append(bytes);
  study::RunRecord record;
  for (Input rest = whole, before = rest; record.take_from(rest); before = rest) {
    std::string again;
    record.append_to(again);
    promise(again == before.substr(0, before.size() - rest.size()), "a record is written as it was read");
  }
}

void fuzz_device_journal(Input bytes) {
  const auto seal = [](Input piece) {
    journal::RecordBuilder record;
    record.start();
    record.put_array(piece.data(), piece.size());
    return std::string(record.finish());
  };
  Rig rig{{{"imu", "imu", {}, 1, 0, ImuSensor{}}}};
  play(*open_journal(as_file(std::string(journal::kSignature) + sealed(bytes, seal).append(bytes)), rig));
}

/// A serial port that has these bytes waiting, and its clock.
struct FuzzedPort {
  int read(std::uint8_t* into, int capacity) {
    const Input piece = take(rest, capacity - 1);
    std::copy(piece.begin(), piece.end(), into);
    return static_cast<int>(piece.size());
  }
  static bool write(const std::uint8_t* /*bytes*/, int /*count*/) { return true; }
  std::uint32_t now_us() { return time_us += 50'000; }

  Input rest;
  std::uint32_t time_us = 0;
};

void fuzz_rangefinders(Input bytes) {
  drivers::RangeReading reading{};
  FuzzedPort port{bytes};
  for (drivers::Hrlv sonar(port); !port.rest.empty();) {
    sonar.poll(reading);
    promise(!reading.has_range || (reading.range_mm > 300 && reading.range_mm < 5000), "a sonar's reach");
  }
  port.rest = bytes;
  for (drivers::TeraRangerEvo lidar(port, port); !port.rest.empty();) lidar.poll(reading);
}

void fuzz_board(Input bytes) {
  const auto seal = [](Input piece) {
    if (piece.empty()) return std::string();
    const board::Bytes wire =
        board::Frame{static_cast<board::Message>(piece[0]), 0, {piece.begin() + 1, piece.end()}}.bytes();
    return std::string(wire.begin(), wire.end());
  };
  const std::string whole = sealed(bytes, seal).append(bytes);
  for (const board::Frame& frame : board::FrameSplitter().split(board::Bytes(whole.begin(), whole.end()))) {
    frame.status();
    frame.samples();
    frame.estimate();
    promise(board::FrameSplitter().split(frame.bytes()).at(0).payload == frame.payload, "a frame reads back");
  }
}

using Parser = void (*)(Input);

Parser chosen_parser() {
  const std::map<std::string, Parser> parsers{
      {"table", fuzz_table},
      {"poses", fuzz_poses},
      {"yaml", [](Input bytes) { to_yaml(parse_yaml(decode_text(std::string(bytes), "input"), "input")); }},
      {"scenario", fuzz_scenario},
      {"calibration", [](Input bytes) { calibration_yaml(read_calibration(as_file(bytes))); }},
      {"pgm", [](Input bytes) { read_image(as_file(bytes)); }},
      {"grid", fuzz_grid},
      {"obj", fuzz_mesh},
      {"ply", fuzz_mesh},
      {"stl", fuzz_mesh},
      {"csv_log", [](Input bytes) { play_log(bytes, "scenarios/rigs/crazyflie_csv.yaml"); }},
      {"zip", [](Input bytes) { read_recording(as_file(bytes)); }},
      {"usd", [](Input bytes) { play_log(bytes, "scenarios/rigs/crazyflie_usd.yaml"); }},
      {"ulog", [](Input bytes) { play_log(bytes, "scenarios/rigs/px4.yaml"); }},
      {"dataflash", [](Input bytes) { play_log(bytes, "scenarios/rigs/ardupilot.yaml"); }},
      {"ros1_bag", [](Input bytes) { play_log(bytes, "scenarios/rigs/px4.yaml"); }},
      {"mcap", [](Input bytes) { play_log(bytes, "scenarios/rigs/px4.yaml"); }},
      {"sqlite_bag", fuzz_sqlite_bag},
      {"ros_message", fuzz_ros_message},
      {"tlog", fuzz_tlog},
      {"mavlink", fuzz_mavlink},
      {"mavlog", [](Input bytes) { play_log(bytes, "scenarios/rigs/px4flow.yaml"); }},
      {"nmea", fuzz_nmea},
      {"pi_vectors", [](Input bytes) { play(*open_pi_vectors(ByteStream(as_file(bytes)), small_camera())); }},
      {"h264",
       [](Input bytes) { play(*open_video(ByteStream(as_file(bytes)), small_camera(), true, true)); }},
      {"study_journal", fuzz_study_journal},
      {"run_file",
       [](Input bytes) {
         play(*open_run_file(as_file(bytes), known_rig("tests/samples/scenario.yaml").rig));
       }},
      {"device_journal", fuzz_device_journal},
      {"rangefinders", fuzz_rangefinders},
      {"board", fuzz_board},
  };
  const char* name = std::getenv("LOBULA_FUZZ_PARSER");
  if (name != nullptr && parsers.contains(name)) return parsers.at(name);
  fmt::print(stderr, "Set LOBULA_FUZZ_PARSER to one of:\n");
  for (const auto& entry : parsers) fmt::print(stderr, "  {}\n", entry.first);
  std::_Exit(2);
}

}  // namespace
}  // namespace lobula

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* bytes, std::size_t size) {
  static const lobula::Parser parse = lobula::chosen_parser();
  lobula::attempt([&] { parse({reinterpret_cast<const char*>(bytes), size}); });
  return 0;
}
