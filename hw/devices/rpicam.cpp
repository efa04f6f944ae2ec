// The Raspberry Pi's camera, through rpicam-vid. Pixels and metadata share one pipe: each frame is followed
// by its lines of `Name=value` and a blank one. So a stamp cannot slip to another frame, and where the text
// starts shows how far the rows are padded, which differs from one Pi to the next.

#include <fmt/core.h>

#include <cctype>
#include <cmath>

#include "lobula/files/text.hpp"
#include "lobula/hw/devices/types.hpp"
#include "lobula/hw/linux/child_process.hpp"

namespace lobula {
namespace {

constexpr std::string_view kStampKey = "SensorTimestamp=";
constexpr std::size_t kLongestRecord = 1 << 16;
constexpr std::size_t kMostPaddingPx = 256;
constexpr std::size_t kStrideStepPx = 16;

/// The length of the record with which `text` starts. Zero if it starts with none, and nothing if more must
/// come.
std::optional<std::size_t> record_length(std::string_view text) {
  constexpr std::size_t kLongestName = 64;
  std::size_t line = 0;
  bool in_name = true;
  for (std::size_t at = 0; at < text.size(); ++at) {
    const auto letter = static_cast<unsigned char>(text[at]);
    if (at == kLongestRecord) return 0;
    if (in_name && at == line && letter == '\n')
      return text.substr(0, at).find(kStampKey) != std::string_view::npos ? at + 1 : 0;
    if (in_name && letter == '=' && at > line) {
      in_name = false;
    } else if (in_name) {
      if (std::isalnum(letter) == 0 || at - line == kLongestName) return 0;
    } else if (letter == '\n') {
      in_name = true;
      line = at + 1;
    } else if (std::isprint(letter) == 0) {
      return 0;
    }
  }
  return std::nullopt;
}

double record_value(std::string_view record, std::string_view key) {
  for (std::size_t at = record.find(key); at != std::string_view::npos; at = record.find(key, at + 1)) {
    if (at > 0 && record[at - 1] != '\n') continue;
    at += key.size();
    return parse_number(record.substr(at, record.find('\n', at) - at)).value_or(kNan);
  }
  return kNan;
}

class PiCamera final : public Device {
 public:
  PiCamera(const std::vector<std::string>& command, const DeviceFeed& feed)
      : program_(command, "Install it with 'sudo apt install rpicam-apps-lite'"),
        sensor_(feed.index),
        model_(*feed.sensor.as<CameraSensor>()),
        width_px_(model_.lens.width_px),
        height_px_(model_.lens.height_px),
        stride_px_(width_px_) {}

  void read(std::vector<DeviceReading>& readings) override {
    if (!program_.read(pending_, kLongestWaitS)) {
      throw DeviceError(
          fmt::format("rpicam-vid has ended, saying {}. Try 'rpicam-hello --list-cameras', and "
                      "check the ribbon cable",
                      program_.last_words()));
    }
    while (true) {
      const std::size_t frame_bytes = stride_px_ * height_px_ * 3 / 2;
      if (pending_.size() <= frame_bytes) return;
      const std::string_view text = std::string_view(pending_).substr(frame_bytes);
      const std::optional<std::size_t> length = record_length(text);
      if (!length) return;
      if (*length == 0) {
        try_wider_stride();
        continue;
      }
      stride_is_known_ = true;
      take_frame(text.substr(0, *length), readings);
      pending_.erase(0, frame_bytes + *length);
    }
  }

 private:
  void try_wider_stride() {
    stride_px_ = (stride_px_ / kStrideStepPx + 1) * kStrideStepPx;
    if (!stride_is_known_ && stride_px_ <= width_px_ + kMostPaddingPx) return;
    throw DeviceError(
        fmt::format("rpicam-vid does not send frames of {} x {} px, each with its SensorTimestamp. Choose a "
                    "resolution that the camera offers, and update rpicam-apps",
                    width_px_, height_px_));
  }

  void take_frame(std::string_view record, std::vector<DeviceReading>& readings) const {
    constexpr double kOldestFrameS = 10;
    const double first_row_s = 1e-9 * record_value(record, kStampKey);
    const double now_s = host_time_s();
    if (!(first_row_s <= now_s && first_row_s > now_s - kOldestFrameS))
      throw DeviceError("rpicam-vid's SensorTimestamp is not the time since boot. Update rpicam-apps");
    const double exposure_s = 1e-6 * record_value(record, "ExposureTime=");
    // On a Pi the stamp marks the start of the read-out, which is the end of the first row's exposure.
    const double middle_s =
        first_row_s + (model_.readout_s - (exposure_s >= 0 ? exposure_s : model_.exposure_s)) / 2;
    FrameReading frame{std::vector<std::uint8_t>(width_px_ * height_px_)};
    for (std::size_t row = 0; row < height_px_; ++row)
      std::copy_n(&pending_[row * stride_px_], width_px_, &frame.pixels[row * width_px_]);
    readings.push_back({sensor_, std::min(middle_s, now_s), std::move(frame)});
  }

  ChildProcess program_;
  std::size_t sensor_;
  CameraSensor model_;
  std::size_t width_px_;
  std::size_t height_px_;
  std::size_t stride_px_;
  bool stride_is_known_ = false;
  std::string pending_;
};

struct PiCameraOptions final : CameraDeviceOptions {
  int camera = 0;
  std::string mode;
  std::optional<double> gain;
  std::optional<double> focus_m;

  void declare_device(Parameters& parameters) override {
    parameters.integer("camera", camera, "Its number in `rpicam-hello --list-cameras`.", {0, 15});
    parameters.text("mode", mode, "A sensor mode of that list, as WIDTH:HEIGHT. It fixes the field of view.");
    parameters.require(mode.find_first_not_of("0123456789:PU") == std::string::npos, "mode",
                       "must be like 1640:1232");
    parameters.number("gain", gain, "The analogue gain; automatic by default, as is an exposure_s of 0.",
                      {1, 100});
    parameters.number(
        "focus_m", focus_m,
        "Where a lens with a motor is held in focus; by default, where the camera's tuning says.",
        {0.03, 1e6});
  }
  std::string address() const override { return fmt::format("Pi camera {}", camera); }
  double start_up_s() const override { return 10; }
  std::string advice_on_silence(const Sensor& /*sensor*/) const override {
    return "Try 'rpicam-hello', and check the ribbon cable";
  }

  std::unique_ptr<Device> open(std::span<const DeviceFeed> feeds) const override {
    const Sensor& sensor = feeds.front().sensor;
    const CameraSensor& model = *sensor.as<CameraSensor>();
    std::vector<std::string> command{"rpicam-vid", "--nopreview", "--flush"};
    const auto add = [&](const char* option, const auto& value) {
      command.insert(command.end(), {option, fmt::format("{}", value)});
    };
    add("--timeout", 0);
    add("--verbose", 0);
    add("--camera", camera);
    add("--width", model.lens.width_px);
    add("--height", model.lens.height_px);
    add("--framerate", sensor.rate_hz);
    add("--codec", "yuv420");
    add("--output", "-");
    add("--metadata", "/dev/stdout");
    add("--metadata-format", "txt");
    // A Pi 5 would blend each frame with those before, and a lens that hunts changes its focal length.
    add("--denoise", "off");
    add("--lens-position", focus_m ? fmt::format("{:.6f}", 1 / *focus_m) : "default");
    if (!mode.empty()) add("--mode", mode);
    if (gain) add("--gain", *gain);
    if (model.exposure_s > 0) add("--shutter", std::lround(1e6 * model.exposure_s));
    return std::make_unique<PiCamera>(command, feeds.front());
  }
};

}  // namespace

DeviceType rpicam_type() {
  return DeviceType::of<PiCameraOptions>("rpicam", "A Raspberry Pi camera, through rpicam-vid.");
}

}  // namespace lobula
