#include "lobula/tools/python/binding/jobs.hpp"

#include <pybind11/pybind11.h>
#include <tbb/global_control.h>

#include <atomic>
#include <filesystem>
#include <future>

#include "lobula/files/text.hpp"
#include "lobula/tools/design/publish.hpp"
#include "lobula/tools/devices/device_flight.hpp"
#include "lobula/tools/record/recorder.hpp"
#include "lobula/tools/record/summary.hpp"
#include "lobula/tools/report/run_report.hpp"
#include "lobula/tools/run/results_folder.hpp"
#include "lobula/tools/run/run.hpp"
#include "lobula/tools/study/publish.hpp"
#include "lobula/tools/study/scheduler.hpp"

namespace lobula::python {
namespace {

constexpr std::chrono::milliseconds kSignalPeriod{50};

/// What Ctrl-C, or another of Python's signal handlers, has raised; null if nothing.
std::exception_ptr raised_by_signal() {
  const pybind11::gil_scoped_acquire gil;
  return PyErr_CheckSignals() == 0 ? nullptr : std::make_exception_ptr(pybind11::error_already_set());
}

/// The GIL is let go, and threads are limited, for as long as this lives.
class Workplace {
 public:
  explicit Workplace(const Job& job) : folder_(job.folder) {
    if (job.threads > 0) limit_.emplace(tbb::global_control::max_allowed_parallelism, job.threads);
  }
  std::string file(const char* name) const { return (folder_ / name).string(); }

 private:
  pybind11::gil_scoped_release released_;
  std::filesystem::path folder_;
  std::optional<tbb::global_control> limit_;
};

/// Ends runs on any thread. It throws no std::exception, which a study would record as that run's outcome.
struct Brake final : RunObserver {
  struct Pulled {};
  std::atomic<bool> pulled = false;

  void check() const {
    if (pulled) throw Pulled{};  // NOLINT(bugprone-std-exception-baseclass)
  }
  void batch(const Batch& /*batch*/) override { check(); }
};

/// Works on another thread, because only the caller's hears signals and a study may leave that one waiting.
std::string until_interrupted(const std::function<std::string(Brake&)>& work) {
  Brake brake;
  std::future<std::string> result = std::async(std::launch::async, work, std::ref(brake));
  while (result.wait_for(kSignalPeriod) != std::future_status::ready) {
    if (const std::exception_ptr raised = raised_by_signal()) {
      brake.pulled = true;
      result.wait();
      std::rethrow_exception(raised);
    }
  }
  return result.get();
}

}  // namespace

std::string run_job(const Job& job, const std::vector<std::string>& sources) {
  const Workplace place(job);
  // Only the command line keeps the journal that saves a live flight from a power cut.
  if (uses_devices(sources)) throw InputError("run devices through the lobula command or lobula.main()");
  const Scenario scenario = Scenario::read(job.document);
  RunOptions options;
  options.sources = sources;
  Run run(scenario, options);
  prepare_results_folder(job.folder, {"run.h5", "summary.json", "report.html", kResolvedScenarioName},
                         job.overwrite);
  const std::string resolved = to_yaml(scenario.resolved);
  write_file(place.file(kResolvedScenarioName), resolved);

  Recorder recorder(place.file("run.h5"), resolved);
  std::exception_ptr raised;
  auto checked = std::chrono::steady_clock::now();
  const RunSummary summary = run.execute(std::array<RunObserver*, 1>{&recorder}, [&](double /*done*/) {
    if (const auto now = std::chrono::steady_clock::now(); now - checked >= kSignalPeriod) {
      checked = now;
      raised = raised_by_signal();
    }
    return !raised;
  });
  std::string json = summary_json(summary);
  if (run.terrain() != nullptr) recorder.add_terrain(*run.terrain());
  recorder.finish(json);
  write_file(place.file("summary.json"), json);
  if (raised) std::rethrow_exception(raised);
  write_run_report({place.file("run.h5")}, place.file("report.html"));
  return json;
}

std::string study_job(const Job& job, bool resume, const std::vector<std::string>& command) {
  const Workplace place(job);
  return until_interrupted([&](Brake& brake) {
    study::Cluster cluster;
    if (cluster.size() > 1) throw InputError("under mpirun, start a study through lobula.main()");
    study::Study whole(job.document);
    study::Identity identity = whole.identity();
    const study::FolderLock lock(job.folder);
    std::vector<std::string> replaced{"summary.json", "report.html"};
    if (resume) {
      if (study::Journal::is_of_first_release(job.folder, identity))
        identity = whole.keep_first_release_metrics(identity);
      study::Journal::check(job.folder, identity);
    } else {
      replaced.insert(replaced.end(), {"runs.csv", "study.h5", kResolvedScenarioName, study::kJournalName});
    }
    prepare_results_folder(job.folder, replaced, resume || job.overwrite);
    study::Results results(whole, identity, job.folder);
    write_file(place.file(kResolvedScenarioName), to_yaml(whole.scenario().resolved));
    study::lead_runs(
        cluster, results.runs_done(), whole.plan().runs(),
        [&](std::size_t run) { return whole.fly(run, &brake); },
        [&](std::string_view records) {
          results.commit(records);
          return true;
        });
    results.table().finish();
    const study::Invocation invocation{command.at(0), command.at(1), {command.begin() + 2, command.end()}};
    return study::publish(invocation, whole, results, study::analyse(whole, results), job.folder);
  });
}

std::string design_job(const Job& job) {
  const Workplace place(job);
  return until_interrupted([&](Brake& brake) {
    const design::Design search(job.document);
    const study::FolderLock lock(job.folder);
    const design::Solution solution = design::solve(search, [&](double /*done*/) { brake.check(); });
    prepare_results_folder(job.folder, design::result_files(), job.overwrite);
    return design::publish(search, solution, job.folder);
  });
}

}  // namespace lobula::python
