#pragma once

// Wide-field integration: a frame becomes a few weighted sums, which are linear in the motion.

#include "lobula/estimators/wide_field/harmonic_basis.hpp"
#include "lobula/estimators/wide_field/relief_watch.hpp"

namespace lobula::wide_field {

/// One camera's sums y, and the rows of the matrix C in y = C (scaled velocity, rate).
class CameraIntegral {
 public:
  /// `camera` must outlive this.
  CameraIntegral(const Camera& camera, int degree, RayWeights weights);

  /// Whether the frame has a usable ray. What follows describes the last frame that had.
  bool integrate(const Frame& frame, const Vector3d& up);

  int functions() const { return basis_.functions(); }
  const FlowSums& sums() const { return sums_; }
  /// Component 0 is azimuth and 1 polar.
  const Motion& row(int component, int function) const { return rows_[component][function]; }
  /// C' C.
  const MotionMatrix& information() const { return information_; }
  /// About the variance of one sum, good enough to weigh cameras by, given the mean flow of them all.
  double rough_variance(double pooled_flow_radps) const;
  /// Of either component's sums, under the nominal noise on the flow of this motion.
  const ProjectionCovariance& covariance_at(const Motion& motion);

 private:
  /// A few rays that stand for all of them where only the noise is wanted.
  struct Probe {
    RayTable rays;
    HarmonicBasis basis;
  };

  void set_rows(const TangentSums& tangents);
  TangentSums tangents_below_horizon() const;

  const Camera* camera_;
  HarmonicBasis basis_;
  std::optional<Probe> probe_;
  std::array<TangentSums, 3> tangents_by_up_axis_;
  Vector3d axis_;         ///< Of a cone around all rays.
  double least_dip_ = 0;  ///< The cone is below the horizon if -up . axis exceeds this.

  FlowArrays flow_;
  double variance_factor_ = 1;
  Vector3d up_ = Vector3d::Constant(kNan);
  bool complete_ = false;  ///< Every ray has full weight.
  FlowSums sums_;
  std::array<std::array<Motion, kMaxFunctions>, 2> rows_;
  MotionMatrix information_ = MotionMatrix::Zero();
  ProjectionCovariance covariance_{};
};

/// A camera's part in a fit.
struct IntegralTerm {
  std::size_t camera;
  CameraIntegral* integral;
  MotionMatrix camera_from_unknowns;
};

struct MotionFit {
  Motion motion;
  MotionMatrix covariance;
  double inflation = 1;  ///< Already in the covariance.
  /// What lasting relief adds to the covariance.
  MotionMatrix relief_covariance = MotionMatrix::Zero();
};

/// Least squares on the sums, each camera weighed by its noise. Nothing if they do not determine the motion.
/// `relief` may be null.
std::optional<MotionFit> fit_integrals(std::span<const IntegralTerm> terms, ReliefWatch* relief);

void declare_degree(Parameters& parameters, int& degree);

}  // namespace lobula::wide_field
