#pragma once

#include <string>
#include <vector>

namespace lobula {

inline constexpr const char* kResolvedScenarioName = "scenario.resolved.yaml";

/// Makes `folder` ready for new files of these names. Those already there are deleted if `overwrite`;
/// otherwise they move into a new sub-folder `earlier-N`, whose path is returned. Empty if nothing moved.
/// The `export` folder of a run.h5 that is replaced moves there in either case.
std::string prepare_results_folder(const std::string& folder, const std::vector<std::string>& file_names,
                                   bool overwrite);

}  // namespace lobula
