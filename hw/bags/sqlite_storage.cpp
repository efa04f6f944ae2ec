// rosbag2's .db3: the tables `topics` and `messages` and, since ROS 2 Iron, `message_definitions`.

#include <fmt/core.h>
#include <sqlite3.h>

#include <cctype>
#include <filesystem>

#include "lobula/hw/bags/storages.hpp"

namespace lobula::bags {
namespace {

/// Nothing is written beside the file, unless a recorder that was killed left messages in a write-ahead log.
std::string read_only_address(const std::string& path) {
  std::error_code error;
  std::string address = "file:";
  for (const unsigned char letter : std::filesystem::absolute(path, error).string())
    address += std::isalnum(letter) != 0 ? std::string(1, static_cast<char>(letter))
                                         : fmt::format("%{:02X}", letter);
  const std::uintmax_t pending_bytes = std::filesystem::file_size(path + "-wal", error);
  return !error && pending_bytes > 0 ? address : address + "?immutable=1";
}

class SqliteStorage final : public Storage {
 public:
  SqliteStorage(BagFile file, Damage& damage) : file_(std::move(file)), damage_(damage) {
    open();
    std::map<std::string, std::string> definitions;
    const Query defined = query(
        "SELECT topic_type, encoded_message_definition FROM message_definitions WHERE encoding = 'ros2msg'");
    for (std::size_t bytes = 0;
         defined && sqlite3_step(defined.get()) == SQLITE_ROW && bytes < kMaxChunkBytes;) {
      definitions.emplace(bytes_in(defined, 0), bytes_in(defined, 1));
      bytes += kMaxChunkBytes / kMaxTopics + bytes_in(defined, 0).size() + bytes_in(defined, 1).size();
    }
    const Query topics = query("SELECT id, name, type, serialization_format FROM topics");
    if (topics) messages_ = query("SELECT topic_id, timestamp, data FROM messages");
    if (!messages_) {
      file_.fail(fmt::format("is an SQLite database, but no ROS 2 bag that can be read ({})",
                             sqlite3_errmsg(database_.get())));
    }
    while (sqlite3_step(topics.get()) == SQLITE_ROW) {
      const std::string type(bytes_in(topics, 2));
      topics_.add(sqlite3_column_int64(topics.get(), 0),
                  {std::string(bytes_in(topics, 1)), plain_type_name(type),
                   bytes_in(topics, 3) == "cdr" ? Encoding::cdr : Encoding::other, definitions[type]},
                  file_);
    }
  }

  std::optional<Message> next() override {
    int status = SQLITE_ROW;
    while ((status = sqlite3_step(messages_.get())) == SQLITE_ROW) {
      ++rows_;
      const double arrival_s = 1e-9 * static_cast<double>(sqlite3_column_int64(messages_.get(), 1));
      if (const Topic* topic = topics_.find(sqlite3_column_int64(messages_.get(), 0)))
        return Message{topic, arrival_s, bytes_in(messages_, 2)};
      ++damage_.stretches;
    }
    if (status != SQLITE_DONE) {
      damage_.warnings.push_back(fmt::format("{}: the bag is truncated or damaged after message {} ({})",
                                             file_.path(), rows_, sqlite3_errstr(status)));
    }
    return std::nullopt;
  }

 private:
  using Query = std::unique_ptr<sqlite3_stmt, decltype(&sqlite3_finalize)>;

  /// SQLite would fill a page that is cut short with zeros, and hand those out as messages.
  void drop_partial_page() {
    const std::string field = file_.read(16, 2);
    const auto swapped = Fields(field).number<std::uint16_t>();  // Big-endian, and 1 stands for 65,536.
    const std::uint64_t page_bytes = swapped == 0x100 ? 0x10000 : swapped * 0x100U;
    if (page_bytes == 0 || file_.size() % page_bytes == 0) return;
    const std::uint64_t whole_bytes = file_.size() - file_.size() % page_bytes;
    if (whole_bytes > kMaxChunkBytes) {
      file_.fail(fmt::format("is truncated within a page. Cut it to {} bytes, and the rest can be read.",
                             whole_bytes));
    }
    file_ = BagFile(file_.path(), file_.read(0, whole_bytes));
  }

  void open() {
    drop_partial_page();
    std::string* memory = file_.memory();
    sqlite3* database = nullptr;
    int status = sqlite3_open_v2(memory != nullptr ? ":memory:" : read_only_address(file_.path()).c_str(),
                                 &database, SQLITE_OPEN_READONLY | SQLITE_OPEN_URI, nullptr);
    database_.reset(database);
    if (status == SQLITE_OK && memory != nullptr && memory->size() > 20) {
      (*memory)[18] = (*memory)[19] = 1;  // In memory there is no write-ahead log, whatever the header says.
      status = sqlite3_deserialize(database, "main", reinterpret_cast<unsigned char*>(memory->data()),
                                   std::ssize(*memory), std::ssize(*memory), SQLITE_DESERIALIZE_READONLY);
    }
    if (status != SQLITE_OK) file_.fail(fmt::format("cannot be opened ({})", sqlite3_errstr(status)));
    // The file is a stranger's: a view in place of a table could compute for ever.
    sqlite3_db_config(database, SQLITE_DBCONFIG_ENABLE_VIEW, 0, nullptr);
    sqlite3_db_config(database, SQLITE_DBCONFIG_TRUSTED_SCHEMA, 0, nullptr);
    sqlite3_drop_modules(database, nullptr);
    sqlite3_limit(database, SQLITE_LIMIT_LENGTH, kMaxChunkBytes);
    // This lets a file that is shorter than its header says be read as far as it goes. It stays read-only.
    sqlite3_db_config(database, SQLITE_DBCONFIG_WRITABLE_SCHEMA, 1, nullptr);
    sqlite3_exec(database, "PRAGMA cell_size_check = ON", nullptr, nullptr, nullptr);
  }

  /// Null if the database lacks what it names.
  Query query(const char* text) {
    sqlite3_stmt* statement = nullptr;
    sqlite3_prepare_v2(database_.get(), text, -1, &statement, nullptr);
    return {statement, sqlite3_finalize};
  }

  static std::string_view bytes_in(const Query& row, int column) {
    const void* bytes = sqlite3_column_blob(row.get(), column);
    if (bytes == nullptr) return {};
    return {static_cast<const char*>(bytes),
            static_cast<std::size_t>(sqlite3_column_bytes(row.get(), column))};
  }

  BagFile file_;
  Damage& damage_;
  std::unique_ptr<sqlite3, decltype(&sqlite3_close)> database_{nullptr, sqlite3_close};
  Query messages_{nullptr, sqlite3_finalize};
  TopicTable topics_;
  std::size_t rows_ = 0;
};

}  // namespace

std::unique_ptr<Storage> open_sqlite(BagFile file, Damage& damage) {
  return std::make_unique<SqliteStorage>(std::move(file), damage);
}

}  // namespace lobula::bags
