#include "lobula/hw/logs/truth_log.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>

#include "lobula/estimators/core/error.hpp"
#include "lobula/files/poses.hpp"
#include "lobula/files/text.hpp"
#include "lobula/hw/logs/formats.hpp"
#include "lobula/hw/logs/geodesy.hpp"

namespace lobula {
namespace {

/// Replaces each value by `change(time_s, value)`.
template <class Change>
Track transformed(Track track, const Change& change) {
  for (std::size_t row = 0; row < track.size(); ++row)
    track.values[row] = change(track.time_s[row], track.values[row]);
  return track;
}

Track enu_from_ned(Track track) {
  return transformed(std::move(track), [](double, const Track::Value& ned) {
    return Track::Value{ned[1], ned[0], -ned[2]};
  });
}

/// From quaternions (w first) or from roll, pitch and yaw.
Track attitude_track(Track track, bool from_angles, bool from_ned) {
  const Quaterniond enu_from_ned(0, std::sqrt(0.5), std::sqrt(0.5), 0);
  const Quaterniond frd_from_flu(0, 1, 0, 0);
  Quaterniond last = Quaterniond::Identity();
  return transformed(std::move(track), [&](double, const Track::Value& value) {
    Quaterniond rotation = from_angles ? from_roll_pitch_yaw(Vector3d(value.data()))
                                       : Quaterniond(value[0], value[1], value[2], value[3]);
    // Motion capture writes zeros while it has lost the markers.
    if (std::abs(rotation.norm() - 1) > 0.1) return Track::Value{kNan, kNan, kNan, kNan};
    if (from_ned) rotation = enu_from_ned * rotation * frd_from_flu;
    if (rotation.dot(last) < 0) rotation.coeffs() *= -1;
    last = rotation;
    return Track::Value{rotation.x(), rotation.y(), rotation.z(), rotation.w()};
  });
}

/// Metres east and north of the first fix.
Track local_positions(Track fixes, const Track& altitude) {
  const auto has_fix = [](const Track::Value& fix) { return fix[0] != 0 || fix[1] != 0; };
  const auto first = std::find_if(fixes.values.begin(), fixes.values.end(), has_fix);
  if (first == fixes.values.end()) return {};
  const Track::Value origin = *first;
  return transformed(std::move(fixes), [&](double time_s, const Track::Value& fix) {
    if (!has_fix(fix)) return Track::Value{kNan, kNan, kNan};
    const Vector2d level_m = east_north_m({origin[0], origin[1]}, {fix[0], fix[1]});
    return Track::Value{level_m.x(), level_m.y(), altitude.empty() ? 0 : altitude.at(time_s)[0]};
  });
}

/// A receiver may send binary messages between its sentences.
std::string text_or_mixed_bytes(const std::string& path) {
  std::string bytes = read_bytes(path);
  if (bytes.find('\0') != std::string::npos && is_nmea(bytes)) return bytes;
  return decode_text(std::move(bytes), path);
}

/// A central difference, over a time long enough to calm motion capture's jitter.
Vector3d slope_of(const Track& track, double time_s) {
  if (track.size() < 2) return Vector3d::Constant(kNan);
  const double reach_s = std::max(0.025, track.step_s / 2);
  const double from_s = std::max(time_s - reach_s, std::min(time_s, track.time_s.front()));
  const double to_s = std::min(time_s + reach_s, std::max(time_s, track.time_s.back()));
  return (Vector3d(track.at(to_s).data()) - Vector3d(track.at(from_s).data())) / (to_s - from_s);
}

}  // namespace

/// Reads the truth columns that are there, moved by a shift in time.
class TruthLog::Columns {
 public:
  Columns(TrackReader& reader, std::string series, double shift_s)
      : reader_(reader), series_(std::move(series)), shift_s_(shift_s) {}

  /// `key` is within log.truth.
  Track read(const ColumnMap& map, const std::string& key) {
    if (const std::string column = reader_.missing(map, series_); !column.empty()) {
      missing_ += (missing_.empty() ? "" : ", ") + in_quotes(column);
      return {};
    }
    Track track = reader_.read(map, series_, "log.truth." + key);
    for (double& time_s : track.time_s) time_s += shift_s_;
    return track;
  }

  void report(std::vector<std::string>& warnings) const {
    if (missing_.empty()) return;
    warnings.push_back(fmt::format("{}: has no column {}, so that part of log.truth is left out",
                                   reader_.recording().path, missing_));
  }

 private:
  TrackReader& reader_;
  std::string series_;
  double shift_s_;
  std::string missing_;
};

TruthLog::TruthLog(TrackReader& reader, const TruthMapping& mapping, const Span& flight,
                   std::vector<std::string>& warnings)
    : ground_z_m_(mapping.ground_z_m.value_or(kNan)) {
  Columns pose(reader, mapping.series, mapping.file.empty() ? -mapping.delay_s : 0);
  take_pose(pose, mapping);
  pose.report(warnings);
  Columns gps(reader, mapping.gps.series, -mapping.gps.delay_s);
  take_gps(gps, mapping.gps);
  gps.report(warnings);
  if (!mapping.file.empty()) take_file(mapping, flight, warnings);

  if (attitude_.empty() && !velocity_in_body_ && !(position_.empty() && velocity_.empty())) {
    warnings.emplace_back("log.truth has no attitude, so the true velocity in body axes is unknown");
  }
}

void TruthLog::take_pose(Columns& columns, const TruthMapping& mapping) {
  const bool from_ned = mapping.frame == TruthMapping::Frame::ned;
  if (Track position = columns.read(mapping.position, "position"); !position.empty()) {
    position_ = from_ned ? enu_from_ned(std::move(position)) : std::move(position);
  }
  if (Track velocity = columns.read(mapping.velocity, "velocity"); !velocity.empty()) {
    velocity_in_body_ = mapping.velocity_axes == TruthMapping::VelocityAxes::body;
    if (from_ned && velocity_in_body_) {
      for (Track::Value& frd : velocity.values) frd = {frd[0], -frd[1], -frd[2]};
    }
    velocity_ = from_ned && !velocity_in_body_ ? enu_from_ned(std::move(velocity)) : std::move(velocity);
  }
  const bool from_angles = mapping.quaternion.empty();
  if (Track attitude = columns.read(from_angles ? mapping.attitude : mapping.quaternion, "attitude");
      !attitude.empty()) {
    attitude_ = attitude_track(std::move(attitude), from_angles, from_ned);
  }
  if (Track height = columns.read(mapping.height, "height"); !height.empty()) height_ = std::move(height);
}

void TruthLog::take_gps(Columns& columns, const GpsMapping& mapping) {
  constexpr double kStandingMps = 0.5;
  const Track altitude = columns.read(mapping.altitude, "gps.altitude");
  const Track course = columns.read(mapping.course, "gps.course");
  const Track climb = columns.read(mapping.climb, "gps.climb");
  if (Track fixes = columns.read(mapping.position, "gps.position"); !fixes.empty())
    position_ = local_positions(std::move(fixes), altitude);
  if (Track speed = columns.read(mapping.speed, "gps.speed"); !speed.empty()) {
    velocity_in_body_ = false;
    velocity_ = transformed(std::move(speed), [&](double time_s, const Track::Value& value) {
      const double upward_mps = !climb.empty()     ? climb.at(time_s)[0]
                                : altitude.empty() ? 0
                                                   : slope_of(altitude, time_s).x();
      // Receivers leave the course empty while they stand.
      if (!std::binary_search(course.time_s.begin(), course.time_s.end(), time_s)) {
        const double level_mps = value[0] < kStandingMps ? 0 : kNan;
        return Track::Value{level_mps, level_mps, upward_mps};
      }
      const double course_rad = course.at(time_s)[0];
      return Track::Value{value[0] * std::sin(course_rad), value[0] * std::cos(course_rad), upward_mps};
    });
  }
}

void TruthLog::take_file(const TruthMapping& mapping, const Span& flight,
                         std::vector<std::string>& warnings) {
  const std::string text = text_or_mixed_bytes(mapping.file);
  const bool from_receiver = is_nmea(text);
  Recording recording;
  if (from_receiver) {
    recording.path = mapping.file;
    read_nmea(text, recording);
    if (recording.corrupt_stretches > 0) {
      warnings.push_back(
          fmt::format("{}: left out {} damaged sentence(s)", mapping.file, recording.corrupt_stretches));
    }
  } else {
    recording = read_recording(mapping.file);
    warnings.insert(warnings.end(), recording.warnings.begin(), recording.warnings.end());
    if (recording.series.size() != 1 || recording.series.front().columns.size() != 8) {
      throw InputError(
          fmt::format("{}: log.truth.file is NMEA, or a TUM file of 8 columns: t x y z qx qy qz qw. {}",
                      mapping.file, describe_contents(recording)));
    }
  }

  const PoseColumns order =
      named_pose_columns(recording.series.front().columns).value_or(PoseColumns{0, 1, 2, 3, 7, 4, 5, 6});
  const auto column = [&](std::size_t role) { return std::to_string(order.at(role) + 1); };
  TrackReader reader(recording, {{column(0)}, "s", {1}, {"s"}});
  const std::vector<double> time_s = reader.read({{column(1)}, ""}, "", "log.truth.file").time_s;
  if (time_s.empty()) throw InputError(mapping.file + ": holds no pose");
  const double shift_s = mapping.file_start_s ? flight.origin_s + *mapping.file_start_s - time_s.front() : 0;
  if (time_s.back() + shift_s < flight.first_s || time_s.front() + shift_s > flight.last_s) {
    throw InputError(fmt::format(
        "{}: its times, {:.3f} to {:.3f} s, miss the log's, {:.3f} to {:.3f} s. Set "
        "log.truth.file_start_s to the run's time at its first pose.",
        mapping.file, time_s.front() + shift_s, time_s.back() + shift_s, flight.first_s, flight.last_s));
  }

  Columns columns(reader, "", shift_s - mapping.delay_s);
  if (from_receiver) {
    take_gps(columns, {"",
                       {{"latitude", "longitude"}, "deg"},
                       {{"altitude"}, "m"},
                       {{"speed"}, "mps"},
                       {{"course"}, "deg"},
                       {},
                       0});
  } else {
    TruthMapping tum;
    tum.frame = mapping.frame;
    tum.position = {{column(1), column(2), column(3)}, "m", {1, 1, 1}, {"m"}};
    tum.quaternion.columns = {column(4), column(5), column(6), column(7)};
    take_pose(columns, tum);
  }
}

TruthState TruthLog::at(double stamp_s) const {
  TruthState truth;
  truth.time_s = stamp_s;
  truth.position_m = Vector3d(position_.at(stamp_s).data());
  truth.world_from_body = Quaterniond(attitude_.at(stamp_s).data()).normalized();
  const Vector3d velocity_mps =
      velocity_.empty() ? slope_of(position_, stamp_s) : Vector3d(velocity_.at(stamp_s).data());
  truth.velocity_body_mps =
      velocity_in_body_ ? velocity_mps : truth.world_from_body.conjugate() * velocity_mps;
  truth.height_m = height_.empty() ? truth.position_m.z() - ground_z_m_ : height_.at(stamp_s)[0];
  if (!std::isnan(ground_z_m_)) truth.ground_slope.setZero();
  return truth;
}

}  // namespace lobula
