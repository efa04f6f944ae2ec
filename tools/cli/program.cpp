#include "lobula/tools/program.hpp"

#include <fmt/core.h>

#include <cerrno>
#include <csignal>
#include <cstdio>
#include <exception>
#include <system_error>

#include "lobula/estimators/core/error.hpp"
#include "lobula/estimators/vision/opencv/lucas_kanade.hpp"
#include "lobula/files/text.hpp"
#include "lobula/tools/cli/commands.hpp"
#include "lobula/tools/run/out_of_memory.hpp"

namespace lobula::cli {
namespace {

struct Subcommand {
  const char* name;
  int (*perform)(const Arguments&);
  const char* about;
};

constexpr Subcommand kSubcommands[] = {
    {"init", init_command, "write a scenario to start from"},
    {"run", run_command, "fly a scenario, or replay a recorded flight through its estimators"},
    {"study", study_command, "fly a scenario many times, and find what limits its accuracy"},
    {"design", design_command, "search for the rig and the motion with the least error"},
    {"board", board_command, "give an Arduino its settings, and watch its sensors and estimates"},
    {"check", check_command, "check a scenario and describe its rig"},
    {"report", report_command, "build the page of a stored run again, or compare several runs"},
    {"export", export_command, "write a stored run as CSV, TUM trajectories, PNG frames and .flo flow"},
    {"reference", reference_command, "list every scenario key"},
    {"schema", schema_command, "print a JSON Schema of scenarios, for editors"},
    {"calibrate", calibrate_command, "fit a sensor's errors to a recorded flight"},
};

void print_overview(std::FILE* stream) {
  fmt::print(stream,
             "Lobula: an optic-flow simulator with closed-loop estimators.\n\nUsage: lobula COMMAND "
             "[OPTION]...\n\n");
  for (const Subcommand& command : kSubcommands)
    fmt::print(stream, "  {:<11}{}\n", command.name, command.about);
  fmt::print(stream,
             "\nExample:\n  lobula init demo && lobula run demo.yaml\n\n'lobula COMMAND --help' describes a "
             "command.\n");
}

int dispatch(const Arguments& words) {
  if (words.empty()) {
    print_overview(stderr);
    return 2;
  }
  const std::string& name = words.front();
  if (name == "--help" || name == "-h" || name == "help") {
    if (words.size() > 1) return dispatch({words[1], "--help"});
    print_overview(stdout);
    return 0;
  }
  if (name == "--version") {
    fmt::print("lobula {}\n", version());
    return 0;
  }
  std::vector<std::string> names;
  for (const Subcommand& command : kSubcommands) {
    if (name == command.name) return command.perform({words.begin() + 1, words.end()});
    names.emplace_back(command.name);
  }
  throw InputError(
      fmt::format("unknown command {}.{} See 'lobula --help'.", in_quotes(name), suggestion(name, names)));
}

}  // namespace

void provide_front_ends() {
#ifdef LOBULA_LUCAS_KANADE
  vision::register_lucas_kanade();
#endif
}

const char* version() { return LOBULA_VERSION; }

}  // namespace lobula::cli

int lobula::run_program(int count, const char* const* words) {
  // A file-size limit then fails the write, which is reported, instead of killing the program.
  std::signal(SIGXFSZ, SIG_IGN);
  cli::provide_front_ends();
  try {
    const int status = lobula::cli::dispatch({words + 1, words + count});
    if (std::fflush(stdout) != 0)
      throw std::system_error(errno, std::generic_category(), "standard output cannot be written");
    return status;
  } catch (const lobula::InputError& error) {
    std::fprintf(stderr, "error: %s\n", error.what());
    return 2;
  } catch (const std::bad_alloc& error) {
    std::fprintf(stderr, "error: %s\n", describe_lack_of_memory(error).c_str());
  } catch (const std::exception& error) {
    std::fprintf(stderr, "error: %s\n", error.what());
  }
  return 1;
}
