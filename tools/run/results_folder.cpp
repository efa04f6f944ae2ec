#include "lobula/tools/run/results_folder.hpp"

#include <algorithm>
#include <filesystem>

#include "lobula/estimators/core/error.hpp"

namespace lobula {

std::string prepare_results_folder(const std::string& folder, const std::vector<std::string>& file_names,
                                   bool overwrite) {
  namespace fs = std::filesystem;
  std::error_code error;
  fs::create_directories(folder, error);
  if (error) throw InputError(folder + ": cannot be the results folder: " + error.message());

  // An export belongs to the run beside it. It may hold the user's own files, so it is never deleted.
  std::vector<std::string> names = file_names;
  const bool replaces_run = std::count(names.begin(), names.end(), "run.h5") > 0;
  if (replaces_run && fs::exists(fs::path(folder) / "run.h5")) names.emplace_back("export");

  fs::path earlier;
  for (const std::string& name : names) {
    const fs::path file = fs::path(folder) / name;
    if (!fs::exists(fs::symlink_status(file))) continue;
    if (overwrite && name != "export") {
      fs::remove(file);
      continue;
    }
    for (int number = 1; earlier.empty(); ++number) {
      const fs::path candidate = fs::path(folder) / ("earlier-" + std::to_string(number));
      if (!fs::exists(candidate) && fs::create_directory(candidate)) earlier = candidate;
    }
    fs::rename(file, earlier / name);
  }
  return earlier.string();
}

}  // namespace lobula
