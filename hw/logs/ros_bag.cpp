// A bag's topics as series: a column for each number of a message, and all stamps on one clock.

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <map>

#include "lobula/estimators/core/error.hpp"
#include "lobula/files/text.hpp"
#include "lobula/hw/bags/image_message.hpp"
#include "lobula/hw/logs/formats.hpp"
#include "lobula/hw/logs/timeline.hpp"

namespace lobula {
namespace {

/// The messages of one topic, over all of a bag's files.
struct TopicRows {
  explicit TopicRows(const bags::Topic& topic) : type(topic.type), layout(topic) {}

  /// Empty if there is no such column.
  std::vector<double> column(std::string_view name) const {
    const auto found = std::find(layout.columns().begin(), layout.columns().end(), name);
    return found != layout.columns().end() ? column(found - layout.columns().begin()) : std::vector<double>{};
  }
  std::vector<double> column(std::size_t index) const {
    std::vector<double> own(arrival_s.size());
    for (std::size_t row = 0; row < own.size(); ++row)
      own[row] = values[row * layout.columns().size() + index];
    return own;
  }

  std::string type;
  bags::MessageLayout layout;
  std::vector<double> values;  ///< Row after row.
  std::vector<double> arrival_s;
  std::vector<double> stamp_s;
  std::size_t misfits = 0;
};

/// The times in the messages; empty if they have none, or the publisher does not fill them.
std::vector<double> own_stamps_s(const TopicRows& topic) {
  std::vector<double> stamp_s = topic.column("header.stamp.sec");
  const std::vector<double> nanoseconds = topic.column("header.stamp.nanosec");
  for (std::size_t row = 0; row < std::min(stamp_s.size(), nanoseconds.size()); ++row)
    stamp_s[row] += 1e-9 * nanoseconds[row];
  if (topic.type.starts_with("px4_msgs/")) {
    stamp_s = topic.column("timestamp");
    const std::vector<double> sample_us = topic.column("timestamp_sample");
    for (std::size_t row = 0; row < stamp_s.size(); ++row)
      stamp_s[row] = px4_sample_time_s(stamp_s[row], sample_us.empty() ? 0 : sample_us[row]);
  }
  std::size_t advances = 0;
  for (std::size_t row = 0; row < stamp_s.size(); ++row) {
    if (!std::isfinite(stamp_s[row])) return {};
    advances += stamp_s[row] > (row > 0 ? stamp_s[row - 1] : 0) ? 1 : 0;
  }
  const bool is_constant = stamp_s.size() > 1 && advances <= 1;
  return 10 * advances > stamp_s.size() && !is_constant ? stamp_s : std::vector<double>{};
}

/// How far the reference's clock is ahead of these stamps. They are compared at like times of arrival, as a
/// simulation's clock may run at any pace against the recorder's.
double clock_lead_s(const TopicRows& reference, const TopicRows& topic) {
  std::vector<double> leads_s;
  std::size_t near = 0;
  for (std::size_t row = 0; row < topic.stamp_s.size(); ++row) {
    while (near + 1 < reference.arrival_s.size() && reference.arrival_s[near + 1] <= topic.arrival_s[row])
      ++near;
    leads_s.push_back((reference.stamp_s[near] - topic.stamp_s[row]) +
                      (topic.arrival_s[row] - reference.arrival_s[near]));
  }
  return median(std::move(leads_s));
}

/// Stamps on the clock of the fullest stamped topic stay as they are. Any other clock, such as a camera's or
/// an autopilot's since boot, is moved onto it as a whole. `topics` has the fullest first.
void put_on_one_clock(const std::vector<std::pair<std::string, std::shared_ptr<TopicRows>>>& topics) {
  constexpr double kLongestTransitS = 2;
  const TopicRows* reference = nullptr;
  for (const auto& [name, topic] : topics) {
    topic->stamp_s = own_stamps_s(*topic);
    if (reference == nullptr && !topic->stamp_s.empty()) reference = topic.get();
  }
  std::vector<double> leads_s{0};
  for (const auto& [name, topic] : topics) {
    const bool is_stamped = !topic->stamp_s.empty();
    if (!is_stamped) topic->stamp_s = topic->arrival_s;
    if (reference == nullptr || reference == topic.get()) continue;
    double lead_s = clock_lead_s(*reference, *topic);
    if (is_stamped) {
      leads_s.push_back(lead_s);
      lead_s = *std::find_if(leads_s.begin(), leads_s.end() - 1,
                             [&](double known_s) { return std::abs(known_s - lead_s) < kLongestTransitS; });
    }
    for (double& stamp_s : topic->stamp_s) stamp_s += lead_s;
  }
}

/// Goes through the bag again, so that only one image is in memory at a time.
class BagImages final : public LoggedImages {
 public:
  BagImages(const std::string& path, std::string name, std::shared_ptr<const TopicRows> topic)
      : bag_(path), path_(path), name_(std::move(name)), topic_(std::move(topic)) {}

  GreyImage at(std::size_t row) override {
    while (rows_passed_ <= row) {
      const std::optional<bags::Message> message = bag_.next();
      if (!message) throw InputError(path_ + ": the bag has changed while it was read");
      std::vector<double> values;
      bags::MessageLayout::Blobs blobs;
      if (message->topic->name != name_ || message->topic->type != topic_->type ||
          !topic_->layout.decode(message->bytes, values, &blobs) || rows_passed_++ < row)
        continue;
      image_ = bags::grey_image(topic_->layout, values, blobs,
                                fmt::format("{}: message {} of {}", path_, row + 1, in_quotes(name_)));
    }
    return image_.view();
  }

 private:
  bags::Bag bag_;
  std::string path_;
  std::string name_;
  std::shared_ptr<const TopicRows> topic_;
  std::size_t rows_passed_ = 0;
  Image image_;
};

Series series_of(const std::string& path, const std::string& name, const std::shared_ptr<TopicRows>& topic) {
  Series series{name,
                topic->layout.columns(),
                topic->arrival_s.size(),
                topic->stamp_s,
                [topic](std::size_t index) {
                  std::vector<double> values = topic->column(index);
                  // A range that is too near or too far is infinite. That is no reading, and not a missing
                  // row.
                  if (topic->type == "sensor_msgs/Range" && topic->layout.columns()[index] == "range")
                    std::replace_if(
                        values.begin(), values.end(), [](double value) { return !std::isfinite(value); }, 0);
                  return values;
                },
                topic->type};
  if (bags::is_image_type(topic->type))
    series.open_images = [=] { return std::make_unique<BagImages>(path, name, topic); };
  return series;
}

std::map<std::string, std::shared_ptr<TopicRows>> collect_topics(bags::Bag& bag, const std::string& path) {
  std::map<std::string, std::shared_ptr<TopicRows>> topics;
  std::size_t numbers = 0;
  while (const std::optional<bags::Message> message = bag.next()) {
    std::shared_ptr<TopicRows>& topic = topics[message->topic->name];
    if (!topic) {
      if (topics.size() > bags::kMaxTopics)
        throw InputError(fmt::format("{}: the bag has more than {} topics", path, bags::kMaxTopics));
      topic = std::make_shared<TopicRows>(*message->topic);
      for (const std::string& column : topic->layout.columns()) numbers += 8 + column.size() / 4;
    }
    if (message->topic->type != topic->type || !topic->layout.decode(message->bytes, topic->values)) {
      ++topic->misfits;
    } else {
      topic->arrival_s.push_back(message->arrival_s);
      numbers += topic->layout.columns().size() + 3;
    }
    if (numbers > kMaxBagNumbers) {
      throw InputError(
          fmt::format("{}: the bag holds more than {} numbers outside its images and long arrays. "
                      "Filter it down to the topics that the rig needs.",
                      path, kMaxBagNumbers));
    }
  }
  return topics;
}

}  // namespace

void read_ros_bag(Recording& recording) {
  constexpr std::size_t kMostListed = 20;
  recording.format = LogFormat::ros;
  bags::Bag bag(recording.path);
  std::vector<std::pair<std::string, std::shared_ptr<TopicRows>>> topics;
  std::vector<std::string> unread;
  for (const auto& [name, topic] : collect_topics(bag, recording.path)) {
    const std::string& trouble = topic->layout.trouble();
    if (!topic->arrival_s.empty()) {
      recording.corrupt_stretches += topic->misfits;
      if (!topic->layout.columns().empty()) topics.emplace_back(name, topic);
    } else if (unread.size() < kMostListed) {
      unread.push_back(fmt::format("{}, whose type {} {}", in_quotes(name), in_quotes(topic->type),
                                   trouble.empty() ? "is not laid out as its messages are" : trouble));
    }
  }
  recording.corrupt_stretches += bag.damage().stretches;
  recording.warnings = bag.damage().warnings;
  if (!unread.empty())
    recording.unread = fmt::format("topics that cannot be read: {}", fmt::join(unread, "; "));
  if (topics.empty()) {
    throw InputError(fmt::format("{}: the bag holds no message that can be read{}{}", recording.path,
                                 unread.empty() ? "" : ", only " + recording.unread,
                                 recording.warnings.empty() ? "" : "\n" + recording.warnings.front()));
  }
  // Of several topics of one type, a rig takes the first.
  std::stable_sort(topics.begin(), topics.end(), [](const auto& first, const auto& second) {
    return first.second->arrival_s.size() > second.second->arrival_s.size();
  });
  put_on_one_clock(topics);
  for (const auto& [name, topic] : topics) recording.series.push_back(series_of(recording.path, name, topic));
}

}  // namespace lobula
