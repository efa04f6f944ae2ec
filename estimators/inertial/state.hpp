#pragma once

#include <array>
#include <string_view>

#include "lobula/estimators/core/geometry.hpp"

namespace lobula::inertial {

/// What becomes of a state when the flight turns out to be twice as high and twice as fast.
enum class Scaling {
  none,
  present,  ///< It doubles.
  history,  ///< Only the part of it that was flown at the wrong scale does.
};

struct StateBlock {
  std::string_view name;
  int size;
  Scaling scaling;
};

/// The errors that every rig has, in any order; `corrected` defines them. The sensors' own states follow
/// them.
inline constexpr std::array kStateBlocks = {
    StateBlock{"velocity", 3, Scaling::present},  StateBlock{"height", 1, Scaling::present},
    StateBlock{"slope", 2, Scaling::none},        StateBlock{"gyro bias", 3, Scaling::none},
    StateBlock{"accel bias", 3, Scaling::none},   StateBlock{"attitude", 3, Scaling::none},
    StateBlock{"position", 3, Scaling::history},  StateBlock{"distance", 1, Scaling::history},
    StateBlock{"map scale", 1, Scaling::present},
};

/// Where a block begins in the error vector; for no name, where the last one ends.
consteval int slot_of(std::string_view name) {
  int slot = 0;
  for (const StateBlock& block : kStateBlocks) {
    if (block.name == name) return slot;
    slot += block.size;
  }
  return name.empty() ? slot : throw "no such block";
}

inline constexpr int kVelocity = slot_of("velocity");
inline constexpr int kHeight = slot_of("height");
inline constexpr int kSlope = slot_of("slope");
inline constexpr int kGyroBias = slot_of("gyro bias");
inline constexpr int kAccelBias = slot_of("accel bias");
inline constexpr int kAttitude = slot_of("attitude");
inline constexpr int kPosition = slot_of("position");
inline constexpr int kDistance = slot_of("distance");
inline constexpr int kMapScale = slot_of("map scale");
inline constexpr int kSharedStates = slot_of("");

using SharedErrors = Eigen::Matrix<double, kSharedStates, 1>;

/// A ray more than 80 degrees from the datum's normal is not taken to meet the ground.
inline constexpr double kLeastGroundCosine = 0.17;

/// The motion of the IMU's own location, so that its lever arm needs no angular acceleration. Vectors are in
/// world axes, and biases in body axes.
struct State {
  Vector3d velocity_mps = Vector3d::Zero();
  /// Straight above the datum: the plane that follows the ground's trend, and that relief is measured from.
  double height_m = 1;
  Vector2d slope = Vector2d::Zero();  ///< The datum's.
  Vector3d gyro_bias_radps = Vector3d::Zero();
  Vector3d accel_bias_mps2 = Vector3d::Zero();
  Quaterniond world_from_body = Quaterniond::Identity();
  Vector3d position_m = Vector3d::Zero();
  double distance_m = 0;
  double map_scale = 1;  ///< The factor that the map's lengths are short by.

  /// The datum's normal, scaled so that `up() . step` is the height that a step gains.
  Vector3d up() const { return {-slope.x(), -slope.y(), 1}; }
  /// That of a point of the body, given from the IMU.
  double height_of(const Vector3d& lever_m) const { return height_m + up().dot(world_from_body * lever_m); }
};

/// The attitude error turns the velocity and the ground along with the body. What a sensor on the body sees
/// then does not depend on it, whatever the estimate, and the filter cannot learn a heading from noise.
State corrected(const State& state, const SharedErrors& error);

/// How the datum changes when it turns about the IMU by a small rotation about the world's axes.
Eigen::Matrix<double, 2, 3> slope_by_rotation(const Vector2d& slope);
Vector3d height_by_rotation(const State& state);

/// The level unit vector under the body's x axis; zero when that axis is vertical.
Vector3d level_forward(const Matrix3d& world_from_body);

}  // namespace lobula::inertial
