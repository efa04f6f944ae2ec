#include "lobula/files/image.hpp"

#include <fmt/core.h>
#include <png.h>

#include <algorithm>
#include <array>
#include <cctype>
#include <charconv>
#include <csetjmp>
#include <cstdio>
#include <filesystem>
#include <numeric>
// jpeglib.h needs <cstdio> before it.

#include <jpeglib.h>

#include "lobula/estimators/core/error.hpp"
#include "lobula/files/text.hpp"

namespace lobula {
namespace {

constexpr std::size_t kMaxImageBytes = std::size_t{600} << 20U;

Image decode_png(const std::string& bytes, const std::string& path) {
  png_image png{};
  png.version = PNG_IMAGE_VERSION;
  const std::unique_ptr<png_image, void (*)(png_image*)> closer(&png, png_image_free);
  const auto expect = [&](int success) {
    if (success == 0) throw InputError(fmt::format("{}: is a damaged PNG file ({})", path, +png.message));
  };
  expect(png_image_begin_read_from_memory(&png, bytes.data(), bytes.size()));
  check_image_size(png.width, png.height, path);
  Image image(static_cast<int>(png.width), static_cast<int>(png.height));
  png.format = PNG_FORMAT_RGB;
  png.flags |= PNG_IMAGE_FLAG_16BIT_sRGB;
  std::vector<std::uint8_t> rgb(3 * image.pixels.size());
  expect(png_image_finish_read(&png, nullptr, rgb.data(), 0, nullptr));
  // libpng's own grey is mixed in linear light, and would differ from that of a JPEG file or a video.
  for (std::size_t pixel = 0; pixel < image.pixels.size(); ++pixel) {
    image.pixels[pixel] = static_cast<std::uint8_t>(
        std::inner_product(kLumaOfRgb.begin(), kLumaOfRgb.end(), &rgb[3 * pixel], 0.5));
  }
  return image;
}

/// libjpeg's error handler must not return, and exceptions may not cross C, so it jumps.
class JpegDecoder {
 public:
  JpegDecoder(const std::string& bytes, std::string path) : bytes_(bytes), path_(std::move(path)) {
    state_.err = jpeg_std_error(&errors_);
    state_.client_data = this;
    errors_.error_exit = fail;
    // Among the warnings is a file that ends early, which would read as grey.
    errors_.emit_message = [](j_common_ptr state, int level) {
      constexpr std::string_view kEarlyEnd = "Premature end";
      if (level < 0 &&
          std::string_view(state->err->jpeg_message_table[state->err->msg_code]).starts_with(kEarlyEnd))
        fail(state);
    };
  }
  JpegDecoder(const JpegDecoder&) = delete;
  JpegDecoder& operator=(const JpegDecoder&) = delete;
  ~JpegDecoder() { jpeg_destroy_decompress(&state_); }

  Image decode() {
    if (setjmp(on_error_) != 0) {  // NOLINT(cert-err52-cpp)
      throw InputError(fmt::format("{}: is a damaged or unusual JPEG file ({})", path_, message_.data()));
    }
    jpeg_create_decompress(&state_);
    jpeg_mem_src(&state_, reinterpret_cast<const unsigned char*>(bytes_.data()), bytes_.size());
    jpeg_read_header(&state_, TRUE);
    check_image_size(state_.image_width, state_.image_height, path_);
    image_ = Image(static_cast<int>(state_.image_width), static_cast<int>(state_.image_height));
    state_.out_color_space = JCS_GRAYSCALE;
    jpeg_start_decompress(&state_);
    for (int row = 0; row < image_.height; ++row) {
      JSAMPROW pixels = image_.row(row);
      jpeg_read_scanlines(&state_, &pixels, 1);
    }
    return std::move(image_);
  }

 private:
  static void fail(j_common_ptr state) {
    auto* decoder = static_cast<JpegDecoder*>(state->client_data);
    state->err->format_message(state, decoder->message_.data());
    std::longjmp(decoder->on_error_, 1);  // NOLINT(cert-err52-cpp)
  }

  const std::string& bytes_;
  std::string path_;
  jpeg_decompress_struct state_{};
  jpeg_error_mgr errors_{};
  std::jmp_buf on_error_{};
  std::array<char, JMSG_LENGTH_MAX> message_{};
  Image image_;
};

Image decode_pgm(std::string_view bytes, const std::string& path) {
  std::size_t at = 2;
  std::array<std::int64_t, 3> header{};
  for (std::int64_t& number : header) {
    at = bytes.find_first_not_of(" \t\r\n", at);
    while (at < bytes.size() && bytes[at] == '#')
      at = bytes.find_first_not_of(" \t\r\n", bytes.find('\n', at));
    at = std::min(at, bytes.size());
    at = std::from_chars(bytes.data() + at, bytes.data() + bytes.size(), number).ptr - bytes.data();
  }
  const auto [width, height, white] = header;
  if (white < 1 || white > 65535) throw InputError(path + ": has a damaged PGM header");
  check_image_size(width, height, path);
  const std::size_t depth = white > 255 ? 2 : 1;
  if (bytes.size() < at + 1 + depth * width * height) throw InputError(path + ": ends before its last pixel");
  Image image(static_cast<int>(width), static_cast<int>(height));
  for (std::uint8_t& pixel : image.pixels) {
    std::int64_t value = 0;
    for (std::size_t byte = 0; byte < depth; ++byte)
      value = 256 * value + static_cast<std::uint8_t>(bytes[++at]);
    pixel = static_cast<std::uint8_t>((255 * std::min(value, white) + white / 2) / white);
  }
  return image;
}

/// The name with every run of digits padded to one length, so that text order is number order.
std::string with_padded_numbers(const std::string& name) {
  constexpr std::size_t kDigits = 24;
  std::string key;
  for (std::size_t at = 0; at < name.size();) {
    const std::size_t digits = std::min(name.find_first_not_of("0123456789", at), name.size()) - at;
    const bool is_fraction =
        at > 1 && name[at - 1] == '.' && std::isdigit(static_cast<unsigned char>(name[at - 2])) != 0;
    if (digits > 0 && digits < kDigits && !is_fraction) key.append(kDigits - digits, '0');
    key.append(name, at, std::max<std::size_t>(digits, 1));
    at += std::max<std::size_t>(digits, 1);
  }
  return key;
}

}  // namespace

void check_image_size(std::int64_t width_px, std::int64_t height_px, const std::string& name) {
  if (std::min(width_px, height_px) >= 1 && std::max(width_px, height_px) <= kMaxImageSidePx) return;
  throw InputError(fmt::format("{}: the image is {} x {} pixels, but each side must be from 1 to {}", name,
                               width_px, height_px, kMaxImageSidePx));
}

Image read_image(const std::string& path) { return decode_image(read_bytes(path, kMaxImageBytes), path); }

Image decode_image(const std::string& bytes, const std::string& name) {
  if (bytes.starts_with("\x89PNG")) return decode_png(bytes, name);
  if (bytes.starts_with("\xFF\xD8")) return JpegDecoder(bytes, name).decode();
  if (bytes.starts_with("P5")) return decode_pgm(bytes, name);
  throw InputError(name + ": is not a PNG, JPEG or binary PGM image");
}

bool has_image_extension(std::string_view path) {
  const std::string extension = lower_case(std::filesystem::path(path).extension().string());
  return extension == ".png" || extension == ".jpg" || extension == ".jpeg" || extension == ".pgm";
}

std::vector<std::string> images_in_folder(const std::string& folder) {
  std::error_code error;
  std::vector<std::pair<std::string, std::string>> found;
  for (const auto& entry : std::filesystem::directory_iterator(folder, error)) {
    const std::string name = entry.path().filename().string();
    if (has_image_extension(name) && !name.starts_with('.'))
      found.emplace_back(with_padded_numbers(lower_case(name)), entry.path().string());
  }
  if (error) throw InputError(fmt::format("{}: {}", folder, error.message()));
  if (found.empty()) throw InputError(folder + ": holds no .png, .jpg or .pgm images");
  std::sort(found.begin(), found.end());
  std::vector<std::string> paths;
  paths.reserve(found.size());
  for (auto& entry : found) paths.push_back(std::move(entry.second));
  return paths;
}

std::string encode_png(const GreyImage& image) {
  png_image png{};
  png.version = PNG_IMAGE_VERSION;
  png.width = image.width;
  png.height = image.height;
  png.format = PNG_FORMAT_GRAY;
  png.flags = PNG_IMAGE_FLAG_FAST;
  png_alloc_size_t size = PNG_IMAGE_PNG_SIZE_MAX(png);
  std::string bytes(size, '\0');
  if (png_image_write_to_memory(&png, bytes.data(), &size, 0, image.pixels, static_cast<int>(image.stride),
                                nullptr) == 0) {
    throw std::runtime_error(fmt::format("could not make a PNG image ({})", +png.message));
  }
  bytes.resize(size);
  return bytes;
}

}  // namespace lobula
