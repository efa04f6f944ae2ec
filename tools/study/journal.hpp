#pragma once

#include <chrono>

#include "lobula/tools/study/output_file.hpp"
#include "lobula/tools/study/study.hpp"

namespace lobula::study {

inline constexpr const char* kJournalName = "study.journal";

/// The records of a study's runs, in run order. Every other result is made from them, so a study resumes from
/// whatever whole records the file starts with.
class Journal {
 public:
  /// Throws InputError unless the folder has no results, or those of this same study.
  static void check(const std::string& folder, const Identity& identity);
  /// Whether the folder holds this study with only the metrics that release 1 had.
  static bool is_of_first_release(const std::string& folder, const Identity& identity);

  /// Gives `replay` the records that are there, and drops a damaged end. Call `check` first.
  Journal(const std::string& folder, const Identity& identity,
          const std::function<void(const RunRecord&)>& replay);

  void append(std::string_view records);

 private:
  std::optional<OutputFile> file_;
  std::chrono::steady_clock::time_point last_sync_ = std::chrono::steady_clock::now();
};

}  // namespace lobula::study
