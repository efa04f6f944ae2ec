#include <cmath>
#include <nlohmann/json.hpp>

#include "lobula/files/text.hpp"
#include "lobula/tools/record/recorder.hpp"
#include "lobula/tools/record/summary.hpp"
#include "lobula/tools/report/page.hpp"
#include "lobula/tools/report/run_report.hpp"
#include "lobula/tools/report/thinning.hpp"
#include "support/checks.hpp"
#include "support/files.hpp"

namespace lobula {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsNan;
using testing::Not;

nlohmann::json data_in(const std::string& page) {
  constexpr std::string_view kStart = "id=\"data\">";
  const std::size_t start = page.find(kStart) + kStart.size();
  return nlohmann::json::parse(page.substr(start, page.find("</script>", start) - start));
}

std::vector<std::vector<double>> thinned_every_way(const std::vector<double>& rows, std::size_t max_points) {
  return thin(
      rows.size(), max_points, {Keep::ends, Keep::extremes, Keep::greatest, Keep::mean},
      [&](std::size_t row, std::span<double> values) { std::fill(values.begin(), values.end(), rows[row]); });
}

TEST(ThinningTest, KeepsWhatEachRuleSays) {
  const auto series = thinned_every_way({1, 9, -4, 2, kNan, kNan, kNan, kNan, 0, kNan, -1, 7}, 6);
  EXPECT_THAT(series[0], ElementsAre(1, 2, IsNan(), IsNan(), 0, 7));
  EXPECT_THAT(series[1], ElementsAre(9, -4, IsNan(), IsNan(), -1, 7));
  EXPECT_THAT(series[2], ElementsAre(9, 9, IsNan(), IsNan(), 7, 7));
  EXPECT_THAT(series[3], ElementsAre(2, 2, IsNan(), IsNan(), 2, 2));
}

TEST(ThinningTest, LeavesAShortSeriesAlone) {
  EXPECT_THAT(thinned_every_way({3, kNan, 1}, 3), testing::Each(ElementsAre(3, IsNan(), 1)));
  EXPECT_THAT(thinned_every_way({}, 3), testing::Each(testing::IsEmpty()));
}

TEST(ThinningTest, RoundingKeepsSmallChangesOnALargeOffset) {
  EXPECT_THAT(rounded({0.123456789, -1e-9 / 3, kNan}), ElementsAre(0.12346, -3.3333e-10, IsNan()));
  EXPECT_THAT(rounded({20000.123456, 20001.123456}), ElementsAre(20000.1235, 20001.1235));
}

TEST(PageTest, UsersTextCannotLeaveItsPlace) {
  const std::string hostile = "</title></script><!--<script>&amp;{json}";
  const std::string page = render_page(hostile, nlohmann::json{{"name", hostile}}.dump(), "");
  EXPECT_THAT(page, Not(HasSubstr("<!--")));
  EXPECT_THAT(page, HasSubstr("<h1>&lt;/title>&lt;/script>&lt;!--&lt;script>&amp;amp;{json}</h1>"));
  EXPECT_EQ(data_in(page)["name"], hostile);
}

/// Northward from (100, 50), with an estimator that drifts to its left and once is 3 m out in height.
void record_northward_flight(const std::string& path, int steps) {
  RunLayout layout;
  layout.has_truth = true;
  layout.estimators = {{"filter", "flow_inertial", {}}};
  layout.estimators[0].ports.quantities = {Quantity::height, Quantity::position};
  Recorder recorder(path, "");
  recorder.begin(layout);
  for (int step = 0; step <= steps; ++step) {
    const double part = static_cast<double>(step) / steps;
    const TruthState truth{part, {100, 50 + 10 * part, 2}, from_roll_pitch_yaw({0, 0, kPi / 2})};
    Batch batch;
    batch.time_s = part;
    batch.truth = truth;
    recorder.batch(batch);
    Estimate estimate;
    estimate.time_s = part;
    estimate.status = step < steps / 10 ? Status::initialising : Status::ok;
    estimate.reason = "too early";
    estimate.observed = layout.estimators[0].ports.quantities;
    estimate.height_m = step == steps / 3 ? 5 : 2 + 0.01 * std::sin(step);
    estimate.height_variance = 0.04;
    estimate.position_m = {10 * part, part, 0};
    TruthState from_start{part, {10 * part, 0, 0}, Quaterniond::Identity()};
    from_start.height_m = 2;
    recorder.estimate(0, estimate, &from_start, kNan);
  }
  recorder.finish(summary_json({}));
}

TEST(RunReportTest, ALongRunGivesASmallPageThatKeepsItsSpikeAndItsPlaceOnTheMap) {
  const test::TemporaryFolder folder;
  record_northward_flight(folder.path("run.h5"), 20000);
  write_run_report({folder.path("run.h5")}, folder.path("report.html"));
  const std::string page = read_bytes(folder.path("report.html"));
  EXPECT_LT(page.size() - three_js().size(), 600'000U);

  const nlohmann::json filter = data_in(page)["runs"][0]["estimators"][0];
  const nlohmann::json& height = filter["quantities"]["height"]["axes"][0];
  EXPECT_EQ(height["error"].size(), 2000U);
  EXPECT_EQ(*std::max_element(height["error"].begin(), height["error"].end()), 3.0);
  EXPECT_EQ(height["sigma"][0], 0.2);
  EXPECT_EQ(filter["path"]["x"].back(), 99.0);
  EXPECT_EQ(filter["path"]["y"].back(), 60.0);
  EXPECT_EQ(filter["causes"].dump(), R"([{"reason":"too early","rows":2000,"status":"initialising"}])");
}

TEST(RunReportTest, RefusesWhatIsNoRunAndWritesNothing) {
  const test::TemporaryFolder folder;
  const auto refusal = [&](const std::vector<std::string>& files) {
    return test::input_error_of([&] { write_run_report(files, folder.path("report.html")); });
  };
  EXPECT_THAT(refusal({folder.write("run.h5", "text")}), HasSubstr("run.h5: is not an HDF5 file"));
  EXPECT_THAT(refusal(std::vector<std::string>(51, "run.h5")), HasSubstr("1 to 50 runs"));
  EXPECT_FALSE(std::filesystem::exists(folder.path("report.html")));
}

}  // namespace
}  // namespace lobula
