#pragma once

#include <array>
#include <optional>
#include <string>
#include <vector>

#include "lobula/estimators/core/geometry.hpp"

namespace lobula {

enum class PoseFormat {
  automatic,  ///< From the header; without one, TUM for eight columns and times in seconds, else EuRoC.
  tum,        ///< t x y z qx qy qz qw, with t in seconds.
  euroc,      ///< t x y z qw qx qy qz and further columns, with t in nanoseconds.
};

struct Poses {
  std::vector<double> time_s;  ///< On the file's clock, and strictly rising.
  std::vector<Vector3d> position_m;
  std::vector<Quaterniond> world_from_body;  ///< Unit length, each with the sign nearest to the one before.
  std::vector<std::string> warnings;
};

/// The columns of time, x, y, z, and the quaternion's w, x, y, z.
using PoseColumns = std::array<std::size_t, 8>;

/// Nothing unless the header names all eight. The first of a kind counts.
std::optional<PoseColumns> named_pose_columns(const std::vector<std::string>& header);

/// Times and lengths are in the units that the header states. Rows that repeat a time or hold NaN are left
/// out. Throws InputError, with the line, for times that step back and for quaternions that are not of unit
/// length.
Poses read_poses(const std::string& path, PoseFormat format = PoseFormat::automatic);

}  // namespace lobula
