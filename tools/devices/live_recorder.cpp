#include "lobula/tools/devices/live_recorder.hpp"

#include <filesystem>

namespace lobula {

LiveRecorder::LiveRecorder(RunObserver& recorder, std::string journal_path, Notify notify)
    : recorder_(recorder), journal_path_(std::move(journal_path)), notify_(std::move(notify)) {}

template <class Record>
void LiveRecorder::guarded(const Record& record) {
  if (failure_) return;
  try {
    record();
  } catch (const std::runtime_error& error) {
    failure_ = std::current_exception();
    if (notify_) notify_(std::string(error.what()) + "; the run goes on without it");
  }
}

void LiveRecorder::begin(const RunLayout& layout) {
  std::vector<double> limits_mb(layout.rig.sensors.size());
  for (std::size_t sensor = 0; sensor < limits_mb.size(); ++sensor)
    limits_mb[sensor] = layout.frame_recordings.at(sensor).limit_mb;
  recorder_.begin(layout);
  journal_.emplace(journal_path_, layout.rig, layout.has_truth, limits_mb);
}

void LiveRecorder::batch(const Batch& batch) {
  guarded([&] { recorder_.batch(batch); });
  if (!journal_) return;
  journal_->add(batch);
  for (const std::string& warning : journal_->take_warnings()) {
    if (notify_) notify_(warning);
    warnings_.push_back(warning);
  }
}

void LiveRecorder::estimate(std::size_t estimator, const Estimate& estimate, const TruthState* truth,
                            double true_distance_m) {
  guarded([&] { recorder_.estimate(estimator, estimate, truth, true_distance_m); });
}

void LiveRecorder::map_cells(std::size_t estimator, std::span<const GroundCell> cells) {
  guarded([&] { recorder_.map_cells(estimator, cells); });
}

void LiveRecorder::close(std::vector<std::string>& warnings) {
  needs_journal_ = journal_ && journal_->is_past_frame_limit();
  journal_.reset();
  warnings.insert(warnings.end(), warnings_.begin(), warnings_.end());
  if (failure_) std::rethrow_exception(failure_);
}

void LiveRecorder::retire(const std::string& run_file_path) const {
  std::error_code ignored;
  if (!needs_journal_ && sync_to_disk(run_file_path)) std::filesystem::remove(journal_path_, ignored);
}

}  // namespace lobula
