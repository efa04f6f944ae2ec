// Cameras of Video4Linux 2, such as USB webcams, through memory-mapped buffers.

#include <fmt/core.h>
#include <linux/videodev2.h>
#include <poll.h>
#include <sys/ioctl.h>
#include <sys/mman.h>

#include <cerrno>
#include <cmath>
#include <cstring>
#include <ctime>

#include "lobula/hw/devices/types.hpp"

namespace lobula {
namespace {

/// Where a format keeps the brightness of a row's pixels.
struct LumaLayout {
  std::uint32_t format;
  std::size_t first;
  std::size_t step;
};

constexpr LumaLayout kLumaLayouts[] = {{V4L2_PIX_FMT_GREY, 0, 1},
                                       {V4L2_PIX_FMT_YUV420, 0, 1},
                                       {V4L2_PIX_FMT_NV12, 0, 1},
                                       {V4L2_PIX_FMT_YUYV, 0, 2},
                                       {V4L2_PIX_FMT_UYVY, 1, 2}};

/// The instant of a frame that a driver stamps.
enum class StampedAt { automatic, exposure_start, first_row, frame_end };

/// V4L2 stamps frames on CLOCK_MONOTONIC, which stands still while the computer sleeps.
double age_of_monotonic_s(const timeval& stamp) {
  timespec now{};
  clock_gettime(CLOCK_MONOTONIC, &now);
  return static_cast<double>(now.tv_sec - stamp.tv_sec) + 1e-9 * static_cast<double>(now.tv_nsec) -
         1e-6 * static_cast<double>(stamp.tv_usec);
}

class V4l2Camera final : public Device {
 public:
  V4l2Camera(std::string path, StampedAt stamped_at, const DeviceFeed& feed)
      : path_(std::move(path)),
        stamped_at_(stamped_at),
        device_(open_device(path_, DeviceKind::camera)),
        sensor_(feed.index),
        model_(*feed.sensor.as<CameraSensor>()),
        width_px_(model_.lens.width_px),
        height_px_(model_.lens.height_px) {
    v4l2_capability abilities{};
    call(VIDIOC_QUERYCAP, abilities);
    constexpr std::uint32_t kNeeded = V4L2_CAP_VIDEO_CAPTURE | V4L2_CAP_STREAMING;
    if ((abilities.device_caps & kNeeded) != kNeeded)
      throw DeviceError(path_ + ": gives no pictures. A camera has several such names; try the one before");
    // This driver flags each stamp as the exposure's start, but by default takes it as the first packet
    // arrives.
    const bool is_uvc = std::memcmp(abilities.driver, "uvcvideo", sizeof "uvcvideo") == 0;
    if (is_uvc && stamped_at_ == StampedAt::automatic) stamped_at_ = StampedAt::first_row;
    choose_format();
    ask_for_rate(feed.sensor.rate_hz);
    start();
  }

  void read(std::vector<DeviceReading>& readings) override {
    if (device_.wait(POLLIN, kLongestWaitS) == 0) return;
    v4l2_buffer buffer = mapped_buffer();
    if (ioctl(device_.get(), VIDIOC_DQBUF, &buffer) != 0) {
      if (errno == EAGAIN || errno == EINTR) return;
      throw device_error(path_, DeviceKind::camera, errno);
    }
    const bool is_whole = (buffer.flags & V4L2_BUF_FLAG_ERROR) == 0 && buffer.bytesused >= luma_bytes();
    if (is_whole) readings.push_back({sensor_, time_of(buffer), luma_of(buffers_.at(buffer.index).get())});
    call(VIDIOC_QBUF, buffer);
  }

 private:
  template <class Argument>
  void call(unsigned long request, Argument& argument) const {
    if (ioctl(device_.get(), request, &argument) != 0) throw device_error(path_, DeviceKind::camera, errno);
  }

  static v4l2_buffer mapped_buffer() {
    v4l2_buffer buffer{};
    buffer.type = V4L2_BUF_TYPE_VIDEO_CAPTURE;
    buffer.memory = V4L2_MEMORY_MMAP;
    return buffer;
  }

  /// A driver answers a request with the nearest thing that it can do.
  void choose_format() {
    for (const LumaLayout& layout : kLumaLayouts) {
      v4l2_format format{};
      format.type = V4L2_BUF_TYPE_VIDEO_CAPTURE;
      v4l2_pix_format& picture = format.fmt.pix;
      picture.width = width_px_;
      picture.height = height_px_;
      picture.pixelformat = layout.format;
      picture.field = V4L2_FIELD_NONE;
      if (ioctl(device_.get(), VIDIOC_S_FMT, &format) != 0) {
        if (errno == EINVAL) continue;
        throw device_error(path_, DeviceKind::camera, errno);
      }
      if (picture.pixelformat != layout.format || picture.width != width_px_ || picture.height != height_px_)
        continue;
      layout_ = layout;
      stride_ = std::max<std::size_t>(picture.bytesperline, layout.step * width_px_);
      return;
    }
    throw DeviceError(fmt::format(
        "{0}: has no uncompressed grey or YUV format of {1} x {2} px. Set the camera's resolution to "
        "one of 'v4l2-ctl -d {0} --list-formats-ext'",
        path_, width_px_, height_px_));
  }

  /// Not every driver lets its rate be set, and each frame has its own stamp anyway.
  void ask_for_rate(double rate_hz) const {
    v4l2_streamparm parameters{};
    parameters.type = V4L2_BUF_TYPE_VIDEO_CAPTURE;
    parameters.parm.capture.timeperframe = {1000, static_cast<std::uint32_t>(std::lround(1000 * rate_hz))};
    ioctl(device_.get(), VIDIOC_S_PARM, &parameters);
  }

  void start() {
    v4l2_requestbuffers request{};
    request.count = 4;
    request.type = V4L2_BUF_TYPE_VIDEO_CAPTURE;
    request.memory = V4L2_MEMORY_MMAP;
    call(VIDIOC_REQBUFS, request);
    for (std::uint32_t index = 0; index < request.count; ++index) {
      v4l2_buffer buffer = mapped_buffer();
      buffer.index = index;
      call(VIDIOC_QUERYBUF, buffer);
      if (buffer.length < luma_bytes())
        throw DeviceError(path_ + ": its buffers are smaller than its pictures");
      void* const memory =
          mmap(nullptr, buffer.length, PROT_READ, MAP_SHARED, device_.get(), buffer.m.offset);
      if (memory == MAP_FAILED) throw device_error(path_, DeviceKind::camera, errno);
      buffers_.emplace_back(static_cast<std::uint8_t*>(memory),
                            [length = buffer.length](std::uint8_t* mapped) { munmap(mapped, length); });
      call(VIDIOC_QBUF, buffer);
    }
    int type = V4L2_BUF_TYPE_VIDEO_CAPTURE;
    call(VIDIOC_STREAMON, type);
  }

  std::size_t luma_bytes() const { return stride_ * (height_px_ - 1) + layout_.step * width_px_; }

  FrameReading luma_of(const std::uint8_t* bytes) const {
    FrameReading frame{std::vector<std::uint8_t>(width_px_ * height_px_)};
    for (std::size_t row = 0; row < height_px_; ++row) {
      for (std::size_t column = 0; column < width_px_; ++column)
        frame.pixels[row * width_px_ + column] = bytes[row * stride_ + layout_.first + column * layout_.step];
    }
    return frame;
  }

  /// The middle of the exposure. Without a stamp, the frame's end is now.
  double time_of(const v4l2_buffer& buffer) const {
    const bool stamped = (buffer.flags & V4L2_BUF_FLAG_TIMESTAMP_MASK) == V4L2_BUF_FLAG_TIMESTAMP_MONOTONIC;
    const bool flags_start = (buffer.flags & V4L2_BUF_FLAG_TSTAMP_SRC_MASK) == V4L2_BUF_FLAG_TSTAMP_SRC_SOE;
    StampedAt instant = stamped ? stamped_at_ : StampedAt::frame_end;
    if (instant == StampedAt::automatic)
      instant = flags_start ? StampedAt::exposure_start : StampedAt::frame_end;
    const double past_middle_s = ((instant == StampedAt::exposure_start ? -1 : 1) * model_.exposure_s +
                                  (instant == StampedAt::frame_end ? 1 : -1) * model_.readout_s) /
                                 2;
    const double age_s = (stamped ? age_of_monotonic_s(buffer.timestamp) : 0) + past_middle_s;
    return host_time_s() - std::max(age_s, 0.0);
  }

  std::string path_;
  StampedAt stamped_at_;
  Descriptor device_;
  std::size_t sensor_;
  CameraSensor model_;
  std::size_t width_px_;
  std::size_t height_px_;
  LumaLayout layout_{};
  std::size_t stride_ = 0;
  std::vector<std::shared_ptr<std::uint8_t>> buffers_;
};

struct V4l2Options final : CameraDeviceOptions {
  std::string path = "/dev/video0";
  StampedAt stamped_at = StampedAt::automatic;

  void declare_device(Parameters& parameters) override {
    declare_device_path(parameters, "path", path,
                        "The camera. A name in /dev/v4l/by-id stays the same when it is plugged in again.");
    parameters.choice(
        "stamp", stamped_at, {"auto", "exposure_start", "first_row", "frame_end"},
        "What the driver's stamp marks. auto is first_row for a USB camera, and else as flagged.");
  }
  std::string address() const override { return path; }
  double start_up_s() const override { return 5; }
  std::unique_ptr<Device> open(std::span<const DeviceFeed> feeds) const override {
    return std::make_unique<V4l2Camera>(path, stamped_at, feeds.front());
  }
};

}  // namespace

DeviceType v4l2_type() { return DeviceType::of<V4l2Options>("v4l2", "A USB or other Video4Linux camera."); }

}  // namespace lobula
