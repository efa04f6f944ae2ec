#pragma once

#include <exception>

#include "lobula/hw/journal/journal.hpp"
#include "lobula/tools/devices/device_flight.hpp"
#include "lobula/tools/run/run_types.hpp"

namespace lobula {

inline constexpr const char* kJournalName = "run.journal";

/// Records a flight that cannot be repeated. It keeps a journal beside run.h5, and a full disk ends only the
/// recording: an autopilot may be flying on the estimates.
class LiveRecorder : public RunObserver {
 public:
  LiveRecorder(RunObserver& recorder, std::string journal_path, Notify notify);

  void begin(const RunLayout& layout) override;
  void batch(const Batch& batch) override;
  void estimate(std::size_t estimator, const Estimate& estimate, const TruthState* truth,
                double true_distance_m) override;
  void map_cells(std::size_t estimator, std::span<const GroundCell> cells) override;

  /// After the last batch. Adds the journal's warnings, and throws the recorder's error if there was one.
  void close(std::vector<std::string>& warnings);
  /// Deletes the journal, once the finished run.h5, which holds the same, is on the disk. It stays if a
  /// camera has passed its record.limit_mb, as such a run.h5 cannot be replayed.
  void retire(const std::string& run_file_path) const;

 private:
  template <class Record>
  void guarded(const Record& record);

  RunObserver& recorder_;
  std::string journal_path_;
  Notify notify_;
  std::optional<JournalWriter> journal_;
  std::vector<std::string> warnings_;
  std::exception_ptr failure_;
  bool needs_journal_ = false;
};

}  // namespace lobula
