#include <algorithm>
#include <utility>

#include "lobula/estimators/vision/flow/methods.hpp"
#include "lobula/estimators/vision/flow/sad_search.hpp"

namespace lobula::vision {
namespace {

/// Most blocks move as their neighbours do, or as they did before, so a prediction only needs refining. The
/// search by sums of absolute differences is for the blocks where that fails.
class BlockMatcher final : public FrontEnd {
 public:
  explicit BlockMatcher(const CameraSensor& camera)
      : grid_(camera.lens), frames_(camera), coarse_(camera.lens), matches_(grid_.count()) {
    unmatched_.reserve(grid_.count());
  }

  void measure(const CameraSample& sample, FlowField& shift_px) override {
    if (!frames_.add(sample.image)) return;
    coarse_.forget();
    unmatched_.clear();
    predicted_px_ = std::exchange(picture_px_, std::nullopt).value_or(Shift::Zero());
    picture_is_sought_ = false;
    // Rows run outward from the middle, which stays in view whichever way the image moves.
    const int middle = grid_.rows / 2;
    for (int row = middle; row < grid_.rows; ++row) match_row(row, row == middle ? -1 : row - 1);
    for (int row = middle - 1; row >= 0; --row) match_row(row, row + 1);
    std::for_each(unmatched_.rbegin(), unmatched_.rend(), [&](const TexturedBlock& block) { retry(block); });
    for (std::size_t block = 0; block < matches_.size(); ++block) {
      if (const std::optional<Match>& match = matches_[block]) match->store(shift_px, block);
    }
  }

 private:
  static constexpr int kNearPx = 3;
  static constexpr float kAlikePx = 1;

  static bool alike(const Shift& one, const Shift& other) {
    return (one - other).squaredNorm() < kAlikePx * kAlikePx;
  }

  const Shift* shift_at(int column, int row) const {
    if (column < 0 || column >= grid_.columns || row < 0 || row >= grid_.rows) return nullptr;
    const std::optional<Match>& match = matches_[grid_.index(column, row)];
    return match ? &match->shift_px : nullptr;
  }

  /// `done_row` is the neighbouring row that has been matched in this frame, or -1.
  void match_row(int row, int done_row) {
    const int middle = grid_.columns / 2;
    for (int column = middle; column < grid_.columns; ++column) {
      match_block(column, row, column == middle ? -1 : column - 1, done_row);
    }
    for (int column = middle - 1; column >= 0; --column) match_block(column, row, column + 1, done_row);
  }

  void match_block(int column, int row, int done_column, int done_row) {
    std::optional<Match>& match = matches_[grid_.index(column, row)];
    const std::optional<TexturedBlock> block = frames_.block(column, row);
    if (!block) return match.reset();

    const Shift* beside = shift_at(done_column, row);
    const Shift* over = shift_at(column, done_row);
    const Shift* before = shift_at(column, row);
    // Going on in a straight line follows turning and zooming as well.
    const Shift* beyond = done_row < 0 ? nullptr : shift_at(column, 2 * done_row - row);
    Shift onward;
    if (over != nullptr && beyond != nullptr && done_row != grid_.rows / 2 && alike(*over, *beyond)) {
      onward = 2 * *over - *beyond;
      over = &onward;
    }
    const Shift* neighbour = over != nullptr ? over : beside;
    if (neighbour != nullptr && !frames_.shows(*block, *neighbour)) return match.reset();

    match = first_fit(*block, {over, beside, before});
    if (!match && neighbour != nullptr) match = search_near(frames_, *block, *neighbour, kNearPx);
    if (!match) match = search_far(*block, neighbour);
    if (!match) return unmatched_.push_back(*block);
    if (!picture_px_ && neighbour != nullptr && alike(match->shift_px, *neighbour))
      picture_px_ = match->shift_px;
  }

  std::optional<Match> search_far(const TexturedBlock& block, const Shift* neighbour) {
    if (!picture_px_ && !std::exchange(picture_is_sought_, true))
      picture_px_ = coarse_.picture_shift_px(frames_, predicted_px_);
    const Shift picture_px = picture_px_.value_or(Shift::Zero());
    // For a block that has just come into view, a search would find a false match or none.
    if (neighbour == nullptr && !frames_.shows(block, picture_px)) return std::nullopt;
    return search_near(frames_, block, coarse_.shift_px(frames_, block, picture_px), kNearPx);
  }

  /// Tries the neighbours that were matched after this block.
  void retry(const TexturedBlock& block) {
    const int column = block.x_px / kBlockPx;
    const int row = block.y_px / kBlockPx;
    matches_[grid_.index(column, row)] =
        first_fit(block, {shift_at(column + 1, row), shift_at(column - 1, row), shift_at(column, row + 1),
                          shift_at(column, row - 1)});
  }

  std::optional<Match> first_fit(const TexturedBlock& block,
                                 std::initializer_list<const Shift*> guesses) const {
    const Shift* tried = nullptr;
    for (const Shift* guess : guesses) {
      if (guess == nullptr || (tried != nullptr && alike(*guess, *tried))) continue;
      if (std::optional<Match> match = frames_.refine(block, *guess)) return match;
      tried = guess;
    }
    return std::nullopt;
  }

  BlockGrid grid_;
  FramePair frames_;
  CoarseSearch coarse_;
  std::vector<std::optional<Match>> matches_;  ///< Of the last frame, until this frame's replace them.
  std::vector<TexturedBlock> unmatched_;
  std::optional<Shift> picture_px_;     ///< The shift near the middle, once blocks agree on one.
  Shift predicted_px_ = Shift::Zero();  ///< That of the frame before.
  bool picture_is_sought_ = false;
};

}  // namespace

std::unique_ptr<FrontEnd> make_block_matcher(const CameraSensor& camera) {
  return std::make_unique<BlockMatcher>(camera);
}

}  // namespace lobula::vision
