#include "lobula/tools/study/journal.hpp"

#include <fmt/core.h>

#include <filesystem>
#include <fstream>

namespace lobula::study {
namespace {

/// No record is longer, so this many bytes without one are damage.
constexpr std::size_t kJournalBlockBytes = std::size_t{4} << 20U;

std::string journal_header(const Identity& identity) {
  return fmt::format("lobula study journal 1\nscenario {:016x}\nfiles {:016x}\n", identity.scenario,
                     identity.files);
}

/// Adds up to `count` bytes to `bytes`.
void read_more(std::ifstream& file, std::size_t count, std::string& bytes) {
  const std::size_t size = bytes.size();
  bytes.resize(size + count);
  bytes.resize(size + file.read(&bytes[size], static_cast<std::streamsize>(count)).gcount());
  if (file.bad()) throw std::runtime_error(std::string(kJournalName) + " cannot be read");
}

}  // namespace

void Journal::check(const std::string& folder, const Identity& identity) {
  const std::filesystem::path root(folder);
  const auto refuse = [&](std::string_view cause) {
    throw InputError(
        fmt::format("{}: cannot resume: {}. Choose another folder, or leave out --resume.", folder, cause));
  };
  if (!std::filesystem::exists(root / kJournalName)) {
    for (const char* name : {"runs.csv", "study.h5", "summary.json", "report.html"}) {
      if (std::filesystem::exists(root / name))
        refuse(fmt::format("it holds {} but no {}", name, kJournalName));
    }
    return;
  }
  const std::string expected = journal_header(identity);
  std::ifstream file(root / kJournalName, std::ios::binary);
  if (!file) refuse(fmt::format("{} cannot be read", kJournalName));
  std::string found;
  read_more(file, expected.size(), found);
  if (expected.starts_with(found)) return;
  const bool same_scenario = found.starts_with(expected.substr(0, expected.find("files")));
  refuse(same_scenario ? "a file that the scenario names has changed since this study began"
                       : "it belongs to another scenario, seed or set of runs");
}

bool Journal::is_of_first_release(const std::string& folder, const Identity& identity) {
  const std::string expected = journal_header({identity.scenario_in_first_release, identity.files});
  std::ifstream file(std::filesystem::path(folder) / kJournalName, std::ios::binary);
  std::string found;
  read_more(file, expected.size(), found);
  return found == expected;
}

Journal::Journal(const std::string& folder, const Identity& identity,
                 const std::function<void(const RunRecord&)>& replay) {
  const std::string path = (std::filesystem::path(folder) / kJournalName).string();
  const std::string header = journal_header(identity);
  std::ifstream earlier(path, std::ios::binary);
  std::string bytes;
  read_more(earlier, header.size(), bytes);
  if (std::exchange(bytes, "") != header) {
    file_.emplace(path, 0).append(header);
    return;
  }
  std::size_t sound_bytes = header.size();
  RunRecord record;
  for (std::size_t taken = 1; taken > 0;) {
    read_more(earlier, kJournalBlockBytes, bytes);
    std::string_view rest = bytes;
    while (record.take_from(rest)) replay(record);
    taken = bytes.size() - rest.size();
    bytes.erase(0, taken);
    sound_bytes += taken;
  }
  file_.emplace(path, sound_bytes);
}

void Journal::append(std::string_view records) {
  file_->append(records);
  if (std::chrono::steady_clock::now() - last_sync_ < std::chrono::seconds(30)) return;
  file_->sync();
  last_sync_ = std::chrono::steady_clock::now();
}

}  // namespace lobula::study
