#pragma once

#include "lobula/estimators/vision/flow/frame_pair.hpp"

namespace lobula::vision {

/// The best whole shift within `radius_px` of a guess, refined. Nothing if the block does not fit there.
std::optional<Match> search_near(const FramePair& frames, const TexturedBlock& block, const Shift& guess_px,
                                 int radius_px);

/// Searches on frames a quarter the size, by regions of 4 x 4 blocks. It works only when asked, so a frame
/// whose blocks were all predicted costs nothing.
class CoarseSearch {
 public:
  static constexpr int kShrink = 4;

  explicit CoarseSearch(const Lens& lens);
  /// Call for each new pair of frames.
  void forget();
  /// The shift of the region around a block, to about kShrink pixels and within kReachPx of `centre_px`. Each
  /// region is searched once for a pair of frames.
  Shift shift_px(const FramePair& frames, const TexturedBlock& block, const Shift& centre_px);
  /// The shift of the picture near its middle, which blocks there bear out: looked for around `predicted_px`,
  /// and then over the whole frame.
  std::optional<Shift> picture_shift_px(const FramePair& frames, const Shift& predicted_px);

 private:
  /// For the region that starts at this block.
  Shift search_region(const FramePair& frames, int column, int row, const Shift& centre_px, int radius_px);
  bool is_borne_out(const FramePair& frames, int column, int row, const Shift& shift_px) const;

  BlockGrid grid_;
  GreyPlane earlier_;
  GreyPlane later_;
  bool shrunk_ = false;
  int region_columns_;
  std::vector<std::optional<Shift>> regions_;
};

}  // namespace lobula::vision
