// The image kernels against plain loops. These need no OpenCV, so they also run under the aarch64 emulator.

#include <hwy/targets.h>

#include <array>
#include <cmath>
#include <random>
#include <vector>

#include "lobula/estimators/vision/flow/block_kernels.hpp"
#include "lobula/estimators/vision/odometry/ransac.hpp"
#include "support/checks.hpp"

namespace lobula::vision {
namespace {

using test::on_every_vector_target;

constexpr int kStridePx = 160;

template <class Pixel>
struct RandomPicture {
  std::vector<Pixel> pixels = std::vector<Pixel>(kStridePx * kStridePx);

  RandomPicture(unsigned seed, int brightest) {
    std::mt19937 random(seed);
    for (Pixel& pixel : pixels) pixel = static_cast<Pixel>(random() % (brightest + 1));
  }
  Window<const Pixel> window() const { return Window<const Pixel>{pixels.data(), kStridePx}.at(41, 40); }
  double operator()(int x, int y) const { return *window().at(x, y).pixel; }
};

double filtered(const RandomPicture<std::uint8_t>& grey, int x, int y, const Taps& across, const Taps& down) {
  double sum = 0;
  for (int row = 0; row < 4; ++row) {
    for (int column = 0; column < 4; ++column)
      sum += down[row] * across[column] * grey(x + column - 1, y + row - 1);
  }
  return kSmoothScale * sum / (kTapSum * kTapSum);
}

/// Adds up `term(x, y)` over a block.
template <class Term>
double block_sum(const Term& term) {
  double sum = 0;
  for (int index = 0; index < 256; ++index) sum += term(index % 16, index / 16);
  return sum;
}

#ifdef __aarch64__
TEST(VisionKernels, RunOnNeon) { EXPECT_THAT(hwy::TargetName(HWY_TARGETS), testing::StartsWith("NEON")); }
#endif

TEST(VisionKernels, SmoothARow) {
  const RandomPicture<std::uint8_t> grey(1, 255);
  constexpr int kWidthPx = 53;
  on_every_vector_target([&] {
    std::vector<std::int16_t> scratch(kStridePx);
    std::vector<std::int16_t> smooth(kStridePx);
    const std::uint64_t total = smooth_row(grey.window(), kWidthPx, scratch.data(), &smooth[1]);
    double expected_total = 0;
    for (int x = 0; x < kWidthPx; ++x) {
      EXPECT_NEAR(smooth[1 + x], filtered(grey, x, 0, kRestingTaps, kRestingTaps), 1.5);
      if (x < kWidthPx / 16 * 16) expected_total += grey(x, 0);
    }
    EXPECT_EQ(total, expected_total);
  });
}

TEST(VisionKernels, SumTextureAndErrors) {
  const RandomPicture<std::int16_t> smooth(2, 255 * kSmoothScale);
  const RandomPicture<std::uint8_t> earlier(3, 255);
  const Taps across{9, 77, 40, 2};
  const Taps down{3, 50, 68, 7};
  Taps scaled_down = down;
  for (std::int16_t& tap : scaled_down) tap *= kSecondPassScale;
  const auto dx = [&](int x, int y) { return smooth(x + 1, y) - smooth(x - 1, y); };
  const auto dy = [&](int x, int y) { return smooth(x, y + 1) - smooth(x, y - 1); };
  const auto error = [&](int x, int y) { return filtered(earlier, x, y, across, down) - smooth(x, y); };
  const auto dot = [](const auto& first, const auto& second) {
    return block_sum([&](int x, int y) { return first(x, y) * second(x, y); });
  };
  on_every_vector_target([&] {
    const TextureSums texture = sum_texture(smooth.window());
    EXPECT_EQ(texture.x, block_sum(dx));
    EXPECT_EQ(texture.y, block_sum(dy));
    EXPECT_NEAR(texture.xx, dot(dx, dx), 100);
    EXPECT_NEAR(texture.xy, dot(dx, dy), 100);
    EXPECT_NEAR(texture.yy, dot(dy, dy), 100);
    // Resampling rounds each pixel by about half a step, which the 256 terms of size 1000 add up at random.
    const ErrorSums errors = sum_errors(smooth.window(), earlier.window(), across, scaled_down);
    EXPECT_NEAR(errors.e, block_sum(error), 100);
    EXPECT_NEAR(errors.ee, dot(error, error), 5e4);
    EXPECT_NEAR(errors.xe, dot(dx, error), 5e4);
    EXPECT_NEAR(errors.ye, dot(dy, error), 5e4);
  });
}

TEST(VisionKernels, FindTheLeastSad) {
  const RandomPicture<std::uint8_t> image(4, 255);
  const RandomPicture<std::uint8_t> block(5, 255);
  const auto sad_at = [&](int left, int top) {
    return block_sum(
        [&](int x, int y) { return std::abs(image(left + x, top + y) - block.pixels[16 * y + x]); });
  };
  double least = kInfinity;
  for (int index = 0; index < 100; ++index) least = std::min(least, sad_at(index % 10 - 4, index / 10 - 3));
  on_every_vector_target([&] {
    const WholeShift found = find_least_sad(block.pixels.data(), image.window(), {-4, -3}, {5, 6});
    EXPECT_EQ(sad_at(found.x, found.y), least);
  });
}

TEST(VisionKernels, FitASimilarityAmongOutliers) {
  const Matrix2d gradient = 1.02 * Eigen::Rotation2Dd(0.03).toRotationMatrix() - Matrix2d::Identity();
  VectorSet vectors(203);
  for (int index = 0; index < 203; ++index) {
    const Vector2d point_px(16 * (index % 15) - 112,
                            16 * (index / 15) - 104);  // NOLINT(bugprone-integer-division)
    const Eigen::Vector2f shift_px =
        (gradient * point_px + Vector2d(3, index % 3 == 0 ? 10 + index * 7 % 50 : -2)).cast<float>();
    vectors.add(static_cast<float>(point_px.x()), static_cast<float>(point_px.y()), shift_px.x(),
                shift_px.y(), 1);
  }
  on_every_vector_target([&] {
    const SimilarityFit fit = fit_similarity(vectors, {}, {0.1, 0}).value();
    EXPECT_EQ(fit.inliers, 135U);
    EXPECT_LT((fit.translation_px - Vector2d(3, -2)).norm(), 1e-3);
    EXPECT_NEAR(fit.rotation_rad, 0.03, 1e-5);
    EXPECT_NEAR(fit.scale, 1.02, 1e-5);
  });
}

}  // namespace
}  // namespace lobula::vision
