#include "lobula/estimators/wide_field/statistics.hpp"

#include <random>

#include "support/checks.hpp"

namespace lobula::wide_field {
namespace {

/// J' J for a random J with this many rows, whose columns differ in size by up to twelve decades.
SmallMatrix random_information(int size, int measurements, std::mt19937& random) {
  std::normal_distribution<double> normal;
  std::uniform_real_distribution<double> decades(-6, 6);
  Eigen::MatrixXd jacobian(measurements, size);
  for (auto column : jacobian.colwise()) {
    const double unit = std::pow(10, decades(random));
    for (double& entry : column) entry = unit * normal(random);
  }
  return jacobian.transpose().lazyProduct(jacobian);
}

TEST(InvertInformation, UndoesTheMatrixWhateverTheUnits) {
  std::mt19937 random(1);
  for (int trial = 0; trial < 200; ++trial) {
    const int size = 1 + trial % kMaxUnknowns;
    const SmallMatrix information = random_information(size, size + 2, random);
    const std::optional<SmallMatrix> inverse = invert_information(information, 1e-6);
    ASSERT_TRUE(inverse);
    for (int row = 0; row < size; ++row) {
      for (int column = 0; column < size; ++column) {
        const double unit = std::sqrt(information(row, row) / information(column, column));
        EXPECT_NEAR(information.row(row).dot(inverse->col(column)) / unit, row == column ? 1 : 0, 1e-11);
      }
    }
  }
}

TEST(InvertInformation, RefusesFewerMeasurementsThanUnknowns) {
  std::mt19937 random(1);
  for (int trial = 0; trial < 200; ++trial) {
    const int size = 2 + trial % (kMaxUnknowns - 1);
    EXPECT_FALSE(invert_information(random_information(size, size - 1, random), 1e-10)) << trial;
  }
}

TEST(InvertInformation, JudgesThePivotOnAUnitDiagonal) {
  // With a correlation r, the second pivot is 1 - r^2: here 0.0199.
  const Matrix2d information{{1e8, 0.99 * 10}, {0.99 * 10, 1e-6}};
  EXPECT_TRUE(invert_information(information, 0.0198));
  EXPECT_FALSE(invert_information(information, 0.0200));
  for (const double entry : {0.0, -1.0, kNan, kInfinity}) {
    EXPECT_FALSE(invert_information(Matrix2d{{1, 0}, {0, entry}}, 1e-6)) << entry;
  }
}

}  // namespace
}  // namespace lobula::wide_field
