// An estimator's map on its way into run.h5.

#include "lobula/estimators/types.hpp"
#include "lobula/tools/record/recorder.hpp"
#include "lobula/tools/record/run_file.hpp"
#include "lobula/tools/run/run.hpp"
#include "support/checks.hpp"
#include "support/files.hpp"

namespace lobula {
namespace {

/// Each step finishes the cell that the last one began. A cell's x counts the steps.
class CountingMapper final : public Estimator {
 public:
  const EstimatorPorts& ports() const override { return ports_; }
  const Estimate* step(std::span<const Sample> samples) override {
    finished_ = held_;
    ++held_.x_m;
    estimate_.time_s = samples.back().time_s;
    estimate_.finished_cells = {&finished_, 1};
    return &estimate_;
  }
  std::vector<GroundCell> local_map() const override { return {held_}; }

 private:
  EstimatorPorts ports_{{0}, false, false, {}, {{"map", "1"}}, true};
  Estimate estimate_;
  GroundCell held_{0, 1, 2, 3};
  GroundCell finished_;
};

struct CountingMapperOptions final : EstimatorOptions {
  void declare(Parameters& /*parameters*/) override {}
  std::unique_ptr<Estimator> make(const EstimatorContext& /*context*/) const override {
    return std::make_unique<CountingMapper>();
  }
};

TEST(GroundMap, IsStoredWholeAndInOrderEvenIfTheRunIsInterrupted) {
  add_estimator_type({"counting_mapper", "", [] { return std::make_shared<CountingMapperOptions>(); }});
  const test::TemporaryFolder folder;
  const Scenario scenario = Scenario::read(Document::load(folder.write("map.yaml", R"(
duration_s: 100
trajectory: {type: hover}
sensors: {imu: {type: imu, rate_hz: 100}}
estimators: {own: {type: counting_mapper}})")));
  for (const std::size_t steps : {std::size_t{10'000}, std::size_t{7}}) {
    Recorder recorder(folder.path("run.h5"), "");
    std::size_t done = 0;
    lobula::Run(scenario).execute(std::array<RunObserver*, 1>{&recorder},
                                  [&](double /*share*/) { return ++done != 7 || steps != 7; });
    recorder.finish("{}");

    const hdf5::Node map = RunFile(folder.path("run.h5")).estimators.at(0).child("map");
    hdf5::ColumnReader<double> x_m(map, "x_m");
    ASSERT_EQ(x_m.rows(), steps + 1);
    for (std::size_t row = 0; row <= steps; ++row) ASSERT_EQ(x_m[row], row);
    EXPECT_EQ(hdf5::ColumnReader<double>(map, "y_m")[steps], 1);
    EXPECT_EQ(hdf5::ColumnReader<double>(map, "elevation_m")[steps], 2);
    EXPECT_EQ(hdf5::ColumnReader<double>(map, "sigma_m")[steps], 3);
  }
}

}  // namespace
}  // namespace lobula
