#include "lobula/estimators/inertial/flow_model.hpp"

#include <algorithm>
#include <cmath>

#include "lobula/estimators/aiding/flow_rays.hpp"
#include "lobula/estimators/inertial/flow_view.hpp"

namespace lobula::inertial {
namespace {

constexpr double kIndependentParts = 4;  // Of one field, as far as the tolerances go.
constexpr double kStraySigmas = 3;
// What a slightly wrong scale or mount can do to a sensor that is in order.
constexpr double kHarmlessFraction = 0.15;
constexpr double kHarmlessRadps = 0.02;

/// One ray's flow without the turn, in the direction in which travel moves it and across.
struct RayFlow {
  Vector3d bearing;
  Vector3d along_axis;
  Vector3d across_axis;
  Vector2d along;  ///< In azimuth and polar angle.
  Vector2d turning_radps;
  double along_radps;
  double across_radps;
  double speed_mps;  ///< Across the ray.

  RayFlow(const RayTable::Ray& ray, const Vector2d& native, const FlowView& view)
      : bearing(ray.bearing),
        turning_radps(view.rate_radps.dot(ray.polar_axis), -view.rate_radps.dot(ray.azimuth_axis)) {
    const Vector2d derotated = ray.sphere_from_native * native - turning_radps;
    const Vector2d travel(-view.velocity_mps.dot(ray.azimuth_axis), -view.velocity_mps.dot(ray.polar_axis));
    speed_mps = travel.norm();
    along = speed_mps > 1e-12 ? Vector2d(travel * (1 / speed_mps)) : Vector2d::UnitX();
    along_axis = along.x() * ray.azimuth_axis + along.y() * ray.polar_axis;
    across_axis = along.x() * ray.polar_axis - along.y() * ray.azimuth_axis;
    along_radps = derotated.dot(along);
    across_radps = along.x() * derotated.y() - along.y() * derotated.x();
  }
};

/// The patches that a ray belongs to.
struct Membership {
  int count = 0;
  std::array<int, kMaxPatches> patch;
  std::array<float, kMaxPatches> weight;
  int main = -1;
};

class PatchFinder {
 public:
  explicit PatchFinder(const Patches& patches)
      : count_(patches.count), least_cosine_(static_cast<float>(std::cos(patches.radius_rad))) {
    bearings_.setZero();
    for (int index = 0; index < count_; ++index) {
      const Patch& patch = patches.patch[index];
      if (patch.slot >= 0 || !windowed()) bearings_.row(index) = patch.bearing.cast<float>();
    }
  }

  void find(const Vector3d& bearing, Membership& found) const {
    found.count = 1;
    found.weight[0] = 1;
    found.main = found.patch[0] = 0;
    if (count_ == 1) return;
    const Eigen::Matrix<float, kMaxPatches, 1> cosines = bearings_.lazyProduct(bearing.cast<float>().eval());
    if (!windowed()) {
      cosines.head(count_).maxCoeff(&found.main);
      found.patch[0] = found.main;
      return;
    }
    found.count = 0;
    found.main = -1;
    float most = 0;
    for (int index = 0; index < count_; ++index) {
      if (cosines[index] <= least_cosine_) continue;
      const float inward = (cosines[index] - least_cosine_) / (1 - least_cosine_);
      found.patch[found.count] = index;
      found.weight[found.count++] = inward * inward;
      if (inward > most) found.main = index;
      most = std::max(most, inward);
    }
  }

 private:
  bool windowed() const { return least_cosine_ < 1; }

  int count_;
  float least_cosine_;
  Eigen::Matrix<float, kMaxPatches, 3> bearings_;
};

/// Weighted sums over a patch's rays, of their flow along the direction of travel.
struct PatchSum {
  double weight = 0;
  double noise = 0;  ///< With squared weights.
  double squared_weight = 0;
  double predicted = 0;
  double residual = 0;
  double squared_predicted = 0;
  double squared_excess = 0;  ///< Along less across: noise is alike in both, and relief shows only along.
  FlowView::ByMotion by_motion = FlowView::ByMotion::Zero();
  Vector3d reach = Vector3d::Zero();

  void add(const RayFlow& ray, double nearness_per_m, double ray_weight, double variance) {
    const double flow_radps = nearness_per_m * ray.speed_mps;
    const double miss_radps = ray.along_radps - flow_radps;
    weight += ray_weight;
    squared_weight += square(ray_weight);
    noise += square(ray_weight) * variance;
    predicted += ray_weight * flow_radps;
    residual += ray_weight * miss_radps;
    squared_predicted += ray_weight * square(flow_radps);
    squared_excess += ray_weight * (square(miss_radps) - square(ray.across_radps));
    by_motion.head<3>() -= ray_weight * nearness_per_m * ray.along_axis;
    by_motion.tail<3>() += ray_weight * ray.along_axis.cross(ray.bearing);
    reach += ray_weight * ray.speed_mps * ray.bearing;
  }
};

/// Sums one sample, ray by ray.
class FlowSum {
 public:
  FlowSum(const FlowSensor& sensor, const FlowView& view, const Patches& patches,
          const FlowTolerance& tolerance, double rate_variance)
      : sensor_(sensor),
        view_(view),
        patches_(patches),
        tolerance_(tolerance),
        finder_(patches),
        is_field_(sensor.rays->count > 1),
        sharing_(std::max(1.0, static_cast<double>(sensor.rays->count) / kIndependentParts)),
        turn_variance_(rate_variance + tolerance.gyro_bias_variance),
        least_cosine_(kLeastGroundCosine * view.up.norm()) {
    for (int index = 0; index < patches.count; ++index) {
      sums_[index].emplace();
      per_drop_[index] = 1 / std::max(view.height_m - patches.patch[index].relief_m, 0.1 * view.height_m);
    }
  }

  /// Returns what the ray says of its own depth, if it is `sighted` and says enough.
  std::optional<ground::ElevationMap::Sighting> add(const RayFlow& ray, double quality, bool sighted,
                                                    FlowMeasurement& result) {
    const double cosine = -view_.up.dot(ray.bearing);
    if (cosine <= least_cosine_) {
      add_skyward(ray, quality, result);
      return std::nullopt;
    }
    Membership member;
    finder_.find(ray.bearing, member);
    const bool patched = member.main >= 0 && patches_.patch[member.main].slot >= 0;
    const double per_drop = patched ? per_drop_[member.main] : 1 / view_.height_m;
    const double nearness_per_m = cosine * per_drop;
    const double flow_radps = nearness_per_m * ray.speed_mps;
    const double miss_radps = ray.along_radps - flow_radps;
    const double noise = noise_variance(ray, flow_radps, quality);
    const double unsure = turn_variance_ + square(std::min(cosine, 1.0)) * tolerance_.travel_variance;
    // The variance that the ray's own depth adds.
    const double relief =
        square(flow_radps) * ((is_field_ ? square(tolerance_.roughness) : 0) +
                              (patched ? patches_.patch[member.main].relief_variance * square(per_drop) : 0));
    const double harmless = noise + square(kHarmlessFraction * flow_radps) + square(kHarmlessRadps);
    const double trust =
        trust_in(ray.across_radps, noise + unsure, square(miss_radps) / (harmless + unsure + 4 * relief));

    // Across, the ray's depth matters only for its weight. Its own flow along tells that, with other noise.
    const double own_share = is_field_ ? relief / (relief + noise + unsure + 1e-30) : 0;
    const double likely_per_m =
        std::max(nearness_per_m + own_share * miss_radps / (ray.speed_mps + 1e-12), nearness_per_m / 5);
    const double variance = variance_of(noise, flow_radps);
    add_across(ray, likely_per_m, trust / variance);
    for (int index = 0; index < member.count; ++index) {
      const int patch = member.patch[index];
      sums_[patch]->add(ray, cosine * per_drop_[patch], member.weight[index] * trust / variance, variance);
    }

    const Vector2d residual_radps =
        miss_radps * ray.along + ray.across_radps * Vector2d(-ray.along.y(), ray.along.x());
    note_misfit(residual_radps,
                (square(miss_radps) / (harmless + relief) + square(ray.across_radps) / harmless) / 2, result);
    // A prediction that is mostly error would pass for a gain of zero.
    const Vector2d predicted_radps = ray.turning_radps + flow_radps * ray.along;
    if (predicted_radps.squaredNorm() > square(kStraySigmas) * unsure) {
      const double weight = trust / (harmless + unsure);
      result.gain_score += weight * predicted_radps.dot(residual_radps);
      result.gain_information += weight * predicted_radps.squaredNorm();
    }
    if (!sighted || trust < 1 || square(flow_radps) < square(kStraySigmas) * unsure) return std::nullopt;
    return ground::ElevationMap::Sighting{
        view_.world_from_body * view_.lever_m, view_.world_from_body * ray.bearing,
        ray.along_radps / ray.speed_mps, noise * tolerance_.noise_factor / square(ray.speed_mps),
        1 / nearness_per_m};
  }

  void finish(FlowMeasurement& result) {
    Measurement& measurement = result.measurement;
    across_.factor([&](const FlowView::ByMotion& row, double residual) {
      measurement.add_row(view_.by_motion(row), residual, 1);
    });
    result.across_rows = measurement.count;
    for (int index = 0; index < patches_.count; ++index) {
      if (patches_.patch[index].slot >= 0 && sums_[index]->weight > 0) add_patch_row(index, result);
    }
    if (used_ == 0) return;
    result.mean_residual_radps /= used_;
    result.misfit /= used_;
    result.gain_score /= used_;
    result.gain_information /= used_;
  }

 private:
  double noise_variance(const RayFlow& ray, double flow_radps, double quality) const {
    return (square(sensor_.sigma_radps) +
            square(sensor_.proportional_sigma) * (ray.turning_radps + flow_radps * ray.along).squaredNorm()) /
           square(quality);
  }

  double variance_of(double noise, double flow_radps) const {
    return tolerance_.noise_factor *
           (noise + sharing_ * (square(tolerance_.floor_radps) + square(tolerance_.fraction * flow_radps)));
  }

  /// Beyond a few sigmas a ray of a field loses its pull.
  double trust_in(double across_radps, double across_variance, double squared_sigmas_along) const {
    if (!is_field_) return 1;
    const double stray =
        (square(across_radps) / (across_variance + square(kHarmlessRadps)) + squared_sigmas_along) /
        square(kStraySigmas);
    return stray <= 1 ? 1 : 1 / square(stray);
  }

  void add_across(const RayFlow& ray, double nearness_per_m, double weight) {
    FlowView::ByMotion gradient;
    gradient << -nearness_per_m * ray.across_axis, ray.across_axis.cross(ray.bearing);
    across_.add(gradient, ray.across_radps, weight);
  }

  /// Such a ray may see a wall, a ceiling or nothing. Its own flow tells its distance, but only if that flow
  /// and the direction of travel stand out.
  void add_skyward(const RayFlow& ray, double quality, FlowMeasurement& result) {
    const double least_travel = kStraySigmas * std::sqrt(tolerance_.travel_variance) + tolerance_.floor_radps;
    if (ray.speed_mps <= least_travel * view_.height_m) return;
    const double least_radps =
        kStraySigmas * std::sqrt(noise_variance(ray, 0, quality) + tolerance_.gyro_bias_variance);
    const double flow_radps = ray.along_radps > least_radps ? ray.along_radps : 0;
    const double nearness_per_m = flow_radps / ray.speed_mps;
    const double noise = noise_variance(ray, flow_radps, quality);
    const double unsure =
        turn_variance_ + square(std::min(nearness_per_m * view_.height_m, 1.0)) * tolerance_.travel_variance;
    add_across(ray, nearness_per_m,
               trust_in(ray.across_radps, noise + unsure, 0) / variance_of(noise, flow_radps));
    const double harmless = noise + square(kHarmlessFraction * flow_radps) + square(kHarmlessRadps);
    note_misfit(ray.across_radps * Vector2d(-ray.along.y(), ray.along.x()),
                square(ray.across_radps) / harmless, result);
  }

  void note_misfit(const Vector2d& residual_radps, double misfit, FlowMeasurement& result) {
    ++used_;
    result.mean_residual_radps += residual_radps;
    result.misfit += is_field_ ? std::min(misfit, square(kStraySigmas)) : misfit;
  }

  void add_patch_row(int index, FlowMeasurement& result) const {
    const Patch& patch = patches_.patch[index];
    const PatchSum& sum = *sums_[index];
    const double per_weight = 1 / sum.weight;
    const double flow_radps = sum.predicted * per_weight;
    const double residual_radps = sum.residual * per_weight;
    Gradient gradient = view_.by_motion(sum.by_motion * per_weight);
    gradient.add(patch.slot,
                 view_.add_by_datum(gradient, flow_radps, sum.reach * per_weight, 1 / per_drop_[index]));

    // Over uneven ground, rays that are few or lie to one side do not give the patch's mean.
    // Those errors last for several samples, hence the large factors.
    const double per_ray = sum.squared_weight * square(per_weight);
    double unfairness = 4 * per_ray;
    if (patches_.radius_rad > 0) {
      unfairness += 64 * (sum.reach.normalized() - patch.bearing).squaredNorm() / square(patches_.radius_rad);
    }
    const double variance =
        sum.noise * square(per_weight) + unfairness * patch.unevenness * square(flow_radps);
    result.seen[result.patch_rows()] = {
        index, flow_radps,
        (sum.squared_excess - sum.residual * residual_radps) / (sum.squared_predicted + 1e-30)};
    result.measurement.add_row(gradient, residual_radps, variance, is_field_ ? kStepSigmas : kInfinity);
  }

  const FlowSensor& sensor_;
  const FlowView& view_;
  const Patches& patches_;
  const FlowTolerance& tolerance_;
  PatchFinder finder_;
  bool is_field_;
  double sharing_;
  double turn_variance_;
  double least_cosine_;
  RowSum<6> across_;
  std::array<std::optional<PatchSum>, kMaxPatches> sums_;
  std::array<double, kMaxPatches> per_drop_;
  int used_ = 0;
};

}  // namespace

FlowMeasurement measure_flow(const FlowSensor& sensor, const Vector3d& lever_m, const FlowField& field,
                             const Moment& moment, const Patches& patches, const FlowTolerance& tolerance,
                             std::vector<ground::ElevationMap::Sighting>& sightings) {
  const FlowView view(moment, lever_m);
  FlowMeasurement result;
  result.measurement.rate_variance = moment.rate_variance;
  FlowSum sum(sensor, view, patches, tolerance, moment.rate_variance);
  const Vector2d limit = aiding::native_flow_limit(sensor);
  const std::size_t count = sensor.rays->count;
  sightings.clear();
  std::size_t due = 0;
  for (std::size_t index = 0; index < count; ++index) {
    due += sightings.capacity();
    const bool sighted = due >= count;
    if (sighted) due -= count;
    const Vector2d native(field.x[index], field.y[index]);
    if (!(field.quality[index] > 0 && std::abs(native.x()) < limit.x() && std::abs(native.y()) < limit.y()))
      continue;
    result.has_reading = true;
    const auto sighting =
        sum.add({sensor.rays->ray(index), native, view}, field.quality[index], sighted, result);
    if (sighting) sightings.push_back(*sighting);
  }
  sum.finish(result);
  return result;
}

}  // namespace lobula::inertial
