#pragma once

// ROS 1 and ROS 2 bags as a sequence of serialised messages. They are streamed, a chunk at a time, and their
// indexes are not used, so a recording that was cut short opens like any other.

#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace lobula::bags {

inline constexpr std::size_t kMaxChunkBytes = std::size_t{256} << 20U;  ///< Also of one message.
inline constexpr std::size_t kMaxUnpackedFileBytes = std::size_t{1} << 30U;
inline constexpr std::size_t kMaxDefinitionBytes = std::size_t{1} << 20U;
inline constexpr std::size_t kMaxTopics = 4096;
inline constexpr std::size_t kMaxFiles = 1000;

enum class Encoding { ros1, cdr, other };

struct Topic {
  std::string name;
  std::string type;  ///< Such as `sensor_msgs/Imu`, without ROS 2's `msg/`.
  Encoding encoding = Encoding::other;
  std::string definition;  ///< In the form of .msg files; empty if the bag has none in that form.
};

/// Valid until the next one.
struct Message {
  const Topic* topic = nullptr;
  double arrival_s = 0;  ///< On the recorder's clock.
  std::string_view bytes;
};

struct Damage {
  std::size_t stretches = 0;  ///< Chunks and messages that were left out.
  std::vector<std::string> warnings;
};

/// One file of a bag.
class Storage {
 public:
  virtual ~Storage() = default;
  /// Nothing at the end. Throws InputError past a limit.
  virtual std::optional<Message> next() = 0;
};

/// Whether it is a bag's file, or a ROS 2 bag's folder or metadata.yaml. A pipe is left unopened.
bool is_bag(const std::string& path);
/// Whether a file starts as an uncompressed bag does.
bool starts_as_bag(std::string_view head);

/// The messages of all of a bag's files, in the order in which they were written.
class Bag {
 public:
  /// Throws InputError.
  explicit Bag(const std::string& path);
  Bag(const Bag&) = delete;
  Bag& operator=(const Bag&) = delete;

  std::optional<Message> next();
  const Damage& damage() const { return damage_; }

 private:
  std::vector<std::string> files_;
  std::size_t opened_ = 0;
  Damage damage_;
  std::unique_ptr<Storage> storage_;
  std::string unpacked_;
};

/// `pkg/msg/Type` as `pkg/Type`.
std::string plain_type_name(std::string_view type);

}  // namespace lobula::bags
