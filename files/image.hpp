#pragma once

#include <array>
#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "lobula/estimators/core/sample.hpp"

namespace lobula {

/// The longest side of any image or video frame that is read or rendered.
inline constexpr int kMaxImageSidePx = 8192;

/// The weights of red, green and blue in the grey of JPEG and video (BT.601).
inline constexpr std::array kLumaOfRgb{0.299, 0.587, 0.114};

/// 8-bit grey pixels, row by row from the top, without padding.
struct Image {
  Image() = default;
  Image(int width_px, int height_px)
      : width(width_px), height(height_px), pixels(static_cast<std::size_t>(width_px) * height_px) {}

  std::uint8_t* row(int index) { return pixels.data() + static_cast<std::size_t>(index) * width; }
  GreyImage view() const { return {pixels.data(), width, height, width}; }

  int width = 0;
  int height = 0;
  std::vector<std::uint8_t> pixels;
};

/// The count of an encoder's blocks along a side of the image.
template <class Count>
constexpr Count blocks_along(Count pixels) {
  return (pixels + BlockVector::kBlockPx - 1) / BlockVector::kBlockPx;
}

/// Throws InputError, naming `name`, unless both sides are from 1 to the limit.
void check_image_size(std::int64_t width_px, std::int64_t height_px, const std::string& name);

/// A PNG, JPEG or binary PGM file, told by its content. Colour becomes luma. Throws InputError.
Image read_image(const std::string& path);
/// Likewise for the bytes of such a file; `name` is for messages.
Image decode_image(const std::string& bytes, const std::string& name);

/// Whether the name ends as an image's does, in any letter case.
bool has_image_extension(std::string_view path);

/// The images in a folder, with numbers in their names sorted by value: 9.png comes before 10.png.
std::vector<std::string> images_in_folder(const std::string& folder);

/// The bytes of a PNG file.
std::string encode_png(const GreyImage& image);

}  // namespace lobula
