#pragma once

#include <string>

#include "lobula/estimators/core/lens.hpp"

namespace lobula {

/// The lens in a calibration file of OpenCV (XML or YAML), ROS (camera_info) or Kalibr, told by its content.
/// `camera` picks one of a Kalibr chain; empty is `cam0`. Its size is 0 x 0 if the file states none.
/// OpenCV's files do not name their model, and get `if_unnamed`. Throws InputError.
Lens read_calibration(const std::string& path, const std::string& camera = "",
                      Lens::Model if_unnamed = Lens::Model::pinhole);

/// As ROS camera_info.
std::string calibration_yaml(const Lens& lens);

}  // namespace lobula
