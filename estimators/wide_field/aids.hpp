#pragma once

#include "lobula/estimators/aiding/range_track.hpp"
#include "lobula/estimators/aiding/tilt.hpp"
#include "lobula/estimators/core/history.hpp"
#include "lobula/estimators/wide_field/wide_field.hpp"

namespace lobula::wide_field {

using aiding::Attitude;

struct AidedHeight {
  double height_m = kNan;
  double variance = 0;
  double age_s = 0;  ///< How far the instant lies beyond the last reading.
};

/// What the flow cannot give by itself, from the sources that the scenario names.
class Aids {
 public:
  /// Adds what it needs to `ports`, and remembers `span_s` of the past. `height` is the key's text, or null
  /// if no height is wanted. Throws ParameterError for a source that is not there.
  Aids(const EstimatorContext& context, AttitudeAid attitude, const std::string* height, double span_s,
       EstimatorPorts& ports);

  void add(const Sample& sample);
  /// Nothing if the source has not begun or has fallen silent.
  std::optional<Attitude> attitude_at(double time_s) const;
  std::optional<AidedHeight> height_at(double time_s) const;

 private:
  void choose_attitude(const EstimatorContext& context, AttitudeAid attitude, EstimatorPorts& ports);
  void choose_height(const EstimatorContext& context, const std::string& height, EstimatorPorts& ports);
  double height_from(const History<double>::Entry& reading) const;

  bool level_ = false;
  std::optional<std::size_t> imu_;
  std::optional<aiding::TiltFilter> tilt_filter_;
  History<Attitude> attitudes_;

  std::optional<double> fixed_height_m_;
  std::optional<std::size_t> range_finder_;
  Mount range_mount_;
  RangeSensor range_model_;
  std::optional<aiding::RangeTrack> range_track_;
  History<double> readings_m_;  ///< Ranges, or true heights.

  bool true_attitude_ = false;
  bool true_height_ = false;
  double patience_s_ = 0.5;
};

void declare_attitude_aid(Parameters& parameters, AttitudeAid& attitude);

}  // namespace lobula::wide_field
