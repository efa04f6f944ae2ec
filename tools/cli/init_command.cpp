#include <fmt/core.h>

#include <filesystem>

#include "lobula/estimators/core/error.hpp"
#include "lobula/files/text.hpp"
#include "lobula/tools/cli/options.hpp"
#include "lobula/tools/cli/terminal.hpp"
#include "lobula/tools/starter/example_log.hpp"
#include "lobula/tools/starter/shipped.hpp"

namespace lobula::cli {
namespace {

constexpr const char* kSchemaName = "lobula.schema.json";

/// The start of its opening comment.
std::string gist_of(const ShippedScenario& scenario) {
  constexpr std::size_t kWidth = 76;
  std::string_view line = scenario.text.substr(0, scenario.text.find('\n'));
  line = line.starts_with('#') ? trim(line.substr(1)) : "";
  if (line.size() <= kWidth) return std::string(line);
  return std::string(line.substr(0, line.rfind(' ', kWidth))) + " ...";
}

bool is_taken(const std::filesystem::path& path) {
  std::error_code ignored;
  return std::filesystem::exists(std::filesystem::symlink_status(path, ignored));
}

}  // namespace

int init_command(const Arguments& arguments) {
  CommandLine line("init NAME [OPTION]...",
                   "Writes NAME.yaml, a commented scenario to start from, and a JSON Schema beside it for\n"
                   "editors. If a shipped scenario has that name, such as demo, it writes that one.",
                   "init my_rig && lobula run my_rig.yaml");
  std::string name;
  std::string model;
  bool list = false;
  bool with_log = false;
  if (std::find(arguments.begin(), arguments.end(), "--list") == arguments.end()) line.operand("NAME", name);
  line.option("from", model, "SCENARIO", "start from this shipped scenario");
  line.flag("log", with_log, "write a rig that reads a CSV log, and NAME.csv, a simulated flight of it");
  line.flag("list", list, "list the shipped scenarios instead");
  if (!line.parse(arguments)) return 0;
  if (list) {
    std::vector<std::vector<std::string>> rows;
    for (const ShippedScenario& scenario : shipped_scenarios())
      rows.push_back({std::string(scenario.name), gist_of(scenario)});
    print_table(rows, true);
    return 0;
  }

  std::filesystem::path path = name;
  if (!path.has_filename() || path.filename() == "." || path.filename() == "..")
    throw InputError(in_quotes(name) + " is no name for a file; try 'lobula init my_rig'");
  if (path.extension() != ".yaml" && path.extension() != ".yml") path += ".yaml";
  if (is_taken(path)) throw InputError(path.string() + ": is there already, and was left alone");
  const std::filesystem::path log_path = std::filesystem::path(path).replace_extension(".csv");
  if (with_log) {
    if (!model.empty()) throw InputError("--log writes a rig of its own, so it cannot take --from");
    if (is_taken(log_path)) throw InputError(log_path.string() + ": is there already, and was left alone");
    model = kExampleLogRig;
  }
  const std::string log = with_log ? example_log() : "";
  const std::string whole = std::filesystem::path(path).replace_extension().string();
  for (const std::string& guess : {whole, path.stem().string(), std::string("starter")}) {
    if (model.empty() && find_shipped_scenario(guess) != nullptr) model = guess;
  }
  const ShippedScenario& scenario = shipped_scenario(model);

  if (path.has_parent_path()) std::filesystem::create_directories(path.parent_path());
  write_file(path.string(),
             fmt::format("# yaml-language-server: $schema={}\n{}", kSchemaName, scenario.text));
  const std::filesystem::path schema = path.parent_path() / kSchemaName;
  if (!is_taken(schema)) write_file(schema.string(), scenario_schema());
  fmt::print(
      "Wrote {}, from the shipped scenario {}. 'lobula check' describes it, and 'lobula run' flies it.\n",
      path.string(), scenario.name);
  if (with_log) {
    write_file(log_path.string(), log);
    fmt::print("Wrote {}, a simulated log for --source. Its flow sensor {}.\n", log_path.string(),
               kExampleLogFault);
  }
  return 0;
}

}  // namespace lobula::cli
