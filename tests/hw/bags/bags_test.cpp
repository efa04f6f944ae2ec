#include <fmt/core.h>
#include <gtest/gtest.h>
#include <rapidcheck/gtest.h>

#include <cmath>

#include "lobula/estimators/core/error.hpp"
#include "lobula/files/text.hpp"
#include "lobula/hw/bags/bag_writer.hpp"
#include "lobula/hw/bags/cdr_writer.hpp"
#include "lobula/hw/bags/message_layout.hpp"
#include "lobula/hw/logs/recording.hpp"
#include "support/checks.hpp"
#include "support/files.hpp"

namespace lobula::bags {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;

MessageLayout layout_of(const std::string& definition, Encoding encoding = Encoding::cdr) {
  return MessageLayout({"/topic", "a/Own", encoding, definition});
}

RC_GTEST_PROP(MessageLayout, FindsEachNumberWhateverLiesBeforeIt,
              (const std::string& text, const std::vector<std::uint8_t>& bytes, std::int16_t small,
               std::int32_t large)) {
  const MessageLayout layout = layout_of("string text\nint16 small\nuint8[] bytes\nfloat64 large\n");
  CdrWriter message;
  message.put_text(text).put(small).put_bytes(std::string(bytes.begin(), bytes.end()).data(), bytes.size());
  message.put(static_cast<double>(large));
  std::vector<double> values;
  RC_ASSERT(layout.decode(message.bytes(), values));
  RC_ASSERT(values == std::vector<double>({static_cast<double>(small), static_cast<double>(large)}));

  const auto cut = *rc::gen::inRange<std::size_t>(0, message.bytes().size());
  RC_ASSERT(!layout.decode(message.bytes().substr(0, cut), values));
  RC_ASSERT(values.size() == 2U);
}

RC_GTEST_PROP(MessageLayout, GivesAWholeRowOrNothingForAnyDefinitionAndBytes, (bool is_ros1)) {
  const auto line = rc::gen::element<std::string>(
      "uint8 a", "float64[3] b", "string s", "string[] t", "int32[<=4] c", "Part p", "Part[] q",
      "Part[4000000000] r", "time u", "uint8 K=1", "float32[0] z", "===\nMSG: a/Part", "Own again", "oops");
  std::string definition = "#\n";
  for (const std::string& text : *rc::gen::resize(8, rc::gen::container<std::vector<std::string>>(line)))
    definition += text + "\n";
  const MessageLayout layout = layout_of(definition, is_ros1 ? Encoding::ros1 : Encoding::cdr);
  const auto body = *rc::gen::container<std::string>(rc::gen::element<char>(0, 0, 0, 0, 0, 0, 1, -1));
  std::vector<double> values;
  const bool fits = layout.decode(is_ros1 ? body : CdrWriter().bytes() + body, values);
  RC_ASSERT(values.size() == (fits ? layout.columns().size() : 0));
}

TEST(MessageLayout, ReadsBoundsDefaultsAndConstants) {
  const MessageLayout layout = layout_of(
      "int32 MOST = 5  # Not a field\nstring NAME=a # b\nstring<=8 label \"x=y\"\nint8[<=3] few\n"
      "float32 gain 1.5\nb/msg/Part[2] parts\n=====\nMSG: b/msg/Part\nbool on\n");
  EXPECT_THAT(layout.columns(), ElementsAre("gain", "parts[0].on", "parts[1].on"));
}

TEST(MessageLayout, RefusesDefinitionsPastItsLimits) {
  EXPECT_THAT(layout_of("Own again").trouble(), HasSubstr("nested more than 16"));
  EXPECT_THAT(layout_of("B[64] b\nMSG: a/B\nC[64] c\nMSG: a/C\nuint8[64] d").trouble(),
              HasSubstr("more than 4096 fields"));
}

TEST(MessageLayout, DoesNotForceAKnownDefinitionOnALongerMessage) {
  const MessageLayout layout({"/topic", "std_msgs/Float64", Encoding::cdr, ""});
  std::vector<double> values;
  EXPECT_TRUE(layout.decode(CdrWriter().put(1.0).bytes(), values));
  EXPECT_FALSE(layout.decode(CdrWriter().put(1.0, 2.0).bytes(), values));
}

/// Each number follows a text of this size, so that a few of them fill several chunks.
std::string write_numbers(const test::TemporaryFolder& folder, const std::vector<int>& numbers,
                          std::size_t text_bytes) {
  BagWriter bag(folder.path());
  std::uint64_t time_ns = 0;
  for (const int number : numbers) {
    time_ns += 1'000'000;
    bag.write("/text", "std_msgs/String", time_ns,
              CdrWriter().put_text(std::string(text_bytes, 'a')).bytes());
    bag.write("/number", "std_msgs/Float64", time_ns, CdrWriter().put(static_cast<double>(number)).bytes());
  }
  bag.finish();
  return std::filesystem::path(folder.path()) / BagWriter::kFileName;
}

std::vector<double> numbers_in(const Recording& recording) {
  return find_column(recording, "", "/number/data").values();
}

RC_GTEST_PROP(Bags, ReadBackAsTheyWereWritten, (std::uint8_t text_bytes)) {
  const auto numbers = *rc::gen::nonEmpty<std::vector<int>>();
  const test::TemporaryFolder folder;
  const Recording recording = read_recording(write_numbers(folder, numbers, text_bytes));
  RC_ASSERT(numbers_in(recording) == std::vector<double>(numbers.begin(), numbers.end()));
  RC_ASSERT(recording.warnings.empty());
}

TEST(Bags, LoseOnlyADamagedChunkAndNeverGiveAWrongValue) {
  const std::vector<int> numbers{1, 2, 3, 4, 5, 6, 7, 8};
  const test::TemporaryFolder folder;
  const std::string whole = read_bytes(write_numbers(folder, numbers, 400'000));
  int recovered = 0;
  for (std::size_t at = 0; at < whole.size(); at += 23) {
    std::string bytes = whole;
    bytes[at] = static_cast<char>(~bytes[at]);
    try {
      const Recording recording = read_recording(folder.write("damaged", bytes));
      const std::vector<double> values = numbers_in(recording);
      EXPECT_THAT(values, testing::IsSubsetOf(std::vector<double>(numbers.begin(), numbers.end()))) << at;
      const bool is_reported = recording.corrupt_stretches > 0 || !recording.warnings.empty();
      EXPECT_TRUE(values.size() == numbers.size() || is_reported) << at;
      recovered += values.size() < numbers.size() && values.back() == 8 ? 1 : 0;
    } catch (const InputError& error) {
      EXPECT_THAT(error.what(), HasSubstr("damaged"));
    }
  }
  EXPECT_GT(recovered, 0);
}

TEST(Bags, RefuseTooManyTopics) {
  const test::TemporaryFolder folder;
  BagWriter bag(folder.path());
  for (std::size_t index = 0; index <= kMaxTopics; ++index)
    bag.write(fmt::format("/t{}", index), "std_msgs/Float64", 1, CdrWriter().put(1.0).bytes());
  bag.finish();
  EXPECT_THAT(test::input_error_of([&] { read_recording(folder.path()); }),
              HasSubstr("more than 4096 topics"));
}

}  // namespace
}  // namespace lobula::bags
