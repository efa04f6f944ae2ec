// The only file that uses FFmpeg.

#include <dlfcn.h>
#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <cstring>
#include <exception>

extern "C" {
#include <libavcodec/avcodec.h>
#include <libavformat/avformat.h>
#include <libavutil/motion_vector.h>
#include <libavutil/pixdesc.h>
}

#include "lobula/estimators/core/error.hpp"
#include "lobula/estimators/core/units.hpp"
#include "lobula/files/image.hpp"
#include "lobula/hw/video/frame_stream.hpp"

namespace lobula {
namespace {

/// FFmpeg brings over a hundred libraries with it, so it is loaded when a video is first opened rather than
/// at every start of the program.
class Ffmpeg {
  static void* load() {
    void* library = dlopen("libavformat.so." AV_STRINGIFY(LIBAVFORMAT_VERSION_MAJOR), RTLD_LAZY);
    if (library == nullptr)
      throw std::runtime_error(fmt::format("reading video needs FFmpeg: {}", dlerror()));
    return library;
  }
  void* library_ = load();

 public:
  Ffmpeg() { av_log_set_level(AV_LOG_QUIET); }

// NOLINTBEGIN(bugprone-macro-parentheses): the argument is the name of a member.
#define LOBULA_FROM_FFMPEG(name) \
  decltype(&::name) name = reinterpret_cast<decltype(&::name)>(dlsym(library_, #name))
  // NOLINTEND(bugprone-macro-parentheses)
  LOBULA_FROM_FFMPEG(av_frame_alloc);
  LOBULA_FROM_FFMPEG(av_frame_free);
  LOBULA_FROM_FFMPEG(av_frame_get_side_data);
  LOBULA_FROM_FFMPEG(av_free);
  LOBULA_FROM_FFMPEG(av_log_set_level);
  LOBULA_FROM_FFMPEG(av_malloc);
  LOBULA_FROM_FFMPEG(av_packet_alloc);
  LOBULA_FROM_FFMPEG(av_packet_free);
  LOBULA_FROM_FFMPEG(av_packet_unref);
  LOBULA_FROM_FFMPEG(av_pix_fmt_desc_get);
  LOBULA_FROM_FFMPEG(av_read_frame);
  LOBULA_FROM_FFMPEG(av_read_image_line2);
  LOBULA_FROM_FFMPEG(av_strdup);
  LOBULA_FROM_FFMPEG(avcodec_alloc_context3);
  LOBULA_FROM_FFMPEG(avcodec_find_decoder);
  LOBULA_FROM_FFMPEG(avcodec_free_context);
  LOBULA_FROM_FFMPEG(avcodec_open2);
  LOBULA_FROM_FFMPEG(avcodec_parameters_to_context);
  LOBULA_FROM_FFMPEG(avcodec_receive_frame);
  LOBULA_FROM_FFMPEG(avcodec_send_packet);
  LOBULA_FROM_FFMPEG(avformat_alloc_context);
  LOBULA_FROM_FFMPEG(avformat_close_input);
  LOBULA_FROM_FFMPEG(avformat_open_input);
  LOBULA_FROM_FFMPEG(avio_alloc_context);
  LOBULA_FROM_FFMPEG(avio_context_free);
#undef LOBULA_FROM_FFMPEG
};

const Ffmpeg& ffmpeg() {
  static const Ffmpeg functions;
  return functions;
}

struct FfmpegDeleter {
  void operator()(AVFormatContext* container) const { ffmpeg().avformat_close_input(&container); }
  void operator()(AVCodecContext* decoder) const { ffmpeg().avcodec_free_context(&decoder); }
  void operator()(AVPacket* packet) const { ffmpeg().av_packet_free(&packet); }
  void operator()(AVFrame* frame) const { ffmpeg().av_frame_free(&frame); }
  void operator()(AVIOContext* input) const {
    ffmpeg().av_free(input->buffer);
    ffmpeg().avio_context_free(&input);
  }
};
template <class Object>
using Owned = std::unique_ptr<Object, FfmpegDeleter>;

/// The packets of a file's first video stream. FFmpeg gets the bytes from us and may open nothing itself.
class Demuxer {
 public:
  explicit Demuxer(ByteStream stream) : bytes(std::move(stream)), packet_(ffmpeg().av_packet_alloc()) {
    constexpr int kBufferBytes = 1 << 16;
    input_.reset(ffmpeg().avio_alloc_context(static_cast<unsigned char*>(ffmpeg().av_malloc(kBufferBytes)),
                                             kBufferBytes, 0, this, read, nullptr,
                                             bytes.size() ? seek : nullptr));
    AVFormatContext* container = ffmpeg().avformat_alloc_context();
    container->pb = input_.get();
    // Formats that hold their own pictures; playlists and the like name other files and addresses.
    container->format_whitelist =
        ffmpeg().av_strdup("mov,matroska,avi,mpegts,mpeg,flv,ivf,h264,hevc,m4v,mjpeg,jpeg_pipe,yuv4mpegpipe");
    container->protocol_whitelist = ffmpeg().av_strdup("none");
    const int status = ffmpeg().avformat_open_input(&container, "", nullptr, nullptr);
    container_.reset(container);
    if (failure_) std::rethrow_exception(failure_);
    if (status >= 0) return;
    throw InputError(
        bytes.name() +
        (bytes.head().find("ftyp") == 4
             ? ": is an MP4 file without a readable index; its recording was cut short, or it is damaged"
             : ": is not a video in MP4, Matroska, AVI, MPEG, H.264, H.265, MJPEG or Y4M form. For a file "
               "without a header, give `format` in the rig's `video:` block"));
  }
  Demuxer(const Demuxer&) = delete;
  Demuxer& operator=(const Demuxer&) = delete;

  /// Null at the end.
  AVPacket* next() {
    while (true) {
      ffmpeg().av_packet_unref(packet_.get());
      const int status = ffmpeg().av_read_frame(container_.get(), packet_.get());
      if (failure_) std::rethrow_exception(failure_);
      if (status < 0) {
        ended_early = status != AVERROR_EOF || (video != nullptr && has_timestamps() && stops_short());
        return nullptr;
      }
      const AVStream* stream = container_->streams[packet_->stream_index];
      if (video == nullptr && stream->codecpar->codec_type == AVMEDIA_TYPE_VIDEO &&
          (stream->disposition & AV_DISPOSITION_ATTACHED_PIC) == 0)
        video = stream;
      if (stream != video) continue;
      ++packets;
      last_stamp_ = std::max({last_stamp_, packet_->pts, packet_->dts});
      return packet_.get();
    }
  }

  bool has_timestamps() const {
    return (container_->iformat->flags & AVFMT_NOTIMESTAMPS) == 0 &&
           std::string_view(container_->iformat->name).find("jpeg") == std::string_view::npos;
  }

  ByteStream bytes;
  const AVStream* video = nullptr;
  std::int64_t packets = 0;
  bool ended_early = false;

 private:
  /// Whether the packets stop well before the length that the header states.
  bool stops_short() const {
    constexpr double kSlackS = 0.25;
    const double tick_s = av_q2d(video->time_base);
    const double stated_s = video->duration > 0 ? static_cast<double>(video->duration) * tick_s
                            : container_->nb_streams == 1
                                ? static_cast<double>(container_->duration) / AV_TIME_BASE
                                : 0;
    const double last_s = static_cast<double>(last_stamp_) * tick_s;
    return last_s * (1 + 2.0 / static_cast<double>(packets)) + kSlackS < stated_s;
  }

  static int read(void* self, std::uint8_t* buffer, int size) {
    auto& demuxer = *static_cast<Demuxer*>(self);
    try {
      const std::size_t count = demuxer.bytes.read_some({buffer, static_cast<std::size_t>(size)});
      return count > 0 ? static_cast<int>(count) : AVERROR_EOF;
    } catch (const InputError&) {
      demuxer.failure_ = std::current_exception();
      return AVERROR(EIO);
    }
  }

  static std::int64_t seek(void* self, std::int64_t offset, int whence) {
    ByteStream& stream = static_cast<Demuxer*>(self)->bytes;
    if (whence == AVSEEK_SIZE) return *stream.size();
    if (whence != SEEK_SET || offset < 0) return AVERROR(EINVAL);
    stream.seek(offset);
    return offset;
  }

  Owned<AVIOContext> input_;
  Owned<AVFormatContext> container_;
  Owned<AVPacket> packet_;
  std::int64_t last_stamp_ = 0;
  std::exception_ptr failure_;
};

/// The picture's luma, in place if it is stored as plain bytes and otherwise in `converted`.
GreyImage luma_of(const AVFrame& frame, Image& converted) {
  const AVPixFmtDescriptor& format = *ffmpeg().av_pix_fmt_desc_get(static_cast<AVPixelFormat>(frame.format));
  const bool is_palette = (format.flags & AV_PIX_FMT_FLAG_PAL) != 0;
  const bool is_colour = is_palette || (format.flags & AV_PIX_FMT_FLAG_RGB) != 0;
  if (!is_colour && format.comp[0].depth == 8 && format.comp[0].step == 1)
    return {frame.data[0], frame.width, frame.height, frame.linesize[0]};

  converted = Image(frame.width, frame.height);
  std::array<const std::uint8_t*, 4> planes{frame.data[0], frame.data[1], frame.data[2], frame.data[3]};
  std::vector<std::uint32_t> values(frame.width);
  std::vector<double> luma(frame.width);
  for (int row = 0; row < frame.height; ++row) {
    std::fill(luma.begin(), luma.end(), 0.5);
    for (int part = 0; part < (is_colour ? 3 : 1); ++part) {
      const int component = is_palette ? 0 : part;
      ffmpeg().av_read_image_line2(values.data(), planes.data(), frame.linesize, &format, 0, row, component,
                                   frame.width, 0, sizeof(values[0]));
      const double weight =
          (is_colour ? kLumaOfRgb.at(part) : 1) * 255 / (std::ldexp(1, format.comp[component].depth) - 1);
      for (int column = 0; column < frame.width; ++column)
        luma[column] += weight * (is_palette ? planes[1][4 * values[column] + 2 - part] : values[column]);
    }
    std::transform(luma.begin(), luma.end(), converted.row(row),
                   [](double grey) { return static_cast<std::uint8_t>(grey); });
  }
  return converted.view();
}

/// A block that the encoder split gets the mean of its parts; one that it coded afresh gets NaN.
void gather_blocks(std::span<const AVMotionVector> parts, int columns, std::span<BlockVector> blocks) {
  // Until the end, `sad` holds the area.
  std::fill(blocks.begin(), blocks.end(), BlockVector{0, 0, 0});
  for (const AVMotionVector& part : parts) {
    const int column = part.dst_x / BlockVector::kBlockPx;
    const int index = part.dst_y / BlockVector::kBlockPx * columns + column;
    if (column >= columns || index < 0 || index >= std::ssize(blocks)) continue;
    const auto area = static_cast<float>(part.w * part.h);
    blocks[index].x_px -= area * static_cast<float>(part.motion_x) / static_cast<float>(part.motion_scale);
    blocks[index].y_px -= area * static_cast<float>(part.motion_y) / static_cast<float>(part.motion_scale);
    blocks[index].sad += area;
  }
  constexpr auto kNone = static_cast<float>(kNan);
  for (BlockVector& block : blocks)
    block = block.sad > 0 ? BlockVector{block.x_px / block.sad, block.y_px / block.sad, kNone}
                          : BlockVector{kNone, kNone, kNone};
}

/// What a player does to the stored frames before it shows them, as phones ask; empty if nothing.
std::string turn_on_display(const AVStream& stream) {
#if LIBAVFORMAT_VERSION_INT >= AV_VERSION_INT(60, 16, 100)
  const std::span<const AVPacketSideData> tags(stream.codecpar->coded_side_data,
                                               stream.codecpar->nb_coded_side_data);
#else
  const std::span<const AVPacketSideData> tags(stream.side_data, stream.nb_side_data);
#endif
  for (const AVPacketSideData& tag : tags) {
    std::array<std::int32_t, 9> matrix{};
    if (tag.type != AV_PKT_DATA_DISPLAYMATRIX || tag.size < sizeof matrix) continue;
    std::memcpy(matrix.data(), tag.data, sizeof matrix);
    if (static_cast<double>(matrix[0]) * matrix[4] < static_cast<double>(matrix[1]) * matrix[3])
      return "mirror it";
    const long clockwise_deg = std::lround(degrees(std::atan2(matrix[1], matrix[0])));
    if (clockwise_deg != 0)
      return fmt::format("turn it by {} degrees clockwise", (clockwise_deg + 360) % 360);
  }
  return "";
}

class VideoDecoder : public FrameStream {
 public:
  VideoDecoder(ByteStream bytes, Sensor camera, bool with_images, bool with_vectors)
      : demuxer_(std::move(bytes)),
        camera_(std::move(camera)),
        with_images_(with_images),
        with_vectors_(with_vectors),
        frame_(ffmpeg().av_frame_alloc()) {}

  std::optional<StoredFrame> next() override {
    if (!decode()) {
      if (demuxer_.ended_early || damaged_ > 0) {
        warnings.push_back(fmt::format("{}: is cut short or damaged; {} whole frames were read",
                                       demuxer_.bytes.name(), taken_ - spoilt_));
      }
      return std::nullopt;
    }
    if (taken_ == 0) check_tags();
    check_frame_size(frame_->width, frame_->height, camera_, demuxer_.bytes.name());
    // With vectors no frame is reordered, so the packet's number is the frame's, even after one is left out.
    const bool numbered = with_vectors_ && !demuxer_.has_timestamps();
    StoredFrame stored{{}, numbered ? static_cast<std::size_t>(frame_->pts) : taken_, {}};
    ++taken_;
    if (const std::int64_t stamp = frame_->best_effort_timestamp;
        demuxer_.has_timestamps() && stamp != AV_NOPTS_VALUE) {
      if (!first_stamp_) first_stamp_ = static_cast<double>(stamp);
      stored.time_s = (static_cast<double>(stamp) - *first_stamp_) * av_q2d(demuxer_.video->time_base);
    }
    // The decoder fills what is missing from neighbours, which would read as motion.
    if (frame_->decode_error_flags != 0 || (frame_->flags & AV_FRAME_FLAG_CORRUPT) != 0) {
      ++damaged_;
      ++spoilt_;
      return stored;
    }
    if (with_images_) stored.sample.image = luma_of(*frame_, converted_);
    if (with_vectors_) stored.sample.blocks = vectors();
    return stored;
  }
  double progress() const override { return demuxer_.bytes.progress(); }

 private:
  /// A lens is calibrated, and an encoder's vectors are coded, in the frames as they are stored. So a tag
  /// that changes what a player shows is not followed, and the user is told.
  void check_tags() {
    const Lens& lens = camera_.as<CameraSensor>()->lens;
    const std::string& name = demuxer_.bytes.name();
    if (const std::string turn = turn_on_display(*demuxer_.video); !turn.empty()) {
      const std::string note = fmt::format(
          "{}: its rotation tag has players {}, but its frames are read as stored, at {} x {} px. "
          "sensors.{} must describe those, with its resolution and roll_deg. To store what players show:\n"
          "  ffmpeg -i INPUT -an -c:v libx264 -bf 0 -refs 1 -crf 18 OUTPUT.mp4",
          name, turn, frame_->width, frame_->height, camera_.name);
      if (frame_->width != lens.width_px || frame_->height != lens.height_px) throw InputError(note);
      warnings.push_back(note);
    }
    const AVRational stated = demuxer_.video->sample_aspect_ratio;
    const double shape = av_q2d(stated.num > 0 ? stated : frame_->sample_aspect_ratio);
    if (shape > 0 && std::abs(shape - 1) > 0.02 && lens.focal_px.x() == lens.focal_px.y()) {
      warnings.push_back(fmt::format(
          "{}: its pixels are tagged as {:.3g} times as wide as high, but those of sensors.{} are "
          "square. Give it a calibration",
          name, shape, camera_.name));
    }
  }

  [[noreturn]] void refuse_vectors(std::string_view cause) const {
    throw InputError(fmt::format(
        "{}: {}, so its vectors cannot be used. Either set sensors.{}.vectors to none and match its images, "
        "or record with rpicam-vid's --low-latency on a Pi 5, or encode it again:\n  ffmpeg -i INPUT -an "
        "-c:v libx264 -bf 0 -refs 1 -crf 18 OUTPUT.mp4",
        demuxer_.bytes.name(), cause, camera_.name));
  }

  void open_decoder() {
    const AVCodecParameters& coding = *demuxer_.video->codecpar;
    if (coding.width > 0) check_image_size(coding.width, coding.height, demuxer_.bytes.name());
    if (with_vectors_ && coding.codec_id != AV_CODEC_ID_H264) refuse_vectors("is not coded as H.264");
    const AVCodec* codec = ffmpeg().avcodec_find_decoder(coding.codec_id);
    decoder_.reset(ffmpeg().avcodec_alloc_context3(codec));
    ffmpeg().avcodec_parameters_to_context(decoder_.get(), &coding);
    decoder_->max_pixels = std::int64_t{kMaxImageSidePx} * kMaxImageSidePx;
    decoder_->thread_count = 1;
    if (with_vectors_) {
      decoder_->flags2 |= AV_CODEC_FLAG2_EXPORT_MVS;
      // Without the frames that nothing refers to, every vector points to the frame just before.
      decoder_->skip_frame = AVDISCARD_NONREF;
    }
    if (!with_images_) decoder_->skip_loop_filter = decoder_->skip_idct = AVDISCARD_ALL;
    if (codec == nullptr || ffmpeg().avcodec_open2(decoder_.get(), codec, nullptr) < 0)
      throw InputError(demuxer_.bytes.name() + ": this FFmpeg cannot decode its video");
  }

  /// Fills `frame_`; false at the end.
  bool decode() {
    while (true) {
      const int status =
          decoder_ ? ffmpeg().avcodec_receive_frame(decoder_.get(), frame_.get()) : AVERROR(EAGAIN);
      if (status == 0) return true;
      if (status != AVERROR(EAGAIN) && status != AVERROR_EOF) ++damaged_;
      if (drained_) return false;
      AVPacket* packet = demuxer_.next();
      drained_ = packet == nullptr;
      if (!decoder_ && drained_) return false;
      if (!decoder_) open_decoder();
      if (!drained_ && packet->size == 0) continue;
      if (!drained_ && !demuxer_.has_timestamps()) packet->pts = demuxer_.packets - 1;
      if (ffmpeg().avcodec_send_packet(decoder_.get(), packet) < 0) ++damaged_;
    }
  }

  std::span<const BlockVector> vectors() {
    // FFmpeg does not say how many frames away a vector points.
    if (frame_->pict_type == AV_PICTURE_TYPE_B || decoder_->refs > 1)
      refuse_vectors("has B-frames or several reference frames");
    if (decoder_->field_order > AV_FIELD_PROGRESSIVE) refuse_vectors("is interlaced");
    const AVFrameSideData* data = ffmpeg().av_frame_get_side_data(frame_.get(), AV_FRAME_DATA_MOTION_VECTORS);
    if (data == nullptr) return {};
    const int columns = blocks_along(frame_->width);
    blocks_.resize(static_cast<std::size_t>(columns) * blocks_along(frame_->height));
    gather_blocks({reinterpret_cast<const AVMotionVector*>(data->data), data->size / sizeof(AVMotionVector)},
                  columns, blocks_);
    return blocks_;
  }

  Demuxer demuxer_;
  Sensor camera_;
  bool with_images_;
  bool with_vectors_;
  Owned<AVCodecContext> decoder_;
  Owned<AVFrame> frame_;
  Image converted_;
  std::vector<BlockVector> blocks_;
  std::optional<double> first_stamp_;
  bool drained_ = false;
  std::size_t taken_ = 0;
  std::size_t spoilt_ = 0;
  std::size_t damaged_ = 0;
};

}  // namespace

std::unique_ptr<FrameStream> open_video(ByteStream bytes, const Sensor& camera, bool with_images,
                                        bool with_vectors) {
  return std::make_unique<VideoDecoder>(std::move(bytes), camera, with_images, with_vectors);
}

}  // namespace lobula
