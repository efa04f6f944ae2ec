#include "lobula/tools/calibrate/camera_calibration.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <opencv2/calib3d.hpp>
#include <opencv2/imgproc.hpp>

#include "lobula/estimators/core/error.hpp"
#include "lobula/estimators/core/units.hpp"
#include "lobula/files/image.hpp"

namespace lobula {
namespace {

using Corners = std::vector<cv::Point2f>;

constexpr std::size_t kLeastViews = 4;
/// The fit's time grows with the cube of the count.
constexpr std::size_t kMostViews = 50;
constexpr double kLeastTiltDeg = 10;
constexpr double kPoorFitPx = 1;
/// Of the image's diagonal. Corners are found far better than this even in blurred images.
constexpr double kFailedFitShare = 0.005;
constexpr double kLeastCoverage = 0.5;

/// Empty unless the whole board is in view.
Corners find_corners(Image& image, const Checkerboard& board) {
  const cv::Mat pixels(image.height, image.width, CV_8UC1, image.pixels.data());
  Corners corners;
  // CALIB_CB_FAST_CHECK takes a dim board for none. The second detector is slower, and minds uneven light
  // less.
  const cv::Size count(board.columns, board.rows);
  if (!cv::findChessboardCorners(pixels, count, corners,
                                 cv::CALIB_CB_ADAPTIVE_THRESH | cv::CALIB_CB_NORMALIZE_IMAGE) &&
      !cv::findChessboardCornersSB(pixels, count, corners)) {
    return {};
  }
  // The window must not reach a neighbouring corner.
  double spacing_px = kInfinity;
  for (std::size_t corner = 1; corner < corners.size(); ++corner) {
    spacing_px = std::min(spacing_px, cv::norm(corners[corner] - corners[corner - 1]));
    if (corner >= static_cast<std::size_t>(board.columns))
      spacing_px = std::min(spacing_px, cv::norm(corners[corner] - corners[corner - board.columns]));
  }
  const int reach_px = std::clamp(static_cast<int>(0.4 * spacing_px), 2, 15);
  cv::cornerSubPix(pixels, corners, {reach_px, reach_px}, {-1, -1},
                   {cv::TermCriteria::COUNT | cv::TermCriteria::EPS, 50, 1e-3});
  return corners;
}

/// Sets the lens's size too.
std::vector<Corners> find_views(std::span<const std::string> paths, const Checkerboard& board,
                                CameraCalibration& result) {
  std::vector<Corners> views;
  Lens& lens = result.lens;
  for (const std::string& path : paths) {
    Image image = read_image(path);
    if (&path == paths.data()) std::tie(lens.width_px, lens.height_px) = std::pair(image.width, image.height);
    if (image.width != lens.width_px || image.height != lens.height_px) {
      throw InputError(fmt::format("{}: is {} x {} px, but {} is {} x {}", path, image.width, image.height,
                                   paths.front(), lens.width_px, lens.height_px));
    }
    if (Corners corners = find_corners(image, board); !corners.empty()) {
      views.push_back(std::move(corners));
    } else {
      result.warnings.push_back(path + ": no whole board found; left out");
    }
  }
  if (views.size() < kLeastViews) {
    throw InputError(
        fmt::format("a board of {} x {} inner corners is whole in {} of the {} images, and at least {} are "
                    "needed. Count the corners where four squares meet, not the squares.",
                    board.columns, board.rows, views.size(), paths.size(), kLeastViews));
  }
  std::vector<Corners> spread(std::min(views.size(), kMostViews));
  for (std::size_t view = 0; view < spread.size(); ++view)
    spread[view] = views[view * views.size() / spread.size()];
  return spread;
}

struct LensFit {
  cv::Mat matrix;
  cv::Mat distortion;
  std::vector<cv::Mat> rotations;  ///< The board's orientation in each view, as a rotation vector.
  std::vector<cv::Mat> positions;
  double rms_error_px = kInfinity;
};

using BoardGrids = std::vector<std::vector<cv::Point3f>>;

/// OpenCV's fit starts from a lens that spans 180 degrees, and from there may go nowhere without saying so.
/// So it is started from several, and the best end is kept.
LensFit fit_fisheye(const BoardGrids& grids, const std::vector<Corners>& views, const cv::Size& size) {
  LensFit best;
  for (const double span_deg : {180, 130, 95, 65, 40, 240}) {
    const double focal_px = std::max(size.width, size.height) / radians(span_deg);
    LensFit fit;
    fit.matrix = cv::Mat(
        cv::Matx33d(focal_px, 0, (size.width - 1) / 2.0, 0, focal_px, (size.height - 1) / 2.0, 0, 0, 1));
    fit.distortion = cv::Mat::zeros(4, 1, CV_64F);
    try {
      fit.rms_error_px =
          cv::fisheye::calibrate(grids, views, size, fit.matrix, fit.distortion, fit.rotations, fit.positions,
                                 cv::fisheye::CALIB_USE_INTRINSIC_GUESS |
                                     cv::fisheye::CALIB_RECOMPUTE_EXTRINSIC | cv::fisheye::CALIB_FIX_SKEW);
    } catch (const cv::Exception&) {
      continue;
    }
    if (fit.rms_error_px < best.rms_error_px) best = fit;
    if (best.rms_error_px < kPoorFitPx) break;
  }
  return best;
}

LensFit fit_lens(const std::vector<Corners>& views, const Checkerboard& board, const Lens& lens) {
  // The size of a square changes only the board's distance, so it need not be known.
  std::vector<cv::Point3f> grid;
  for (int row = 0; row < board.rows; ++row) {
    for (int column = 0; column < board.columns; ++column) grid.emplace_back(column, row, 0);
  }
  const BoardGrids grids(views.size(), grid);
  const cv::Size size(lens.width_px, lens.height_px);
  if (lens.model == Lens::Model::fisheye) return fit_fisheye(grids, views, size);
  LensFit fit;
  fit.rms_error_px = cv::calibrateCamera(grids, views, size, fit.matrix, fit.distortion, fit.rotations,
                                         fit.positions, cv::CALIB_USE_LU);
  return fit;
}

/// Throws unless the fit explains the corners.
void take_fit(const LensFit& fit, CameraCalibration& result) {
  Lens& lens = result.lens;
  const double limit_px =
      std::max(2 * kPoorFitPx, kFailedFitShare * std::hypot(lens.width_px, lens.height_px));
  if (!(fit.rms_error_px <= limit_px) ||
      !(fit.matrix.at<double>(0, 0) > 0 && fit.matrix.at<double>(1, 1) > 0)) {
    const std::string miss =
        fit.rms_error_px > limit_px && std::isfinite(fit.rms_error_px)
            ? fmt::format(": the best misses the corners by {:.3g} px, and {:.3g} px is the most allowed",
                          fit.rms_error_px, limit_px)
            : "";
    throw InputError(
        "no lens fits these images" + miss +
        ". Check --lens, that the board is flat, and that one camera took them all without zooming");
  }
  result.rms_error_px = fit.rms_error_px;
  lens.focal_px = {fit.matrix.at<double>(0, 0), fit.matrix.at<double>(1, 1)};
  lens.centre_px = {fit.matrix.at<double>(0, 2), fit.matrix.at<double>(1, 2)};
  std::copy_n(fit.distortion.ptr<double>(), fit.distortion.total(), lens.distortion.begin());
}

/// Views of parallel boards fit any focal length equally well.
bool tilts_differ(const std::vector<cv::Mat>& rotations) {
  std::vector<Vector3d> normals;
  for (const cv::Mat& rotation : rotations) {
    const Vector3d normal = from_rotation_vector(Vector3d(rotation.ptr<double>())) * Vector3d::UnitZ();
    for (const Vector3d& other : normals) {
      if (std::abs(normal.dot(other)) < std::cos(radians(kLeastTiltDeg))) return true;
    }
    normals.push_back(normal);
  }
  return false;
}

void warn_of_weakness(const std::vector<Corners>& views, CameraCalibration& result) {
  const Lens& lens = result.lens;
  if (result.rms_error_px > kPoorFitPx)
    result.warnings.emplace_back("the fit is poor: look for blur, a bent board, or the wrong --lens");
  Eigen::AlignedBox2d covered;
  for (const Corners& view : views) {
    for (const cv::Point2f& corner : view) covered.extend(Vector2d(corner.x, corner.y));
  }
  const Eigen::AlignedBox2d image(Vector2d::Zero(), Vector2d(lens.width_px - 1, lens.height_px - 1));
  bool folds = false;
  for (int corner = 0; corner < 4 && lens.model == Lens::Model::pinhole; ++corner)
    folds = folds || !lens.unproject(image.corner(static_cast<Eigen::AlignedBox2d::CornerType>(corner)));
  if (folds || covered.volume() < kLeastCoverage * image.volume())
    result.warnings.emplace_back(
        "the distortion is not known near the image's corners; add images with the board there");
}

}  // namespace

CameraCalibration calibrate_camera(std::span<const std::string> image_paths, const Checkerboard& board,
                                   Lens::Model model) {
  CameraCalibration result;
  result.lens.model = model;
  try {
    const std::vector<Corners> views = find_views(image_paths, board, result);
    result.images_used = views.size();
    const LensFit fit = fit_lens(views, board, result.lens);
    take_fit(fit, result);
    if (!tilts_differ(fit.rotations)) {
      throw InputError(
          "the board faces the same way in all images, which leaves the focal length unknown; tilt it by 20 "
          "to 45 degrees in several directions");
    }
    warn_of_weakness(views, result);
  } catch (const cv::Exception& error) {
    throw InputError(fmt::format("no lens fits these images ({})", error.err));
  }
  return result;
}

}  // namespace lobula
