#pragma once

#include "lobula/estimators/aiding/imu_attitude.hpp"
#include "lobula/estimators/vision/flow/front_end.hpp"
#include "lobula/estimators/vision/odometry/ransac.hpp"

namespace lobula::vision {

/// The body's attitudes at two successive frames, in the level frame that has the later one's heading.
struct FrameAttitudes {
  double earlier_s;
  double later_s;
  Quaterniond level_from_earlier;
  Quaterniond level_from_later;
  bool from_gyro;
};

/// Redraws a camera's vectors as an ideal camera of the same focal length would see them, looking straight
/// down with its axes along the level frame's. There, flat ground moves by a similarity.
class GroundView {
 public:
  explicit GroundView(const Sensor& camera);

  /// Points are where the later frame sees the ground, and shifts lead to where the earlier one saw it.
  const VectorSet& redraw(const FlowField& shift_px, const FrameAttitudes& attitudes,
                          const aiding::ImuAttitude& turns);
  /// The motion of the real image at its principal point that a fit implies, forward in time.
  Vector2d image_translation_px(const SimilarityFit& fit, const FrameAttitudes& attitudes) const;
  double focal_px() const { return focal_px_; }

 private:
  Eigen::Vector3f ray_at(float x_px, float y_px) const;

  Lens lens_;
  BlockGrid grid_;
  Matrix3d body_from_camera_;
  double focal_px_;
  double readout_s_;
  int knot_columns_;
  std::vector<Eigen::Vector3f> knots_;  ///< Undistorted rays on a lattice, to be interpolated.
  std::vector<Eigen::Vector3f> block_rays_;
  VectorSet vectors_;
};

}  // namespace lobula::vision
