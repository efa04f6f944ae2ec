// Whole flights against peers that are written in Python. Each peer times itself, without its start-up.

#include <fmt/core.h>
#include <tbb/global_control.h>

#include <algorithm>
#include <cstdio>
#include <nlohmann/json.hpp>

#include "bench/bench.hpp"
#include "bench/tools/flight/flights.hpp"

namespace lobula::bench {
namespace {

struct Timing {
  double seconds = kInfinity;
  double answer = kNan;

  void keep_if_faster(const Timing& other) {
    if (other.seconds < seconds) *this = other;
  }
};

Timing ask_peer(const Bench& bench, const std::string& script_and_arguments) {
  const std::string command =
      fmt::format("OPENBLAS_NUM_THREADS=1 {} .venv-bench/bin/python bench/tools/flight/{}",
                  bench.settings().avx2 ? "OPENBLAS_CORETYPE=Haswell NPY_ENABLE_CPU_FEATURES=X86_V3" : "",
                  script_and_arguments);
  const std::unique_ptr<std::FILE, int (*)(std::FILE*)> pipe(popen(command.c_str(), "r"), pclose);
  const auto reply = pipe ? nlohmann::json::parse(pipe.get(), nullptr, false) : nlohmann::json();
  if (!reply.is_object()) throw std::runtime_error("no answer from " + command + "; run tools/bench.sh");
  return {reply.at("seconds"), reply.at("answer")};
}

/// Runs the two sides in turn, and gives the best round of each.
std::pair<Timing, Timing> race(const Bench& bench, const Scenario& scenario,
                               double (*answer_of)(const RunSummary&), const std::string& peer) {
  const tbb::global_control one_thread(tbb::global_control::max_allowed_parallelism, 1);
  RunOptions options;
  options.with_bounds = false;
  Timing ours;
  Timing theirs;
  for (int round = 0; round < (bench.settings().quick ? 1 : 3); ++round) {
    for (int repeat = 0; repeat < 4; ++repeat) {
      Run run(scenario, options);
      RunSummary summary;
      const double seconds = thread_seconds([&] { summary = run.execute(); });
      ours.keep_if_faster({seconds, answer_of(summary)});
    }
    theirs.keep_if_faster(ask_peer(bench, peer));
  }
  return {ours, theirs};
}

void compare_with_numpy(Bench& bench) {
  const int frames = bench.settings().quick ? 320 : 1280;
  const Scenario scenario = scenario_with(
      "scenarios/nakata_case1.yaml",
      {fmt::format("duration_s={}", frames / 10), "estimators.paper=null", "estimators.joint=null"});
  for (const std::string precision : {"float32", "float64"}) {
    const std::string name = "case_1/" + precision;
    if (!bench.wants(name)) continue;
    const auto [ours, theirs] = race(
        bench, scenario,
        [](const RunSummary& summary) {
          return value_of(summary.estimators[0].metrics, "velocity_rmse_mps");
        },
        fmt::format("numpy_peer.py {} {}", frames, precision));
    // The random numbers differ, so it is the errors' size that must agree.
    bench.add({name, "NumPy", "us/frame", 1e6 * ours.seconds / frames, 1e6 * theirs.seconds / frames,
               std::abs(ours.answer / theirs.answer - 1) < 0.2});
  }
}

void compare_with_rotorpy(Bench& bench) {
  const double duration_s = bench.settings().quick ? 0.5 : 5;
  const auto [ours, theirs] = race(
      bench, scenario_with("bench/tools/flight/closed_loop.yaml", {fmt::format("duration_s={}", duration_s)}),
      [](const RunSummary& summary) { return value_of(summary.flight.metrics, "tracking_rmse_m"); },
      fmt::format("rotorpy_peer.py {}", duration_s));
  constexpr double kOnPathM = 0.25;
  bench.add({"closed_loop", "RotorPy", "ms/s", 1e3 * ours.seconds / duration_s,
             1e3 * theirs.seconds / duration_s, ours.answer < kOnPathM && theirs.answer < kOnPathM});
}

const Registration kCaseOne("case_1", compare_with_numpy);
const Registration kClosedLoop("closed_loop", compare_with_rotorpy);

}  // namespace
}  // namespace lobula::bench
