#pragma once

// Front ends turn a camera's samples into one vector for each block of 16 x 16 pixels. See
// docs/methods/ground-odometry.md.

#include <memory>
#include <optional>

#include "lobula/estimators/core/parameters.hpp"
#include "lobula/estimators/core/rig.hpp"
#include "lobula/estimators/core/sample.hpp"

namespace lobula::vision {

inline constexpr int kBlockPx = BlockVector::kBlockPx;
/// The largest shift that is looked for, along each image axis. Block matching counts it from the shift of
/// the picture as a whole.
inline constexpr int kReachPx = 64;
inline constexpr double kSubPixelSigmaPx = 0.02;  ///< Of a vector of quality 1 that was measured on images.

/// The whole blocks of an image, in row order.
struct BlockGrid {
  explicit BlockGrid(const Lens& lens) : columns(lens.width_px / kBlockPx), rows(lens.height_px / kBlockPx) {}

  std::size_t count() const { return index(0, rows); }
  std::size_t index(int column, int row) const { return static_cast<std::size_t>(row) * columns + column; }
  /// Of a column or a row.
  static float centre_px(int block) { return static_cast<float>(block * kBlockPx) + (kBlockPx - 1) / 2.0F; }

  int columns;
  int rows;
};

class FrontEnd {
 public:
  virtual ~FrontEnd() = default;
  /// Writes how far the content of each block of this frame has come since the frame before, in pixels right
  /// and down. On entry every quality is zero, and a block without a vector is left so.
  virtual void measure(const CameraSample& sample, FlowField& shift_px) = 0;
};

struct FrontEndOptions {
  enum class Kind { automatic, block_matching, lucas_kanade, horn_schunck, encoder };

  Kind kind = Kind::automatic;
  bool refine_vectors = false;

  void declare(Parameters& parameters);
  /// What `automatic` means for this camera.
  Kind kind_for(const CameraSensor& camera) const;
  /// The step in which this camera's vectors will come; zero if they are continuous.
  double step_px(const CameraSensor& camera) const;
  /// The noise of a vector of quality 1, along each axis.
  double sigma_px(const CameraSensor& camera) const;
};

using FrontEndFactory = std::unique_ptr<FrontEnd> (*)(const CameraSensor&);
/// Lucas-Kanade needs OpenCV, so a program that links it hands it in, before it makes any estimator.
void provide_lucas_kanade(FrontEndFactory factory);

/// A camera behind its front end. The vectors are corrected for a rolling shutter: all span the same time.
class CameraFlow {
 public:
  /// Throws ParameterError if the camera does not give what the front end needs.
  CameraFlow(const Sensor& camera, const FrontEndOptions& options);

  /// Returns the time since the frame before; nothing for the first frame, and for one out of order.
  std::optional<double> add(double time_s, const CameraSample& sample);
  const FlowField& shift_px() const { return shift_px_; }
  const BlockGrid& grid() const { return grid_; }

 private:
  BlockGrid grid_;
  double line_s_;
  std::unique_ptr<FrontEnd> front_end_;
  FlowField shift_px_;
  std::optional<double> last_time_s_;
};

}  // namespace lobula::vision
