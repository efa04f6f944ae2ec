#include "lobula/estimators/inertial/excitation.hpp"

#include <algorithm>
#include <cmath>

#include "lobula/estimators/core/units.hpp"

namespace lobula::inertial {
namespace {

constexpr double kSmoothingS = 0.25;
constexpr double kPowerMemoryS = 1.5;
// Noise alone gives a power of 1, and seldom over 4.
constexpr double kNoisePower = 8;
constexpr double kSignalPower = 16;

}  // namespace

void Excitation::shift(const Vector3d& change_mps2) {
  smooth_mps2_ += change_mps2;
  last_second_mps2_ += change_mps2;
}

void Excitation::update(const Vector3d& acceleration_mps2, double duration_s,
                        const AccelerationError& error) {
  // Plain means until their memory is full, so that the start leaves no transient.
  const auto gain_for = [&](double memory_s) {
    return duration_s / (std::min(memory_s, age_s_) + duration_s);
  };
  const double gain = gain_for(kSmoothingS);
  smooth_mps2_ += gain * (acceleration_mps2 - smooth_mps2_);
  last_second_mps2_ += gain_for(1) * (acceleration_mps2 - last_second_mps2_);
  age_s_ += duration_s;

  const double noise = error.white * gain / (2 - gain);
  const Eigen::Array3d by_size = smooth_mps2_.array().square() / (noise + error.offset.array());
  const Eigen::Array3d by_change =
      (smooth_mps2_ - last_second_mps2_).array().square() / (noise + error.drift.array());
  quiet_ = by_size.maxCoeff() < kNoisePower;
  power_ += duration_s / (kPowerMemoryS + duration_s) * (by_size.max(by_change).matrix() - power_);
  doubt_ = ((kSignalPower - power_.array()) / (kSignalPower - kNoisePower)).max(0).min(1);
}

Vector3d Excitation::doubted_diffusion() const {
  return 2 * kSmoothingS * doubt_.cwiseProduct(smooth_mps2_).cwiseAbs2();
}

}  // namespace lobula::inertial
