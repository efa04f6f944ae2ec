#include <fmt/core.h>
#include <hwy/targets.h>

#include <algorithm>
#include <boost/program_options.hpp>
#include <fstream>
#include <iostream>
#include <nlohmann/json.hpp>

#include "bench/bench.hpp"
#include "lobula/files/text.hpp"

namespace lobula::bench {
namespace {

namespace options = boost::program_options;

std::string processor_name() {
  std::ifstream description("/proc/cpuinfo");
  for (std::string line; std::getline(description, line);) {
    if (line.starts_with("model name"))
      return std::string(trim(std::string_view(line).substr(line.find(':') + 1)));
  }
  return "unknown processor";
}

/// The instruction set that the kernels will use, once those wider than AVX2 are switched off if asked.
std::string choose_vector_target(bool avx2) {
  if (avx2) {
    if ((hwy::SupportedTargets() & HWY_AVX2) == 0) throw options::error("this processor has no AVX2");
    hwy::DisableTargets(HWY_AVX2 - 1);  // Better targets have lower bits.
  }
  // Highway denies a Raspberry Pi 4 its NEON, for lack of AES. The kernels use it all the same.
  const std::vector<std::int64_t> targets = hwy::SupportedAndGeneratedTargets();
  const std::int64_t best = targets.empty() ? HWY_STATIC_TARGET : targets.front();
  // Asking for the supported targets also resets the choice, so that is made last.
  hwy::SetSupportedTargetsForTest(best);
  return best == HWY_AVX3 ? "AVX-512" : hwy::TargetName(best);
}

void print_row(const Row& row) {
  fmt::print("{:<48} {:>9.4g} {:>9.4g} {:<8} {:>7.2f}  {}{}\n", row.name, row.our_cost, row.peer_cost,
             row.unit, row.ratio(), row.peer, row.same_answer ? "" : "  ANSWERS DIFFER");
  std::fflush(stdout);
}

void print_json(const std::vector<Row>& rows, const Settings& settings, const std::string& target) {
  nlohmann::ordered_json result{
      {"processor", processor_name()}, {"vector_target", target}, {"quick", settings.quick}};
  for (const Row& row : rows) {
    result["rows"].push_back({{"name", row.name},
                              {"peer", row.peer},
                              {"unit", row.unit},
                              {"our_cost", row.our_cost},
                              {"peer_cost", row.peer_cost},
                              {"ratio", row.ratio()},
                              {"same_answer", row.same_answer}});
  }
  fmt::print("{}\n", result.dump(2));
}

int run_command_line(int count, char** arguments) {
  Settings settings;
  bool json = false;
  options::options_description described(
      "lobula_bench: each row is the peer's cost over ours, on one thread");
  described.add_options()  //
      ("filter", options::value(&settings.filter)->value_name("START"),
       "only rows whose names start like this")                                        //
      ("quick", options::bool_switch(&settings.quick), "small inputs and few rounds")  //
      ("avx2", options::bool_switch(&settings.avx2), "hold both sides to AVX2")        //
      ("json", options::bool_switch(&json), "print the rows as JSON")                  //
      ("help,h", "show this text");
  options::variables_map given;
  options::store(options::command_line_parser(count, arguments).options(described).positional({}).run(),
                 given);
  options::notify(given);
  if (given.count("help") > 0) {
    std::cout << described;
    return 0;
  }

  const std::string target = choose_vector_target(settings.avx2);
  if (!json) {
    fmt::print("{}, {}, one thread\n{:<48} {:>9} {:>9} {:<8} {:>7}  peer\n", processor_name(), target, "row",
               "ours", "theirs", "unit", "ratio");
  }
  std::vector<Row> rows;
  Bench bench(settings, [&](const Row& row) {
    rows.push_back(row);
    if (!json) print_row(row);
  });
  run_registered(bench);
  if (rows.empty()) throw options::error("no row's name starts with " + in_quotes(settings.filter));
  if (json) print_json(rows, settings, target);
  return std::all_of(rows.begin(), rows.end(), [](const Row& row) { return row.same_answer; }) ? 0 : 1;
}

}  // namespace
}  // namespace lobula::bench

int main(int count, char** arguments) {
  try {
    return lobula::bench::run_command_line(count, arguments);
  } catch (const boost::program_options::error& error) {
    std::cerr << "lobula_bench: " << error.what() << '\n';
    return 2;
  } catch (const std::exception& error) {
    std::cerr << "lobula_bench: " << error.what() << '\n';
    return 1;
  }
}
