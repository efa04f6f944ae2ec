#include "lobula/estimators/vision/flow/sad_search.hpp"

#include <algorithm>
#include <cmath>

namespace lobula::vision {
namespace {

constexpr int kRegionPx = kBlockPx * CoarseSearch::kShrink;

/// The shift of the 16 x 16 pixels of `later` that start at `corner`.
Shift search_square(const GreyPlane& earlier, const GreyPlane& later, float gain, WholeShift corner,
                    WholeShift guess, int radius) {
  std::array<std::uint8_t, std::size_t{kBlockPx} * kBlockPx> block{};
  const auto dimming = static_cast<int>(256 / gain);
  for (int y = 0; y < kBlockPx; ++y) {
    const std::uint8_t* row = later.at(corner.x, corner.y + y).pixel;
    for (int x = 0; x < kBlockPx; ++x) {
      block[y * kBlockPx + x] = static_cast<std::uint8_t>(std::min((row[x] * dimming + 128) >> 8, 255));
    }
  }
  const auto inside = [&](int offset) {
    return WholeShift{std::clamp(corner.x - guess.x + offset, 0, earlier.width() - kBlockPx),
                      std::clamp(corner.y - guess.y + offset, 0, earlier.height() - kBlockPx)};
  };
  const WholeShift source = find_least_sad(block.data(), earlier.at(0, 0), inside(-radius), inside(radius));
  return {static_cast<float>(corner.x - source.x), static_cast<float>(corner.y - source.y)};
}

void shrink(const GreyPlane& large, GreyPlane& small) {
  static_assert(CoarseSearch::kShrink == 4);
  for (int y = 0; y < large.height() / 4; ++y)
    quarter_row(large.at(0, 4 * y), large.width() / 4, small.row(y));
}

}  // namespace

std::optional<Match> search_near(const FramePair& frames, const TexturedBlock& block, const Shift& guess_px,
                                 int radius_px) {
  const WholeShift guess{static_cast<int>(std::lrint(guess_px.x())),
                         static_cast<int>(std::lrint(guess_px.y()))};
  return frames.refine(block, search_square(frames.earlier(), frames.later(), frames.gain(),
                                            {block.x_px, block.y_px}, guess, radius_px));
}

CoarseSearch::CoarseSearch(const Lens& lens)
    : grid_(lens),
      earlier_(std::max(lens.width_px / kShrink, kBlockPx), std::max(lens.height_px / kShrink, kBlockPx)),
      later_(earlier_),
      region_columns_(lens.width_px / kRegionPx + 1),
      regions_(static_cast<std::size_t>(region_columns_) * (lens.height_px / kRegionPx + 1)) {}

void CoarseSearch::forget() {
  shrunk_ = false;
  std::fill(regions_.begin(), regions_.end(), std::nullopt);
}

Shift CoarseSearch::search_region(const FramePair& frames, int column, int row, const Shift& centre_px,
                                  int radius_px) {
  if (!shrunk_) {
    shrink(frames.earlier(), earlier_);
    shrink(frames.later(), later_);
    shrunk_ = true;
  }
  const WholeShift corner{std::min(column * kBlockPx / kShrink, later_.width() - kBlockPx),
                          std::min(row * kBlockPx / kShrink, later_.height() - kBlockPx)};
  const WholeShift centre{static_cast<int>(std::lrint(centre_px.x() / kShrink)),
                          static_cast<int>(std::lrint(centre_px.y() / kShrink))};
  return kShrink * search_square(earlier_, later_, frames.gain(), corner, centre, radius_px / kShrink);
}

Shift CoarseSearch::shift_px(const FramePair& frames, const TexturedBlock& block, const Shift& centre_px) {
  const int column = block.x_px / kRegionPx;
  const int row = block.y_px / kRegionPx;
  std::optional<Shift>& region = regions_[row * region_columns_ + column];
  if (!region) region = search_region(frames, column * kShrink, row * kShrink, centre_px, kReachPx);
  return *region;
}

bool CoarseSearch::is_borne_out(const FramePair& frames, int column, int row, const Shift& shift_px) const {
  constexpr int kWitnesses = 3;
  constexpr int kAroundPx = kShrink - 1;
  int witnesses = 0;
  for (int y = row; y < std::min(row + kShrink, grid_.rows); ++y) {
    for (int x = column; x < std::min(column + kShrink, grid_.columns); ++x) {
      const std::optional<TexturedBlock> block = frames.block(x, y);
      if (block && search_near(frames, *block, shift_px, kAroundPx) && ++witnesses == kWitnesses) return true;
    }
  }
  return false;
}

std::optional<Shift> CoarseSearch::picture_shift_px(const FramePair& frames, const Shift& predicted_px) {
  // The middle may be blank. Whichever way the picture moves, it leaves some of the others in view.
  constexpr std::array<WholeShift, 5> kFifthsFromMiddle{{{0, 0}, {-1, -1}, {1, 1}, {1, -1}, {-1, 1}}};
  const int whole_frame_px = kBlockPx * std::max(grid_.columns, grid_.rows);
  for (const WholeShift& fifths : kFifthsFromMiddle) {
    const int column = std::max((grid_.columns - kShrink) / 2 + fifths.x * grid_.columns / 5, 0);
    const int row = std::max((grid_.rows - kShrink) / 2 + fifths.y * grid_.rows / 5, 0);
    // The nearer search comes first, since on a tiled floor a far place may fit as well.
    for (const auto& [centre_px, radius_px] :
         {std::pair(predicted_px, kReachPx), std::pair(Shift(0, 0), whole_frame_px)}) {
      Shift shift_px = search_region(frames, column, row, centre_px, radius_px);
      if (is_borne_out(frames, column, row, shift_px)) return shift_px;
    }
  }
  return std::nullopt;
}

}  // namespace lobula::vision
