// Stands in for the kernel's spidev, i2c-dev and V4L2, for a program that is started with it in LD_PRELOAD.
//
// A device node is an ordinary file whose first bytes say what is behind it, a line for each chip:
//   emulated mpu6050 address=104 gyro_x=0.1 plugged=1
// They are read at each ioctl, so a test changes the world by writing to that file.
//
// LOBULA_WRAP_IN_S moves CLOCK_BOOTTIME so that its microseconds pass 2^32 after that long.
// LOBULA_SYNC_LOG names a file that gets the size of each file that fdatasync has made safe.

#include <dlfcn.h>
#include <linux/i2c-dev.h>
#include <linux/i2c.h>
#include <linux/spi/spidev.h>
#include <linux/videodev2.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <cerrno>
#include <cstdarg>
#include <cstdio>
#include <cstdlib>
#include <ctime>
#include <map>
#include <memory>
#include <mutex>
#include <span>
#include <sstream>

#include "lobula/hw/emulation/imu_chips.hpp"
#include "lobula/hw/emulation/lidar_lite_chip.hpp"
#include "lobula/hw/emulation/pixart_chip.hpp"

namespace {

using namespace lobula::emulation;

constexpr std::size_t kDescriptionBytes = 4096;

int real_clock(clockid_t clock, timespec* time) {
  static const auto kNext =
      reinterpret_cast<int (*)(clockid_t, timespec*)>(dlsym(RTLD_NEXT, "clock_gettime"));
  return kNext(clock, time);
}

double seconds_on(clockid_t clock) {
  timespec now{};
  real_clock(clock, &now);
  return static_cast<double>(now.tv_sec) + 1e-9 * static_cast<double>(now.tv_nsec);
}

double now_s() { return seconds_on(CLOCK_MONOTONIC); }

int refuse(int error) {
  errno = error;
  return -1;
}

struct Description {
  std::string kind;
  std::map<std::string, double> values;

  double get(const std::string& key, double usual = 0) const {
    return values.contains(key) ? values.at(key) : usual;
  }
};

std::vector<Description> describe(int descriptor) {
  std::string text(kDescriptionBytes, '\0');
  if (pread(descriptor, text.data(), text.size(), 0) <= 0) return {};
  std::istringstream words(text);
  std::vector<Description> chips;
  for (std::string word; words >> word && word[0] != '\0';) {
    const std::size_t equals = word.find('=');
    if (word == "emulated") {
      words >> chips.emplace_back().kind;
    } else if (chips.empty() || equals == std::string::npos) {
      return {};
    } else {
      chips.back().values[word.substr(0, equals)] = std::stod(word.substr(equals + 1));
    }
  }
  return chips;
}

/// What lasts from one call to the next.
struct Node {
  std::mutex mutex;
  std::map<int, std::unique_ptr<Chip>> chips;
  std::map<const Chip*, std::size_t> violations_told;
  int spi_mode = 0;
  v4l2_pix_format picture{};
  std::vector<std::uint32_t> queued;
  bool streaming = false;
  long frames = 0;

  template <class Model, class... Arguments>
  Model& chip(const Description& description, Arguments... arguments) {
    std::unique_ptr<Chip>& slot = chips[static_cast<int>(description.get("address"))];
    if (!slot) slot = std::make_unique<Model>(arguments...);
    slot->set_plugged(description.get("plugged", 1) != 0);
    for (std::size_t& told = violations_told[slot.get()]; told < slot->violations().size(); ++told)
      std::fprintf(stderr, "violation: %s\n", slot->violations()[told].c_str());
    return static_cast<Model&>(*slot);
  }
};

int spi_call(Node& node, const Description& what, unsigned long request, void* argument) {
  if (request == SPI_IOC_WR_MODE) {
    node.spi_mode = *static_cast<std::uint8_t*>(argument);
    return 0;
  }
  if (_IOC_TYPE(request) != SPI_IOC_MAGIC || _IOC_NR(request) != 0) return refuse(ENOTTY);
  auto& chip = node.chip<PixartChip>(
      what, what.kind == "paw3903" ? PixartChip::Model::paw3903 : PixartChip::Model::pmw3901);
  double time_s = now_s();
  chip.whole_frames = false;
  chip.product_id = static_cast<std::uint8_t>(what.get("id", 0x49));
  chip.set_scene(time_s, {what.get("right"), what.get("down"), what.get("quality", 1), what.get("lux", 500)});
  chip.select();
  for (const spi_ioc_transfer& transfer :
       std::span(static_cast<spi_ioc_transfer*>(argument), _IOC_SIZE(request) / sizeof(spi_ioc_transfer))) {
    // NOLINTBEGIN(performance-no-int-to-ptr): the kernel's interface holds pointers as integers.
    const auto* sent = reinterpret_cast<const std::uint8_t*>(transfer.tx_buf);
    auto* received = reinterpret_cast<std::uint8_t*>(transfer.rx_buf);
    // NOLINTEND(performance-no-int-to-ptr)
    for (std::size_t index = 0; index < transfer.len; ++index) {
      const std::uint8_t byte =
          chip.exchange(sent != nullptr ? sent[index] : 0, time_s, {node.spi_mode, 1.0 * transfer.speed_hz});
      if (received != nullptr) received[index] = byte;
      time_s += 8.0 / transfer.speed_hz;
    }
    time_s += 1e-6 * transfer.delay_usecs;
    if (transfer.cs_change != 0) chip.deselect();
  }
  chip.deselect();
  while (now_s() < time_s) continue;
  return 1;
}

I2cTarget& i2c_target(Node& node, const Description& what) {
  if (what.kind == "lidar_lite") {
    auto& lidar = node.chip<LidarLiteChip>(what);
    lidar.range_m = what.get("range");
    lidar.stalled = what.get("stalled") != 0;
    return lidar;
  }
  const auto prepare = [&](auto& imu) -> I2cTarget& {
    imu.who_am_i = static_cast<std::uint8_t>(what.get("id", imu.who_am_i));
    imu.stalled = what.get("stalled") != 0;
    const double sway_radps = what.get("sway") * std::sin(5 * now_s());
    imu.set_motion(now_s(),
                   {{0, 0, 9.81}, {what.get("gyro_x") + sway_radps, what.get("gyro_y"), what.get("gyro_z")}});
    return imu;
  };
  if (what.kind == "mpu6500") return prepare(node.chip<Mpu6500Chip>(what));
  return what.kind == "mpu6050" ? prepare(node.chip<Mpu6050Chip>(what))
                                : prepare(node.chip<L3gd20hChip>(what));
}

int i2c_call(Node& node, const std::vector<Description>& chips, unsigned long request, void* argument) {
  if (request == I2C_SLAVE) return 0;
  if (request != I2C_RDWR) return refuse(ENOTTY);
  const auto& data = *static_cast<i2c_rdwr_ioctl_data*>(argument);
  const auto what = std::find_if(chips.begin(), chips.end(), [&](const Description& chip) {
    return chip.get("address") == data.msgs[0].addr;
  });
  if (what == chips.end()) return refuse(EREMOTEIO);
  I2cTarget& target = i2c_target(node, *what);
  const double time_s = now_s();
  bool acknowledged = true;
  for (const i2c_msg& message : std::span(data.msgs, data.nmsgs)) {
    const bool reading = (message.flags & I2C_M_RD) != 0;
    acknowledged = acknowledged && target.start(reading, time_s);
    for (std::uint8_t& byte : std::span(message.buf, acknowledged ? message.len : 0)) {
      if (reading) byte = target.read(time_s);
      if (!reading) acknowledged = target.write(byte, time_s) && acknowledged;
    }
  }
  target.stop(time_s);
  return acknowledged ? static_cast<int>(data.nmsgs) : refuse(EREMOTEIO);
}

std::size_t buffer_offset(const Node& node, std::uint32_t index) {
  return kDescriptionBytes * (1 + index * (node.picture.sizeimage / kDescriptionBytes + 1));
}

/// Frames are 1/32 s apart. The brightness is x + 2 y; every fifth frame is torn, and is marked so.
int give_frame(Node& node, const Description& what, int descriptor, v4l2_buffer& buffer) {
  if (!node.streaming) return refuse(EINVAL);
  if (node.queued.empty()) return refuse(EAGAIN);
  const double due_s = std::ceil(now_s() * 32) / 32;
  usleep(static_cast<useconds_t>(1e6 * std::max(due_s + what.get("late_s") - now_s(), 0.0)) + 100);
  const bool torn = ++node.frames % 5 == 0;
  std::vector<std::uint8_t> bytes(node.picture.sizeimage, 0x80);
  for (std::size_t y = 0; y < node.picture.height && !torn; ++y) {
    for (std::size_t x = 0; x < node.picture.width; ++x)
      bytes[y * node.picture.bytesperline + 2 * x] = static_cast<std::uint8_t>(x + 2 * y);
  }
  buffer.index = node.queued.front();
  node.queued.erase(node.queued.begin());
  buffer.bytesused = node.picture.sizeimage;
  buffer.flags = V4L2_BUF_FLAG_TIMESTAMP_MONOTONIC | (torn ? V4L2_BUF_FLAG_ERROR : 0);
  if (what.get("flags_start") != 0) buffer.flags |= V4L2_BUF_FLAG_TSTAMP_SRC_SOE;
  buffer.timestamp = {static_cast<time_t>(due_s), std::lround(1e6 * std::fmod(due_s, 1))};
  return pwrite(descriptor, bytes.data(), bytes.size(), buffer_offset(node, buffer.index)) > 0 ? 0 : -1;
}

/// A webcam with one format: YUYV, with padded rows.
int camera_call(Node& node, const Description& what, int descriptor, unsigned long request, void* argument) {
  if (what.get("plugged", 1) == 0) return refuse(ENODEV);
  auto* const buffer = static_cast<v4l2_buffer*>(argument);
  switch (request) {
    case VIDIOC_QUERYCAP:
      if (what.get("usb") != 0) std::copy_n("uvcvideo", 9, static_cast<v4l2_capability*>(argument)->driver);
      static_cast<v4l2_capability*>(argument)->device_caps = V4L2_CAP_VIDEO_CAPTURE | V4L2_CAP_STREAMING;
      return 0;
    case VIDIOC_S_FMT:
      node.picture.width = static_cast<std::uint32_t>(what.get("width"));
      node.picture.height = static_cast<std::uint32_t>(what.get("height"));
      node.picture.pixelformat = V4L2_PIX_FMT_YUYV;
      node.picture.bytesperline = 2 * node.picture.width + 24;
      node.picture.sizeimage = node.picture.bytesperline * node.picture.height;
      static_cast<v4l2_format*>(argument)->fmt.pix = node.picture;
      return 0;
    case VIDIOC_REQBUFS:
      static_cast<v4l2_requestbuffers*>(argument)->count = 3;
      node.queued.clear();
      node.streaming = false;
      return 0;
    case VIDIOC_QUERYBUF:
      buffer->length = node.picture.sizeimage;
      buffer->m.offset = buffer_offset(node, buffer->index);
      return buffer->index < 3 ? 0 : refuse(EINVAL);
    case VIDIOC_QBUF:
      node.queued.push_back(buffer->index);
      return 0;
    case VIDIOC_STREAMON:
      node.streaming = true;
      return 0;
    case VIDIOC_DQBUF:
      return give_frame(node, what, descriptor, *buffer);
    default:
      return refuse(ENOTTY);
  }
}

Node& node_of(ino_t inode) {
  static std::mutex mutex;
  static std::map<ino_t, Node> nodes;
  const std::lock_guard lock(mutex);
  return nodes[inode];
}

}  // namespace

// NOLINTBEGIN(readability-inconsistent-declaration-parameter-name): the C library's names are reserved ones.
extern "C" int ioctl(int descriptor, unsigned long request, ...) noexcept {
  va_list rest;
  va_start(rest, request);
  void* const argument = va_arg(rest, void*);
  va_end(rest);
  struct stat status {};
  const bool is_file = fstat(descriptor, &status) == 0 && S_ISREG(status.st_mode);
  const std::vector<Description> chips = is_file ? describe(descriptor) : std::vector<Description>{};
  if (chips.empty()) return static_cast<int>(syscall(SYS_ioctl, descriptor, request, argument));
  Node& node = node_of(status.st_ino);
  const std::lock_guard lock(node.mutex);
  if (chips[0].kind == "webcam") return camera_call(node, chips[0], descriptor, request, argument);
  return chips[0].values.contains("address") ? i2c_call(node, chips, request, argument)
                                             : spi_call(node, chips[0], request, argument);
}

extern "C" int clock_gettime(clockid_t clock, timespec* time) noexcept {
  static const char* const kWrapInS = std::getenv("LOBULA_WRAP_IN_S");
  if (clock != CLOCK_BOOTTIME || kWrapInS == nullptr) return real_clock(clock, time);
  static const double kOffsetS = 1e-6 * 0x1p32 - std::stod(kWrapInS) - seconds_on(clock);
  const double time_s = seconds_on(clock) + kOffsetS;
  *time = {static_cast<time_t>(time_s), static_cast<long>(1e9 * std::fmod(time_s, 1))};
  return 0;
}

extern "C" int fdatasync(int descriptor) {
  struct stat status {};
  fstat(descriptor, &status);
  // Under a test's eye nothing waits for the real disk, whose speed is not on trial.
  const char* const path = std::getenv("LOBULA_SYNC_LOG");
  if (path == nullptr) return static_cast<int>(syscall(SYS_fdatasync, descriptor));
  std::FILE* const log = std::fopen(path, "a");
  if (log == nullptr) return -1;
  std::fprintf(log, "%ld\n", static_cast<long>(status.st_size));
  return std::fclose(log);
}
// NOLINTEND(readability-inconsistent-declaration-parameter-name)
