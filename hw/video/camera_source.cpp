#include "lobula/hw/video/camera_source.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <filesystem>

#include "lobula/estimators/core/error.hpp"
#include "lobula/files/column_title.hpp"
#include "lobula/files/image.hpp"
#include "lobula/files/table.hpp"
#include "lobula/files/text.hpp"
#include "lobula/hw/video/frame_stream.hpp"

namespace lobula {
namespace {

using Format = VideoOptions::Format;

constexpr double kPiStepPx = 2;

Format format_by_name(const std::string& path) {
  const std::string extension = lower_case(std::filesystem::path(path).extension().string());
  const auto is_among = [&](std::initializer_list<std::string_view> names) {
    return std::find(names.begin(), names.end(), extension) != names.end();
  };
  if (is_among({".imv", ".vec"})) return Format::pi_vectors;
  if (is_among({".yuv", ".yuv420", ".i420"})) return Format::yuv420;
  if (is_among({".grey", ".gray", ".y8"})) return Format::grey;
  if (is_among({".mp4", ".mov", ".mkv", ".avi", ".h264", ".264", ".h265", ".ts", ".mts", ".mpg", ".mjpeg",
                ".mjpg"}))
    return Format::video;
  return Format::automatic;
}

bool starts_as_video(std::string_view head) {
  using namespace std::string_view_literals;
  constexpr std::array kStarts{"\x1A\x45\xDF\xA3"sv, "RIFF"sv,    "YUV4MPEG2"sv, "FLV\1"sv, "DKIF"sv,
                               "\xFF\xD8\xFF"sv,     "\0\0\0\1"sv};
  return head.find("ftyp") == 4 || std::any_of(kStarts.begin(), kStarts.end(), [&](std::string_view start) {
           return head.starts_with(start);
         });
}

Format format_of_file(const ByteStream& bytes, const VideoOptions& options) {
  const Format named = format_by_name(bytes.name());
  // The rig's format is for files that say nothing themselves, so that it can serve a pair of files.
  if (named == Format::pi_vectors || named == Format::video) return named;
  if (options.format != Format::automatic) return options.format;
  if (named != Format::automatic) return named;
  // A vector file begins with an I-frame, which is all zero.
  return bytes.head().find_first_not_of('\0') == std::string_view::npos ? Format::pi_vectors : Format::video;
}

std::vector<double> read_frame_times(const VideoOptions& options) {
  if (options.timestamps.empty()) return {};
  const Table table = Table::read(options.timestamps);
  const std::optional<std::size_t> in_seconds = table.find("time_s");
  const std::string text = table.header().empty() ? "" : table.header()[in_seconds.value_or(0)];
  const ColumnTitle title(text);
  const bool is_stated = title.unit && title.unit->si_name == "s";
  const std::array per_second{is_stated ? 1 / title.unit->in_si : 1e3, 1.0, 1e3, 1e6, 1e9};
  const double ticks_per_s = per_second.at(static_cast<std::size_t>(options.timestamp_unit));
  if (is_stated && !title.unit_is_suffix && std::abs(ticks_per_s / per_second[0] - 1) > 1e-9) {
    throw InputError(fmt::format("{}: the column {} is not in the rig's timestamp_unit; leave that key out",
                                 table.name(), in_quotes(text)));
  }
  std::vector<double> times_s = table.column(in_seconds.value_or(0));
  for (std::size_t row = 0; row < times_s.size(); ++row) {
    times_s[row] /= ticks_per_s;
    if (!std::isfinite(times_s[row])) throw InputError(table.place(row) + ": has no time");
  }
  return times_s;
}

class CameraFiles final : public Source {
 public:
  CameraFiles(std::span<const std::string> paths, Sensor& camera, const VideoOptions& options)
      : name_(paths.front()),
        rate_hz_(camera.rate_hz),
        options_(options),
        times_s_(read_frame_times(options)) {
    open(paths, camera);
    // The first frame shows a wrong size or coding before any output is made.
    if (!advance()) throw InputError(name_ + ": holds no frame that can be read");
  }

  const Batch* next() override { return std::exchange(is_fresh_, false) || advance() ? &batch_ : nullptr; }
  bool has_truth() const override { return false; }
  double progress() const override { return main_->progress(); }

  SourceReport report() const override {
    SourceReport report{Outcome::completed, "", {{"frames", static_cast<double>(frames_)}}, warnings_};
    for (const FrameStream* stream : {main_.get(), vectors_.get()}) {
      if (stream != nullptr)
        report.warnings.insert(report.warnings.end(), stream->warnings.begin(), stream->warnings.end());
    }
    if (out_of_order_ > 0)
      report.warnings.push_back(
          fmt::format("{}: {} frame(s) left out for a time that does not advance", name_, out_of_order_));
    return report;
  }

 private:
  void open(std::span<const std::string> paths, Sensor& camera) {
    auto& model = std::get<CameraSensor>(camera.model);
    std::optional<ByteStream> video;
    const auto expect_first = [&](bool is_first, const std::string& path) {
      if (is_first) return;
      throw InputError(fmt::format(
          "{}: is one file too many for {}, which takes one source of pictures and one Pi vector file", path,
          in_quotes(camera.name)));
    };
    for (const std::string& path : paths) {
      std::error_code error;
      std::optional<ByteStream> bytes;
      if (!std::filesystem::is_directory(path, error)) bytes.emplace(path);
      const Format format = bytes ? format_of_file(*bytes, options_) : Format::automatic;
      expect_first(format == Format::pi_vectors ? !vectors_ : !main_ && !video, path);
      if (!bytes) {
        main_ = open_image_folder(path, camera);
      } else if (format == Format::pi_vectors) {
        vectors_ = open_pi_vectors(std::move(*bytes), camera);
      } else if (format == Format::video) {
        video = std::move(bytes);
      } else {
        main_ = open_raw_frames(
            std::move(*bytes), camera,
            {options_.stride_px > 0 ? options_.stride_px : model.lens.width_px,
             options_.rows_px > 0 ? options_.rows_px : model.lens.height_px, format == Format::yuv420});
      }
    }
    const bool decodes_vectors = video && !vectors_ && model.vector_step_px > 0;
    model.gives_images = decodes_vectors ? model.gives_images : main_ || video;
    model.vector_step_px = decodes_vectors ? kH264StepPx : 0;
    if (vectors_) model.vector_step_px = kPiStepPx;
    if (video) main_ = open_video(std::move(*video), camera, model.gives_images, decodes_vectors);
    if (!main_) main_ = std::move(vectors_);
  }

  void add_vectors(CameraSample& sample) {
    if (!vectors_ || vectors_ended_) return;
    const std::optional<StoredFrame> stored = vectors_->next();
    vectors_ended_ = !stored;
    if (stored) {
      sample.blocks = stored->sample.blocks;
    } else {
      warnings_.push_back(
          fmt::format("{}: the vectors end after {} frames, before the pictures do", name_, frames_));
    }
  }

  bool advance() {
    while (!ended_) {
      std::optional<StoredFrame> stored = main_->next();
      if (!stored) {
        if (vectors_ && !vectors_ended_ && vectors_->next())
          warnings_.push_back(
              fmt::format("{}: the pictures end after {} frames, before the vectors do", name_, frames_));
        break;
      }
      if (!times_s_.empty() && stored->number >= times_s_.size()) {
        warnings_.push_back(fmt::format("{}: has times for only {} frames; the rest are left out",
                                        options_.timestamps, times_s_.size()));
        break;
      }
      add_vectors(stored->sample);
      const double time_s =
          options_.time_offset_s +
          (times_s_.empty() ? stored->time_s.value_or(static_cast<double>(stored->number) / rate_hz_)
                            : times_s_[stored->number]);
      if (frames_ > 0 && time_s <= batch_.time_s) {
        ++out_of_order_;
        continue;
      }
      ++frames_;
      batch_.time_s = time_s;
      batch_.samples = {{0, time_s, stored->sample}};
      return true;
    }
    ended_ = true;
    return false;
  }

  std::string name_;
  double rate_hz_;
  VideoOptions options_;
  std::vector<double> times_s_;
  std::unique_ptr<FrameStream> main_;
  std::unique_ptr<FrameStream> vectors_;  ///< If they come from a second file.
  Batch batch_;
  bool is_fresh_ = true;
  bool ended_ = false;
  bool vectors_ended_ = false;
  std::size_t frames_ = 0;
  std::size_t out_of_order_ = 0;
  std::vector<std::string> warnings_;
};

}  // namespace

void VideoOptions::declare(Parameters& parameters) {
  parameters.choice("format", format, {"auto", "video", "yuv420", "grey", "pi_vectors"},
                    "Of a pipe or a raw file. auto goes by the name's ending, then by the content.");
  parameters.integer("stride_px", stride_px, "A raw frame's row with its padding; 0 for the width.",
                     {0, 2 * kMaxImageSidePx});
  parameters.integer("rows_px", rows_px, "A raw frame's rows with their padding; 0 for the height.",
                     {0, 2 * kMaxImageSidePx});
  parameters.path("timestamps", timestamps,
                  "A table with each frame's time; by default, the video's own times, or else rate_hz.");
  parameters.choice(
      "timestamp_unit", timestamp_unit, {"auto", "s", "ms", "us", "ns"},
      "Of a column time_s, or else the first. auto is the one in the header, or else milliseconds.");
  parameters.number("time_offset_s", time_offset_s,
                    "Added to each frame's time, to put it on the other sources' clock.", {-1e10, 1e10});
}

bool holds_frames(const std::string& path) {
  std::error_code error;
  if (path == "-" || std::filesystem::is_fifo(path, error)) return true;
  if (std::filesystem::is_directory(path, error)) {
    const std::filesystem::directory_iterator entries(path, error);
    return std::any_of(begin(entries), end(entries),
                       [](const auto& entry) { return has_image_extension(entry.path().string()); });
  }
  return format_by_name(path) != Format::automatic || starts_as_video(ByteStream(path).head());
}

std::unique_ptr<Source> open_camera_files(std::span<const std::string> paths, Sensor& camera,
                                          const VideoOptions& options) {
  return std::make_unique<CameraFiles>(paths, camera, options);
}

}  // namespace lobula
