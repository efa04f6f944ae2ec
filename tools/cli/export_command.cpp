#include <fmt/core.h>

#include <algorithm>

#include "lobula/estimators/core/error.hpp"
#include "lobula/files/text.hpp"
#include "lobula/tools/cli/options.hpp"
#include "lobula/tools/cli/terminal.hpp"
#include "lobula/tools/export/export.hpp"
#include "lobula/tools/run/results_folder.hpp"

namespace lobula::cli {
namespace {

struct ExportKind {
  const char* name;
  std::size_t (*write)(const RunFile&, const std::filesystem::path&);
  const char* needs;
  bool only_if_asked = false;  ///< For one that repeats what the others hold.
};

constexpr const char* kNeedsExactFlow = "needs a simulated camera with record: {exact_flow: true}";
constexpr ExportKind kExportKinds[] = {
    {"csv", export_csv, "needs a sensor"},
    {"tum", export_tum, "needs truth, or an estimator that gives a position"},
    {"frames", export_frames, "needs a camera's images"},
    {"flow", export_forward_flow, kNeedsExactFlow},
    {"flow_backward", export_backward_flow, kNeedsExactFlow},
    {"mcap", export_mcap, "needs a sensor", true},
};

std::vector<std::string> chosen_kinds(const std::vector<std::string>& only) {
  std::vector<std::string> names;
  for (const ExportKind& kind : kExportKinds) names.emplace_back(kind.name);
  for (const std::string& name : only) {
    if (std::find(names.begin(), names.end(), name) != names.end()) continue;
    throw InputError(fmt::format("--only takes csv, tum, frames, flow, flow_backward or mcap, not {}.{}",
                                 in_quotes(name), suggestion(name, names)));
  }
  if (!only.empty()) return only;
  for (const ExportKind& kind : kExportKinds) {
    if (kind.only_if_asked) std::erase(names, kind.name);
  }
  return names;
}

std::vector<std::string> warnings_about(const RunFile& run) {
  std::vector<std::string> warnings;
  if (run.summary.empty()) warnings.push_back(run.root.file_path() + ": the recording was cut short");
  for (const hdf5::Node& group : run.sensors) {
    if (!group.has("frames")) continue;
    const std::size_t kept = group.child("frames").child("time_s").shape().front();
    const std::size_t taken = group.child("time_s").shape().front();
    if (kept >= taken) continue;
    warnings.push_back(
        fmt::format("the run kept the first {} of {} frames; sensors.{}.record.limit_mb sets how many", kept,
                    taken, group.text("name")));
  }
  return warnings;
}

}  // namespace

int export_command(const Arguments& arguments) {
  CommandLine line(
      "export RUN [OPTION]...",
      "Writes what a run holds for other tools: CSV tables, TUM trajectories, a camera's frames as PNG\n"
      "and its exact flow as .flo; if asked, a ROS 2 bag. RUN is a results folder or its run.h5.",
      "export results/demo --only tum -o trajectories");
  std::string input;
  std::string output;
  std::vector<std::string> only;
  line.operand("RUN", input);
  line.option("output,o", output, "DIR", "where to write; by default, export/ beside run.h5");
  line.option("only", only, "KIND", "csv, tum, frames, flow, flow_backward or mcap; may be repeated");
  if (!line.parse(arguments)) return 0;
  std::vector<std::string> kinds = chosen_kinds(only);

  std::error_code error;
  std::filesystem::path file(input);
  if (std::filesystem::is_directory(file, error)) file /= "run.h5";
  const RunFile run(file);
  const std::filesystem::path folder =
      output.empty() ? file.parent_path() / "export" : std::filesystem::path(output);
  std::sort(kinds.begin(), kinds.end());
  kinds.erase(std::unique(kinds.begin(), kinds.end()), kinds.end());
  const std::string earlier = prepare_results_folder(folder, kinds, false);
  if (!earlier.empty()) fmt::print(stderr, "The earlier export is now in {}\n", earlier);

  print_warnings(warnings_about(run));
  std::vector<std::vector<std::string>> rows;
  for (const ExportKind& kind : kExportKinds) {
    if (!std::binary_search(kinds.begin(), kinds.end(), kind.name)) continue;
    const std::size_t count = kind.write(run, folder / kind.name);
    if (count == 0 && !only.empty())
      throw InputError(
          fmt::format("{}: holds nothing for {}, which {}", file.string(), kind.name, kind.needs));
    rows.push_back({kind.name, count == 0 ? fmt::format("none: {}", kind.needs)
                                          : fmt::format("{} file{} in {}", count, count == 1 ? "" : "s",
                                                        (folder / kind.name).string())});
  }
  print_table(rows, true);
  return 0;
}

}  // namespace lobula::cli
