#include "lobula/sim/camera/camera.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "lobula/estimators/core/error.hpp"
#include "lobula/files/calibration.hpp"
#include "lobula/sim/camera/image_renderer.hpp"

namespace lobula {
namespace {

class Camera : public SensorModel {
 public:
  Camera(const CameraOptions& options, const Sensor& sensor, const RandomStream& random)
      : camera_(std::get<CameraSensor>(sensor.model)),
        mount_(options.settings.true_mount(sensor.mount, random)),
        fault_(options.settings.fault),
        pixel_noise_(random.child("pixels")) {
    const Lens& lens = camera_.lens;
    if (camera_.gives_images) images_.emplace(camera_, mount_, options.spot_px);
    if (camera_.vector_step_px > 0) encoder_.emplace(camera_, options.encoder, random.child("vectors"));
    if (options.records_exact_flow) {
      pixels_.emplace(lens, Vector2d::Zero(), Vector2d::Ones(), lens.width_px, lens.height_px);
      flow_ = FlowField(static_cast<std::size_t>(lens.width_px) * lens.height_px);
      std::fill(flow_.x.begin(), flow_.x.end(), kNan);
      flow_.y = flow_.x;
    }
  }

  void measure(const World& world, double time_s, std::uint64_t index, Sample& sample) override {
    const Lighting lighting(fault_.is(Fault::Kind::blind, sample.time_s) ? 0 : world.scene.light_lux);
    CameraSample& frame = sample.data.emplace<CameraSample>();
    if (images_) frame.image = images_->render(world, time_s, lighting, pixel_noise_.child(index));
    if (!encoder_ && !pixels_) return;
    std::swap(before_, now_);
    now_.follow(world.flight, mount_, camera_, time_s);
    if (encoder_ && lighting.brightness > 0)
      frame.blocks = encoder_->encode(world, before_, now_, index, lighting.noise_gain);
    if (pixels_ && index > 0) pixels_->trace_flow(world.terrain, before_, now_, flow_);
  }
  const FlowField* true_flow() const override { return pixels_ ? &flow_ : nullptr; }

 private:
  CameraSensor camera_;
  Mount mount_;
  Fault fault_;
  RandomStream pixel_noise_;
  std::optional<ImageRenderer> images_;
  std::optional<EncoderModel> encoder_;
  std::optional<PixelGrid> pixels_;
  Sweep before_;
  Sweep now_;
  FlowField flow_;
};

/// The same view at another resolution.
Lens resized(Lens lens, int width_px, int height_px) {
  const Vector2d scale(static_cast<double>(width_px) / lens.width_px,
                       static_cast<double>(height_px) / lens.height_px);
  if (std::abs(scale.x() / scale.y() - 1) > 0.01) {
    throw ParameterError(
        "resolution",
        fmt::format(
            "has another shape than the calibration's {} x {}; calibrate the camera in the mode that you use",
            lens.width_px, lens.height_px));
  }
  lens.width_px = width_px;
  lens.height_px = height_px;
  lens.focal_px = lens.focal_px.cwiseProduct(scale);
  lens.centre_px = lens.centre_px.cwiseProduct(scale) + (scale - Vector2d::Ones()) / 2;
  return lens;
}

}  // namespace

void CameraOptions::declare_lens(Parameters& parameters) {
  parameters.path("calibration", calibration,
                  "A file of OpenCV, ROS or Kalibr. It replaces focal_px, centre_offset_px and distortion.");
  parameters.text("calibration_camera", calibration_camera,
                  "Which camera of a Kalibr chain; by default, cam0.");
  parameters.choice("lens", lens_model, {"pinhole", "fisheye"},
                    "A fisheye is equidistant. A calibration that names its model needs no lens.");
  if (!calibration.empty()) {
    const Lens calibrated = read_calibration(calibration, calibration_camera, lens_model);
    // The other way round is no conflict: pinhole is the default, which resolved scenarios spell out.
    parameters.require(lens_model == Lens::Model::pinhole || calibrated.model == lens_model, "lens",
                       "is fisheye, but the calibration names the distortion of a pinhole");
    parameters.require(calibrated.width_px > 0 || parameters.given("resolution"), "calibration",
                       "does not state the image's size, so give resolution too");
    if (calibrated.width_px > 0) resolution = {calibrated.width_px, calibrated.height_px};
  }
  parameters.integers("resolution", resolution,
                      "Width and height in pixels; a calibration brings its own, and is scaled to any other.",
                      {BlockVector::kBlockPx, kMaxImageSidePx});
  parameters.number("focal_px", focal_px, "The focal length.", {1, 1e6});
  parameters.vector("centre_offset_px", centre_offset_px,
                    "The principal point's offset from the image's middle.",
                    {-kMaxImageSidePx, kMaxImageSidePx});
  parameters.list("distortion", distortion,
                  "OpenCV's k1, k2, p1, p2, k3, k4, k5, k6 (for a fisheye, k1 to k4), or the first few.",
                  {-1e6, 1e6});
  parameters.require(distortion.size() <= (lens_model == Lens::Model::pinhole ? 8U : 4U), "distortion",
                     "takes at most 8 coefficients, or 4 for a fisheye");
}

void CameraOptions::declare_model(Parameters& parameters) {
  declare_lens(parameters);
  aim.declare(parameters);
  parameters.number("exposure_s", exposure_s, "How long each row is exposed; motion blurs it.", {0, 1});
  parameters.number("readout_s", readout_s, "A rolling shutter's time from the first row to the last.",
                    {0, 1});
  parameters.number("spot_px", spot_px,
                    "The width of ground that a pixel averages: 1 is sharp, 4 is out of focus.", {1, 64});
  parameters.flag("images", gives_images, "Whether it gives images; without them, only vectors.");
  parameters.choice(
      "vectors", vectors, {"none", "pi", "h264"},
      "Block vectors: the Raspberry Pi encoder's, in steps of 2 px, or an H.264 stream's, in quarters.");
  parameters.require(gives_images || vectors != Vectors::none, "images",
                     "a camera without images needs vectors: pi or h264");
  parameters.integer("keyframe_interval", encoder.keyframe_interval,
                     "Simulated vectors are missing from one frame in this many; at 0, only from the first.",
                     {0, 1e6});
  parameters.group("record", "What run.h5 keeps of this camera.", [&](Parameters& record) {
    record.flag("exact_flow", records_exact_flow, "The true motion of every pixel, at 8 bytes each.");
    record.number("limit_mb", record_limit_mb,
                  "Images, vectors and exact flow are kept until they fill this much.", {0, 1e7});
  });
}

void CameraOptions::declare_noise(Parameters& noise) {
  noise.number("sigma_grey", sigma_grey,
               "Noise of a pixel at 500 lux, in grey levels; it doubles at a quarter of the light.",
               {0, 255});
  noise.number("vector_sigma_px", encoder.sigma_px,
               "Noise of a block vector before rounding; it follows the light too.",
               {0, EncoderModel::kReachPx});
  noise.number("vector_outlier_fraction", encoder.outlier_fraction,
               "The share of block vectors that are random.", kFraction);
}

Lens CameraOptions::lens() const {
  const auto [width, height] = resolution;
  if (calibration.empty()) {
    Lens lens{lens_model, width, height, Vector2d::Constant(focal_px),
              Vector2d(width - 1, height - 1) / 2 + centre_offset_px};
    std::copy(distortion.begin(), distortion.end(), lens.distortion.begin());
    return lens;
  }
  Lens lens = read_calibration(calibration, calibration_camera, lens_model);
  if (lens.width_px == 0) std::tie(lens.width_px, lens.height_px) = std::pair(width, height);
  return resized(lens, width, height);
}

void CameraOptions::describe_model(Sensor& sensor) const {
  if (exposure_s * settings.rate_hz > 1 + 1e-6) throw ParameterError("exposure_s", "is longer than a frame");
  if (readout_s * settings.rate_hz > 1 + 1e-6) throw ParameterError("readout_s", "is longer than a frame");
  if (settings.fault.kind == Fault::Kind::scale || settings.fault.kind == Fault::Kind::offset)
    throw ParameterError("fault", "a camera can only fall silent or blind");
  constexpr std::array kVectorStepPx{0.0, 2.0, 0.25};
  sensor.mount.body_from_sensor = aim.body_from_sensor();
  sensor.model = CameraSensor{lens(),     gives_images, kVectorStepPx.at(static_cast<std::size_t>(vectors)),
                              exposure_s, readout_s,    sigma_grey};
}

std::unique_ptr<SensorModel> CameraOptions::simulate(const Sensor& sensor, const RandomStream& random) const {
  return std::make_unique<Camera>(*this, sensor, random);
}

}  // namespace lobula
