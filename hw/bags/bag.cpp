#include "lobula/hw/bags/bag.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <filesystem>

#include "lobula/estimators/core/error.hpp"
#include "lobula/files/text.hpp"
#include "lobula/hw/bags/storages.hpp"
#include "lobula/hw/bags/unpack.hpp"

namespace lobula::bags {
namespace {

namespace fs = std::filesystem;

constexpr std::size_t kMarkBytes = 16;

bool is_bag_file(const fs::path& path) {
  constexpr std::size_t kZstdBlockBytes = 1U << 18U;
  std::error_code error;
  if (!fs::is_regular_file(path, error) || !std::ifstream(path)) return false;
  BagFile file(path);
  const std::string head = file.read(0, kMarkBytes);
  return starts_as_bag(
      head.starts_with(kZstdMark) ? unpack(Codec::zstd, file.read(0, kZstdBlockBytes), kMarkBytes) : head);
}

/// Empty if it is no bag. A folder's metadata.yaml is not read, as a recorder that is killed leaves none.
std::vector<std::string> files_of_bag(fs::path path) {
  std::error_code error;
  if (path.filename() == "metadata.yaml") path = fs::absolute(path, error).parent_path();
  if (!fs::is_directory(path, error))
    return is_bag_file(path) ? std::vector{path.string()} : std::vector<std::string>{};
  const bool has_metadata = fs::exists(path / "metadata.yaml", error);
  std::vector<std::string> files;
  for (const fs::directory_entry& entry : fs::directory_iterator(path, error)) {
    const std::string extension = lower_case(entry.path().extension().string());
    if (extension == ".csv" && !has_metadata) return {};  // Tables, and perhaps the bag that they came from.
    // Playing a compressed bag leaves its unpacked twin beside it.
    const bool has_twin =
        extension == ".zstd" && fs::exists(fs::path(entry.path()).replace_extension(), error);
    const bool may_be_part = extension == ".db3" || extension == ".mcap" || extension == ".zstd" ||
                             extension == ".bag" || extension == ".active";
    if (may_be_part && !has_twin && is_bag_file(entry.path())) files.push_back(entry.path().string());
  }
  return files;
}

/// The parts of a split bag are NAME_0, NAME_1 and so on; ROS 1 puts each part's own date before the number.
void put_in_order(std::vector<std::string>& files, const std::string& path) {
  if (files.size() > kMaxFiles)
    throw InputError(fmt::format("{}: a bag has at most {} files", path, kMaxFiles));
  if (files.size() < 2) return;
  std::map<double, std::string> by_number;
  for (std::string& file : files) {
    const std::string name = fs::path(file).filename().string();
    const std::string ending = name.substr(name.rfind('_') + 1);
    const std::string digits = ending.substr(0, ending.find('.'));
    const bool is_numbered = name != ending && digits.find_first_not_of("0123456789") == std::string::npos;
    const std::optional<double> number = is_numbered ? parse_number(digits) : std::nullopt;
    if (!number || !by_number.emplace(*number, std::move(file)).second)
      throw InputError(fmt::format("{}: it holds {} bags. Name the file of one flight.", path, files.size()));
  }
  files.clear();
  for (auto& [number, file] : by_number) files.push_back(std::move(file));
}

std::unique_ptr<Storage> open_storage(const std::string& path, Damage& damage) {
  BagFile file(path);
  if (file.read(0, kMarkBytes).starts_with(kZstdMark)) {
    std::string bytes = unpack(Codec::zstd, read_bytes(path, kMaxUnpackedFileBytes), kMaxUnpackedFileBytes);
    if (bytes.size() > kMaxUnpackedFileBytes) {
      file.fail(
          fmt::format("it unpacks to more than {} MiB. Unpack it with unzstd, and it may have any size.",
                      kMaxUnpackedFileBytes >> 20U));
    }
    file = BagFile(path, std::move(bytes));
  }
  const std::string head = file.read(0, kMarkBytes);
  if (head.starts_with(kRos1Mark)) return open_ros1(std::move(file), damage);
  return head.starts_with(kMcapMark) ? open_mcap(std::move(file), damage)
                                     : open_sqlite(std::move(file), damage);
}

}  // namespace

bool starts_as_bag(std::string_view head) {
  return head.starts_with(kRos1Mark) || head.starts_with(kMcapMark) || head.starts_with(kSqliteMark);
}

bool is_bag(const std::string& path) { return !files_of_bag(path).empty(); }

Bag::Bag(const std::string& path) : files_(files_of_bag(path)) {
  if (files_.empty()) throw InputError(path + ": is no ROS bag");
  put_in_order(files_, path);
}

std::optional<Message> Bag::next() {
  while (storage_ || opened_ < files_.size()) {
    if (!storage_) storage_ = open_storage(files_[opened_++], damage_);
    std::optional<Message> message = storage_->next();
    if (!message) {
      storage_.reset();
      continue;
    }
    // ROS 2 can compress each message by itself. No CDR starts like that.
    if (message->topic->encoding == Encoding::cdr && message->bytes.starts_with(kZstdMark)) {
      unpacked_ = unpack_chunk("zstd", message->bytes, BagFile(files_[opened_ - 1], {}));
      message->bytes = unpacked_;
    }
    return message;
  }
  return std::nullopt;
}

std::string plain_type_name(std::string_view type) {
  std::string name(type);
  if (const std::size_t at = name.find("/msg/"); at != std::string::npos) name.erase(at, 4);
  return name;
}

}  // namespace lobula::bags
