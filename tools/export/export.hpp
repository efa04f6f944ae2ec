#pragma once

// A stored run in the formats of other tools. Each function fills `folder`, which it makes if there is
// anything to write, and returns the count of its files. docs/cameras.md describes them.

#include <filesystem>

#include "lobula/tools/record/run_file.hpp"

namespace lobula {

/// A sensor's or an estimator's name, as one part of a path.
inline std::string file_name_of(const hdf5::Node& group) {
  const std::string name = hdf5::link_name(group.text("name"));
  return name.empty() || name == ".." ? "unnamed" : name;
}

std::size_t export_csv(const RunFile& run, const std::filesystem::path& folder);
/// Trajectories in the format of the TUM RGB-D benchmark.
std::size_t export_tum(const RunFile& run, const std::filesystem::path& folder);
std::size_t export_frames(const RunFile& run, const std::filesystem::path& folder);
/// Middlebury .flo files: from each frame to the next, or to the one before.
std::size_t export_forward_flow(const RunFile& run, const std::filesystem::path& folder);
std::size_t export_backward_flow(const RunFile& run, const std::filesystem::path& folder);
/// A ROS 2 bag of standard messages and transforms.
std::size_t export_mcap(const RunFile& run, const std::filesystem::path& folder);

}  // namespace lobula
