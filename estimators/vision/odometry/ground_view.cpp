#include "lobula/estimators/vision/odometry/ground_view.hpp"

namespace lobula::vision {
namespace {

constexpr int kKnotPx = 8;
/// Rays nearer the horizon than this sine say little about the ground below, and may miss it.
constexpr float kLeastDescent = 0.25F;

bool meets_ground(const Eigen::Vector3f& ray) {
  return ray.z() < 0 && ray.z() * ray.z() > kLeastDescent * kLeastDescent * ray.squaredNorm();
}

}  // namespace

GroundView::GroundView(const Sensor& camera)
    : lens_(camera.as<CameraSensor>()->lens),
      grid_(lens_),
      body_from_camera_(camera.mount.body_from_sensor),
      focal_px_(lens_.focal_px.mean()),
      readout_s_(camera.as<CameraSensor>()->readout_s),
      knot_columns_(lens_.width_px / kKnotPx + 2),
      vectors_(grid_.count()) {
  for (int row = 0; row < lens_.height_px / kKnotPx + 2; ++row) {
    for (int column = 0; column < knot_columns_; ++column) {
      Vector3d ray = lens_.unproject(kKnotPx * Vector2d(column, row)).value_or(Vector3d::Constant(kNan));
      // On the plane z = 1, a pinhole's rays are linear in the pixel.
      if (lens_.model == Lens::Model::pinhole) ray /= ray.z();
      knots_.emplace_back(ray.cast<float>());
    }
  }
  for (int row = 0; row < grid_.rows; ++row) {
    for (int column = 0; column < grid_.columns; ++column) {
      block_rays_.push_back(ray_at(BlockGrid::centre_px(column), BlockGrid::centre_px(row)));
    }
  }
}

inline Eigen::Vector3f GroundView::ray_at(float x_px, float y_px) const {
  const float x = x_px / kKnotPx;
  const float y = y_px / kKnotPx;
  const auto column = static_cast<int>(x);
  const auto row = static_cast<int>(y);
  const float right = x - static_cast<float>(column);
  const Eigen::Vector3f* above = &knots_[row * knot_columns_ + column];
  const Eigen::Vector3f* below = above + knot_columns_;
  const Eigen::Vector3f top = above[0] + right * (above[1] - above[0]);
  return top + (y - static_cast<float>(row)) * (below[0] + right * (below[1] - below[0]) - top);
}

const VectorSet& GroundView::redraw(const FlowField& shift_px, const FrameAttitudes& attitudes,
                                    const aiding::ImuAttitude& turns) {
  const auto with_camera = [&](const Quaterniond& level_from_body) -> Eigen::Matrix3f {
    return (level_from_body * body_from_camera_).cast<float>();
  };
  Eigen::Matrix3f level_from_earlier = with_camera(attitudes.level_from_earlier);
  Eigen::Matrix3f level_from_later = with_camera(attitudes.level_from_later);
  const Quaterniond level_from_gyro =
      attitudes.level_from_later * turns.gyro_from_body(attitudes.later_s).conjugate();
  const auto focal_px = static_cast<float>(focal_px_);
  const auto right_px = static_cast<float>(lens_.width_px - 1);
  const auto bottom_px = static_cast<float>(lens_.height_px - 1);

  vectors_.clear();
  for (int row = 0; row < grid_.rows; ++row) {
    if (readout_s_ > 0 && attitudes.from_gyro) {
      const double delay_s = readout_s_ * (BlockGrid::centre_px(row) / bottom_px - 0.5);
      level_from_earlier = with_camera(level_from_gyro * turns.gyro_from_body(attitudes.earlier_s + delay_s));
      level_from_later = with_camera(level_from_gyro * turns.gyro_from_body(attitudes.later_s + delay_s));
    }
    for (int column = 0; column < grid_.columns; ++column) {
      const std::size_t block = grid_.index(column, row);
      const float quality = shift_px.quality[block];
      const float x_px = BlockGrid::centre_px(column) - shift_px.x[block];
      const float y_px = BlockGrid::centre_px(row) - shift_px.y[block];
      if (!(quality > 0 && x_px >= 0 && x_px <= right_px && y_px >= 0 && y_px <= bottom_px)) continue;
      const Eigen::Vector3f later = level_from_later * block_rays_[block];
      const Eigen::Vector3f earlier = level_from_earlier * ray_at(x_px, y_px);
      if (!meets_ground(later) || !meets_ground(earlier)) continue;

      const Eigen::Vector2f point_px = later.head<2>() * (-focal_px / later.z());
      const Eigen::Vector2f back_px = earlier.head<2>() * (-focal_px / earlier.z()) - point_px;
      // A slanting ray's error is magnified on the ground.
      const float precision = quality * std::min(later.z() * later.z(), 1.0F);
      vectors_.add(point_px.x(), point_px.y(), back_px.x(), back_px.y(), precision * precision);
    }
  }
  return vectors_;
}

Vector2d GroundView::image_translation_px(const SimilarityFit& fit, const FrameAttitudes& attitudes) const {
  const Vector3d axis = attitudes.level_from_later * body_from_camera_.col(2);
  if (!meets_ground(axis.cast<float>())) return Vector2d::Constant(kNan);
  const Vector2d point_px = axis.head<2>() * (-focal_px_ / axis.z());
  const Vector2d source_px = point_px + fit.translation_px + fit.gradient * point_px;
  const Vector3d source(source_px.x(), source_px.y(), -focal_px_);
  return lens_.centre_px -
         lens_.project(body_from_camera_.transpose() * (attitudes.level_from_earlier.conjugate() * source));
}

}  // namespace lobula::vision
