#include "lobula/hw/bags/image_message.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>

#include "lobula/estimators/core/error.hpp"
#include "lobula/files/text.hpp"

namespace lobula::bags {
namespace {

/// Where a pixel keeps its red, green and blue; a grey one has all three in one place.
struct PixelEncoding {
  std::string_view name;
  std::size_t bytes;
  std::array<std::size_t, 3> offsets;
};

constexpr PixelEncoding kPixelEncodings[] = {
    {"mono8", 1, {0, 0, 0}},  {"8UC1", 1, {0, 0, 0}}, {"mono16", 2, {1, 1, 1}},      {"rgb8", 3, {0, 1, 2}},
    {"bgr8", 3, {2, 1, 0}},   {"8UC3", 3, {2, 1, 0}}, {"rgba8", 4, {0, 1, 2}},       {"bgra8", 4, {2, 1, 0}},
    {"yuv422", 2, {1, 1, 1}}, {"uyvy", 2, {1, 1, 1}}, {"yuv422_yuy2", 2, {0, 0, 0}}, {"yuyv", 2, {0, 0, 0}}};

PixelEncoding pixel_encoding(std::string_view name, bool is_big_endian, const std::string& place) {
  if (name == "mono16" && is_big_endian) return {name, 2, {0, 0, 0}};
  std::string names;
  for (const PixelEncoding& encoding : kPixelEncodings) {
    if (encoding.name == name) return encoding;
    names.append(names.empty() ? "" : ", ").append(encoding.name);
  }
  throw InputError(
      fmt::format("{}: its pixels are {}; those that can be read are {}", place, in_quotes(name), names));
}

}  // namespace

Image grey_image(const MessageLayout& layout, std::span<const double> values,
                 const MessageLayout::Blobs& blobs, const std::string& place) {
  const auto blob = [&](std::string_view name) {
    const auto found = blobs.find(name);
    return found != blobs.end() ? found->second : std::string_view();
  };
  const auto number = [&](std::string_view name) -> std::int64_t {
    const auto found = std::find(layout.columns().begin(), layout.columns().end(), name);
    const double value = found != layout.columns().end() ? values[found - layout.columns().begin()] : 0;
    return value >= 0 && value < 0x1p32 ? static_cast<std::int64_t>(value) : 0;
  };
  const std::string_view data = blob("data");
  if (!blobs.contains("encoding")) return decode_image(std::string(data), place);

  const PixelEncoding encoding = pixel_encoding(blob("encoding"), number("is_bigendian") != 0, place);
  check_image_size(number("width"), number("height"), place);
  const auto width = static_cast<std::size_t>(number("width"));
  const auto height = static_cast<std::size_t>(number("height"));
  const auto step = static_cast<std::size_t>(number("step"));
  if (step < width * encoding.bytes || data.size() / step < height) {
    throw InputError(fmt::format("{}: {} bytes in rows of {} are too few for {} x {} pixels of {}", place,
                                 data.size(), step, width, height, encoding.name));
  }
  Image image(static_cast<int>(width), static_cast<int>(height));
  const auto [red, green, blue] = encoding.offsets;
  for (std::size_t row = 0; row < height; ++row) {
    const auto* pixel = reinterpret_cast<const std::uint8_t*>(data.data()) + row * step;
    for (std::size_t column = 0; column < width; ++column, pixel += encoding.bytes) {
      image.pixels[row * width + column] =
          red == blue
              ? pixel[red]
              : static_cast<std::uint8_t>(std::lround(
                    kLumaOfRgb[0] * pixel[red] + kLumaOfRgb[1] * pixel[green] + kLumaOfRgb[2] * pixel[blue]));
    }
  }
  return image;
}

}  // namespace lobula::bags
