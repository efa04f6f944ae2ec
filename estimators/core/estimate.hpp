#pragma once

#include <cstdint>
#include <initializer_list>
#include <span>
#include <string_view>

#include "lobula/estimators/core/geometry.hpp"
#include "lobula/estimators/core/units.hpp"

namespace lobula {

/// The numbers are stored in run.h5 and never change.
enum class Status : std::uint8_t {
  ok = 0,
  initialising = 1,    ///< Too little has been seen so far.
  no_measurement = 2,  ///< The sensors give nothing usable.
  unobservable = 3,    ///< This motion or rig cannot reveal some quantity.
  degraded = 4,        ///< The samples contradict the model.
  diverged = 5,
};
inline constexpr int kStatusCount = 6;

constexpr std::string_view name_of(Status status) {
  constexpr std::string_view kNames[kStatusCount] = {"ok",           "initialising", "no_measurement",
                                                     "unobservable", "degraded",     "diverged"};
  return kNames[static_cast<int>(status)];
}

enum class Quantity : std::uint8_t { height, velocity, angular_rate, position, distance, attitude };

class QuantitySet {
 public:
  constexpr QuantitySet() = default;
  constexpr QuantitySet(std::initializer_list<Quantity> quantities) {
    for (const Quantity quantity : quantities) insert(quantity);
  }
  constexpr bool contains(Quantity quantity) const { return (bits_ & bit(quantity)) != 0; }
  constexpr void insert(Quantity quantity) { bits_ |= bit(quantity); }
  constexpr void erase(Quantity quantity) { bits_ &= ~bit(quantity); }

 private:
  static constexpr unsigned bit(Quantity quantity) { return 1U << static_cast<unsigned>(quantity); }
  unsigned bits_ = 0;
};

/// One place on a map of the ground, in the frame of Estimate::position_m.
struct GroundCell {
  double x_m = 0;
  double y_m = 0;
  double elevation_m = 0;
  double sigma_m = 0;  ///< Against the vehicle that saw it; the position's own error comes on top.
};

struct Estimate {
  double time_s = 0;  ///< The instant that it describes.
  Status status = Status::initialising;
  std::string_view reason;  ///< Why the status is not ok, for the user. A string literal.
  /// What the samples support. The rest is reported as NaN; here it may hold a filter's working guess, which
  /// a controller needs in order to start moving.
  QuantitySet observed;

  double height_m = kNan;
  double height_variance = kNan;
  Vector3d velocity_body_mps = Vector3d::Constant(kNan);
  Matrix3d velocity_covariance = Matrix3d::Constant(kNan);
  Vector3d angular_rate_radps = Vector3d::Constant(kNan);
  Matrix3d angular_rate_covariance = Matrix3d::Constant(kNan);
  Vector3d position_m = Vector3d::Constant(kNan);  ///< In the level frame of EstimatorContext's start.
  Matrix3d position_covariance = Matrix3d::Constant(kNan);
  double distance_m = kNan;  ///< The integral of level forward speed.
  double distance_variance = kNan;
  Quaterniond world_from_body{kNan, kNan, kNan, kNan};      ///< In the same frame as the position.
  Matrix3d attitude_covariance = Matrix3d::Constant(kNan);  ///< Of a small rotation about that frame's axes.

  std::span<const double> channels;  ///< The values of the estimator's own channels, one after another.
  /// The cells that have left the estimator's local map since its last estimate.
  std::span<const GroundCell> finished_cells{};

  bool valid() const { return status == Status::ok; }
};

}  // namespace lobula
