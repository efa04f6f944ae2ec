// Relief is told from noise, on residuals of known make-up.

#include <random>

#include "lobula/estimators/aiding/lasting_misfit.hpp"
#include "support/checks.hpp"

namespace lobula::aiding {
namespace {

struct Watcher {
  /// Looks at ground whose relief is `relief` under a flow of power 1. Returns the share of looks that show
  /// any.
  double watch(int looks, double relief, double noise, double travel_heights = 0.02) {
    double shown = 0;
    std::array<double, 16> residuals{};
    for (int look = 0; look < looks; ++look) {
      for (double& residual : residuals) residual = (relief + noise * normal(random)) / 4;
      memory.add(misfit.add(residuals, 1, travel_heights));
      shown += memory.variance() > 0 ? 1 : 0;
    }
    return shown / looks;
  }
  double relief() const { return std::sqrt(memory.variance()); }

  LastingMisfit misfit{16, 0.1};
  ReliefMemory memory{{.near = {0.2, 0.5}, .far = {5, 0.25}}};
  std::mt19937 random{1};
  std::normal_distribution<double> normal;
};

TEST(ReliefMemory, NoiseOfAnySizeIsNoRelief) {
  for (const double noise : {1e-3, 1.0, 100.0}) EXPECT_LT(Watcher().watch(5000, 0, noise), 0.01);
}

TEST(ReliefMemory, FindsReliefUnderTheNoise) {
  Watcher watcher;
  watcher.watch(1000, 0.05, 0.1);
  EXPECT_NEAR(watcher.relief(), 0.05, 0.01);
}

TEST(ReliefMemory, FadesWithTravelAndNotWithTime) {
  Watcher watcher;
  watcher.watch(500, 0.1, 0.01);
  watcher.watch(5000, 0, 0.01, 0);
  EXPECT_NEAR(watcher.relief(), 0.1, 0.01);
  watcher.watch(250, 0, 0.01);  // Five heights, the far memory's span.
  EXPECT_NEAR(watcher.relief(), 0.1 * std::exp(-0.5), 0.01);
}

TEST(ReliefMemory, AFaultIsNoHarderToForgetThanRoughGround) {
  Watcher watcher;
  watcher.memory.add({.power = 1e8, .signal = 1e8, .travel_heights = 100, .speed_radps = 5000});
  watcher.watch(100, 1000, 0.01);
  EXPECT_NEAR(watcher.relief(), 0.5, 1e-9);
  watcher.watch(1, kNan, 0.01);
  watcher.watch(2000, 0, 0.01);
  EXPECT_LT(watcher.relief(), 0.02);
}

}  // namespace
}  // namespace lobula::aiding
