#pragma once

#include <array>

#include "lobula/estimators/core/lens.hpp"

namespace lobula {

inline constexpr std::size_t kBorderPixels = 24;

/// Whole pixels round the edge of a lens's image, clockwise from the top left and as many on each side.
inline std::array<Vector2d, kBorderPixels> border_pixels(const Lens& lens) {
  constexpr std::size_t kPerSide = kBorderPixels / 4;
  const double right = lens.width_px - 1;
  const double bottom = lens.height_px - 1;
  const std::array<Vector2d, 5> corners{{{0, 0}, {right, 0}, {right, bottom}, {0, bottom}, {0, 0}}};
  std::array<Vector2d, kBorderPixels> pixels;
  for (std::size_t index = 0; index < kBorderPixels; ++index) {
    const Vector2d& from = corners[index / kPerSide];
    const double part = static_cast<double>(index % kPerSide) / kPerSide;
    pixels[index] = (from + part * (corners[index / kPerSide + 1] - from)).array().round();
  }
  return pixels;
}

}  // namespace lobula
