#include <algorithm>
#include <fstream>
#include <opencv2/imgcodecs.hpp>

#include "lobula/estimators/vision/flow/block_kernels.hpp"
#include "lobula/estimators/vision/opencv/lucas_kanade.hpp"
#include "studio.hpp"
#include "support/checks.hpp"
#include "support/files.hpp"

namespace lobula::test {
namespace {

using vision::CameraFlow;
using Kind = vision::FrontEndOptions::Kind;

constexpr int kSidePx = 256;

FlowField flow_between(const cv::Mat& earlier, const cv::Mat& later, Kind kind = Kind::block_matching) {
  vision::register_lucas_kanade();
  Sensor camera = thesis_camera();
  std::get<CameraSensor>(camera.model).lens.width_px = later.cols;
  std::get<CameraSensor>(camera.model).lens.height_px = later.rows;
  CameraFlow flow(camera, {kind});
  flow.add(0, {view_of(earlier), {}});
  flow.add(kFrameS, {view_of(later), {}});
  return flow.shift_px();
}

std::vector<double> sorted_errors_px(const FlowField& flow,
                                     const std::function<Vector2d(std::size_t)>& truth_px) {
  std::vector<double> errors;
  for (std::size_t block = 0; block < flow.quality.size(); ++block) {
    if (!(flow.quality[block] > 0)) continue;
    errors.push_back((Vector2d(flow.x[block], flow.y[block]) - truth_px(block)).norm());
  }
  std::sort(errors.begin(), errors.end());
  return errors;
}

std::vector<double> errors_on_shift(Studio& studio, const Vector2d& shift_px, Kind kind, double gain = 1) {
  // Over the middle of the picture: its seams are sharper than a pixel, and alias.
  const Flight flight = [&](double time_s) {
    const Vector2d place_m = 0.256 + time_s * (kHeightM / kThesisFocalPx) * shift_px.reverse().array();
    return Pose{{place_m.x(), place_m.y(), kHeightM}, Quaterniond::Identity()};
  };
  const cv::Mat earlier = studio.shoot(flight, 0);
  return sorted_errors_px(flow_between(earlier, studio.shoot(flight, 1, gain), kind),
                          [&](std::size_t) { return shift_px; });
}

std::size_t vectors_in(const FlowField& flow) {
  return std::count_if(flow.quality.begin(), flow.quality.end(), [](float quality) { return quality > 0; });
}

TEST(BlockKernels, SearchMatchesAPlainLoopOnEveryTarget) {
  cv::Mat image(40, 40, CV_8U);
  cv::Mat block(16, 16, CV_8U);
  cv::RNG random(3);
  for (int trial = 0; trial < 10; ++trial) {
    random.fill(image, cv::RNG::UNIFORM, 0, 256);
    random.fill(block, cv::RNG::UNIFORM, 0, 256);
    const auto sad_at = [&](int x, int y) {
      return cv::norm(image(cv::Rect(x, y, 16, 16)), block, cv::NORM_L1);
    };
    double least = kInfinity;
    for (int y = 2; y <= 24; ++y) {
      for (int x = 1; x <= 20; ++x) least = std::min(least, sad_at(x, y));
    }
    on_every_vector_target([&] {
      const vision::WholeShift found = vision::find_least_sad(block.data, {image.data, 40}, {1, 2}, {20, 24});
      EXPECT_EQ(sad_at(found.x, found.y), least);
    });
  }
}

TEST(BlockKernels, QuarteringMatchesOpenCvOnEveryTarget) {
  cv::Mat image(4, 128, CV_8U);
  cv::RNG(5).fill(image, cv::RNG::UNIFORM, 0, 256);
  image.colRange(8, 12) = 255;
  on_every_vector_target([&] {
    std::array<std::uint8_t, 32> means{};
    vision::quarter_row({image.data, 128}, 27, means.data());
    for (int x = 0; x < 27; ++x) EXPECT_NEAR(means[x], cv::mean(image.colRange(4 * x, 4 * x + 4))[0], 0.5);
  });
}

TEST(BlockMatching, FindsAnyShiftWithinReachWithoutAPrediction) {
  Studio studio(made_up_picture(), thesis_camera(kSidePx));
  on_every_vector_target([&] {
    for (const Vector2d& shift_px :
         {Vector2d(0, 0), Vector2d(0.3, -0.5), Vector2d(-17.25, 40.6), Vector2d(64, -64)}) {
      const std::vector<double> errors = errors_on_shift(studio, shift_px, Kind::block_matching);
      const double shared_blocks = ((kSidePx - shift_px.array().abs()) / 16).floor().prod();
      ASSERT_GE(errors.size(), 0.97 * shared_blocks) << shift_px;
      EXPECT_LT(errors[errors.size() / 2], 0.03) << shift_px;
      EXPECT_LT(errors.back(), 0.2) << shift_px;
    }
  });
}

TEST(BlockMatching, FollowsAQuarterOfTheFrameAndMore) {
  const cv::Mat ground = cv::repeat(made_up_picture(), 2, 2);
  const cv::Rect view(250, 270, 480, 320);
  for (const bool blank_middle : {false, true}) {
    if (blank_middle) ground(cv::Rect(440, 380, 100, 100)) = 120;
    for (const cv::Point& shift :
         {cv::Point(120, 0), cv::Point(-121, 70), cv::Point(33, -102), cv::Point(190, 5)}) {
      Vector2d shift_px(shift.x, shift.y);
      const std::vector<double> errors = sorted_errors_px(flow_between(ground(view + shift), ground(view)),
                                                          [&](std::size_t) { return shift_px; });
      const double shared_blocks = ((Eigen::Array2d(480, 320) - shift_px.array().abs()) / 16).floor().prod();
      ASSERT_GE(errors.size(), 0.9 * (shared_blocks - (blank_middle ? 49 : 0))) << shift_px;
      EXPECT_LT(errors[errors.size() * 99 / 100], 0.2) << shift_px;
    }
  }
}

TEST(FrontEnds, FollowAShiftThroughAChangeOfExposure) {
  Studio studio(made_up_picture(), thesis_camera(kSidePx));
  for (const Kind kind : {Kind::block_matching, Kind::lucas_kanade, Kind::horn_schunck}) {
    for (const double gain : {0.6, 1.3}) {
      const std::vector<double> errors = errors_on_shift(studio, {11.4, -6.7}, kind, gain);
      ASSERT_GT(errors.size(), 200U) << static_cast<int>(kind);
      EXPECT_LT(errors[errors.size() / 2], 0.07) << static_cast<int>(kind);
    }
  }
}

TEST(FrontEnds, GiveNothingOnBlankStripedOrUnrelatedFrames) {
  cv::Mat stripes(512, 512, CV_8U);
  for (int x = 0; x < stripes.cols; ++x) stripes.col(x) = 120 + 60 * std::sin(x * 2 * kPi / 16);
  const Flight flight = steady_flight({0.1, 0.1, 0});
  for (const cv::Mat& picture : {cv::Mat(512, 512, CV_8U, cv::Scalar(120)), stripes}) {
    Studio studio(picture, thesis_camera(kSidePx));
    const cv::Mat earlier = studio.shoot(flight, 0);
    const cv::Mat later = studio.shoot(flight, kFrameS);
    for (const Kind kind : {Kind::block_matching, Kind::lucas_kanade, Kind::horn_schunck}) {
      EXPECT_LE(vectors_in(flow_between(earlier, later, kind)), 2U) << static_cast<int>(kind);
    }
  }
  const cv::Mat picture = made_up_picture();
  EXPECT_LE(
      vectors_in(flow_between(picture({0, 0, kSidePx, kSidePx}), picture({256, 256, kSidePx, kSidePx}))), 5U);
}

TEST(FrontEnds, RefineEvenEncoderVectorsOnTheFrames) {
  Sensor camera = thesis_camera(kSidePx + 8);  // The encoder has a 17th column, and we do not.
  std::get<CameraSensor>(camera.model).vector_step_px = 2;
  Studio studio(made_up_picture(), camera);
  const Vector2d shift_px(5.1, -2.9);
  const Flight flight = steady_flight(Vector3d(shift_px.y(), shift_px.x(), 0) * (kHeightM / kThesisFocalPx));
  std::vector<BlockVector> blocks(std::size_t{17} * 17, {6, -2, 0});
  for (std::size_t row = 0; row < 17; ++row) blocks[17 * row + 16] = {60, 60, 0};
  for (const bool refine : {false, true}) {
    CameraFlow flow(camera, {Kind::encoder, refine});
    flow.add(0, {view_of(studio.shoot(flight, 0)), {}});
    flow.add(1, {view_of(studio.shoot(flight, 1)), blocks});
    const auto errors =
        sorted_errors_px(flow.shift_px(), [&](std::size_t) { return refine ? shift_px : Vector2d(6, -2); });
    ASSERT_GT(errors.size(), 230U);
    EXPECT_LT(errors.back(), 0.15);
  }
}

TEST(FrontEnds, SayWhatTheCameraLacks) {
  Sensor camera = thesis_camera();
  const auto error = [&](Kind kind) { return input_error_of([&] { CameraFlow(camera, {kind}); }); };
  EXPECT_THAT(error(Kind::encoder), testing::HasSubstr("no encoder vectors"));
  std::get<CameraSensor>(camera.model).gives_images = false;
  EXPECT_THAT(error(Kind::block_matching), testing::HasSubstr("no images"));
  camera = thesis_camera(20);
  EXPECT_THAT(error(Kind::automatic), testing::HasSubstr("48 x 48"));
}

TEST(BlockMatching, MeetsRubberWhaleToATenthOfAPixel) {
  SKIP_WITHOUT_REAL_DATA();
  const cv::Mat first = cv::imread(real_data("flo/RubberWhale_frame10.png"), cv::IMREAD_GRAYSCALE);
  const cv::Mat second = cv::imread(real_data("flo/RubberWhale_frame11.png"), cv::IMREAD_GRAYSCALE);
  cv::Mat truth(first.size(), CV_32FC2);
  std::ifstream file(real_data("flo/RubberWhale_flow10.flo"), std::ios::binary);
  file.seekg(12).read(truth.ptr<char>(), static_cast<std::streamsize>(truth.total() * truth.elemSize()));

  // The true flow starts at the first frame's pixels and our vectors end at the blocks, so time runs
  // backward.
  const int columns = first.cols / 16;
  const std::vector<double> errors = sorted_errors_px(flow_between(second, first), [&](std::size_t block) {
    const auto index = static_cast<int>(block);
    const auto& flow = truth.at<cv::Vec2f>(index / columns * 16 + 8, index % columns * 16 + 8);
    return Vector2d(-flow[0], -flow[1]);
  });
  ASSERT_GT(errors.size(), 0.75 * columns * (first.rows / 16.0));
  RecordProperty("vectors", static_cast<int>(errors.size()));
  RecordProperty("median_px", std::to_string(errors[errors.size() / 2]));
  EXPECT_LT(errors[errors.size() / 2], 0.1);
}

}  // namespace
}  // namespace lobula::test
