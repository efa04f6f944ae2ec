// Seen by a pinhole that looks straight down, any plane in any motion moves as
//
//     u = a0 + a2 x + a3 y + a6 x x + a7 x y
//     v = a1 + a4 x + a5 y + a6 x y + a7 y y
//
// so (a0, a1) is the flow at the centre, whatever the slope, the climb and the yaw rate. The mean over the
// view is not: across 45 degrees it overstates a pitch rate by 6 %.

#include "lobula/hw/autopilot/nadir_flow.hpp"

#include <Eigen/Cholesky>
#include <algorithm>
#include <array>

#include "lobula/estimators/aiding/flow_rays.hpp"
#include "lobula/estimators/aiding/port_filter.hpp"
#include "lobula/estimators/core/error.hpp"

namespace lobula::autopilot {
namespace {

constexpr double kConeRad = radians(60);
constexpr std::size_t kMostRays = 256;
constexpr double kMostLeverage = 4;  ///< The fit may have twice the noise of one ray.
constexpr std::size_t kLeastRaysToOutvote = 12;

using Terms = Eigen::Matrix<double, 8, 1>;
using TermMatrix = Eigen::Matrix<double, 8, 8>;

struct NadirRay {
  std::size_t index;
  double cosine;  ///< Of its angle from straight down.
  Eigen::Matrix<double, 2, 8> basis;
  Matrix2d plane_from_native;
};

NadirRay nadir_ray(const RayTable& rays, std::size_t index) {
  const RayTable::Ray ray = rays.ray(index);
  const Vector3d bearing = frd_from_flu(ray.bearing);
  const double x = bearing.x() / bearing.z();
  const double y = bearing.y() / bearing.z();
  const auto in_plane = [&](const Vector3d& tangent) {
    const Vector3d change = frd_from_flu(tangent) / bearing.z();
    return Vector2d(change.x() - x * change.z(), change.y() - y * change.z());
  };
  NadirRay result{index, bearing.z(), {}, {}};
  result.basis << 1, 0, x, y, 0, 0, x * x, x * y, 0, 1, 0, 0, x, y, x * y, y * y;
  Matrix2d plane_from_sphere;
  plane_from_sphere << in_plane(ray.azimuth_axis), in_plane(ray.polar_axis);
  result.plane_from_native = plane_from_sphere * ray.sphere_from_native;
  return result;
}

struct Vote {
  const NadirRay* ray;
  Vector2d flow_radps;  ///< In the plane.
  double quality;
  double trust = 1;

  /// In units in which every ray has the sensor's nominal noise.
  double scaled(const Vector2d& flow) const { return flow.norm() * quality * ray->cosine; }
};

struct PlaneFit {
  Terms terms;
  double leverage;  ///< The variance at the centre, over that of a ray of mean weight.
};

PlaneFit fit_plane(const std::vector<Vote>& votes) {
  TermMatrix information = TermMatrix::Zero();
  Terms pull = Terms::Zero();
  for (const Vote& vote : votes) {
    const double weight = vote.trust * square(vote.quality * vote.ray->cosine);
    information.noalias() += weight * vote.ray->basis.transpose().lazyProduct(vote.ray->basis);
    pull.noalias() += weight * vote.ray->basis.transpose() * vote.flow_radps;
  }
  const double total = information(0, 0);
  information.diagonal().tail<6>().array() += 1e-13 * total;  // For rays that all lie on one line.
  const Eigen::LDLT<TermMatrix> solver(information);
  const auto solve = [&](const Terms& right) -> Terms { return solver.solve(right); };
  const double variance = std::max(solve(Terms::Unit(0))[0], solve(Terms::Unit(1))[1]);
  return {solve(pull), variance * total / static_cast<double>(votes.size())};
}

class NadirFlow final : public Estimator {
 public:
  NadirFlow(const Rig& rig, std::size_t index) : model_(*rig.sensors[index].as<FlowSensor>()) {
    ports_.sensors = {index};
    ports_.channels = {{"flow_radps", "rad/s", 2}, {"interval_s", "s"}, {"quality", "1"}};
    port_filter_ = {rig, ports_};
    choose_rays(rig.sensors[index].name);
    saturation_ = aiding::native_flow_limit(model_);
    scratch_.reserve(rays_.size());
  }

  const EstimatorPorts& ports() const override { return ports_; }

  const Estimate* step(std::span<const Sample> samples) override {
    const auto newest = std::find_if(samples.rbegin(), samples.rend(),
                                     [&](const Sample& sample) { return port_filter_.accepts(sample); });
    if (newest == samples.rend()) return nullptr;
    const auto* sample = newest->as<FlowSample>();
    votes_.clear();
    for (const NadirRay& ray : rays_) {
      const Vector2d native(sample->field->x[ray.index], sample->field->y[ray.index]);
      const double quality = sample->field->quality[ray.index];
      if (quality > 0 && (native.array().abs() < saturation_.array()).all())
        votes_.push_back({&ray, ray.plane_from_native * native, quality});
    }
    Vector2d flow_radps = Vector2d::Zero();
    const double quality = votes_.empty() ? 0 : measure(flow_radps);
    channels_ = {flow_radps.y(), -flow_radps.x(), sample->interval_s, quality};
    estimate_.time_s = newest->time_s;
    estimate_.channels = channels_;
    return &estimate_;
  }

 private:
  void choose_rays(const std::string& name) {
    const RayTable& table = *model_.rays;
    std::vector<std::size_t> downward;
    std::size_t steepest = 0;
    for (std::size_t index = 0; index < table.count; ++index) {
      if (-table.bearing[2][index] > std::cos(kConeRad)) downward.push_back(index);
      if (table.bearing[2][index] < table.bearing[2][steepest]) steepest = index;
    }
    for (const std::size_t at : aiding::spread_indices(downward.size(), kMostRays))
      rays_.push_back(nadir_ray(table, downward[at]));
    for (const NadirRay& ray : rays_) votes_.push_back({&ray, Vector2d::Zero(), 1});
    if (rays_.size() > 1 && fit_plane(votes_).leverage <= kMostLeverage) return;
    if (-table.bearing[2][steepest] < std::cos(kMostTiltRad) - 1e-6) {
      throw ParameterError("flow", "the sensor '" + name +
                                       "' does not show the flow straight down: it needs a ray within 5 "
                                       "degrees of that, or enough rays around it");
    }
    rays_ = {nadir_ray(table, steepest)};
  }

  template <class Value>
  double median_of(const Value& value) {
    scratch_.clear();
    for (const Vote& vote : votes_) scratch_.push_back(value(vote));
    const auto middle = scratch_.begin() + static_cast<std::ptrdiff_t>(scratch_.size() / 2);
    std::nth_element(scratch_.begin(), middle, scratch_.end());
    return *middle;
  }

  /// Tukey's weights about `terms`. Returns the median residual.
  double reweigh(const Terms& terms) {
    const auto residual = [&](const Vote& vote) {
      return vote.scaled(vote.flow_radps - vote.ray->basis * terms);
    };
    const double scatter_radps = median_of(residual);
    const double band_radps = 4 * std::max({scatter_radps, model_.sigma_radps, 1e-5});
    for (Vote& vote : votes_) vote.trust = square(std::max(0.0, 1 - square(residual(vote) / band_radps)));
    return scatter_radps;
  }

  /// Returns the quality: the mean over the rays, where one that is missing or outvoted counts as zero.
  double measure(Vector2d& flow_radps) {
    if (rays_.size() == 1) {
      flow_radps = votes_[0].flow_radps;
      return votes_[0].quality;
    }
    PlaneFit fit{Terms::Zero(), 0};
    if (votes_.size() >= kLeastRaysToOutvote) {
      fit.terms[0] = median_of([](const Vote& vote) { return vote.flow_radps.x(); });
      fit.terms[1] = median_of([](const Vote& vote) { return vote.flow_radps.y(); });
      double scatter_radps = 0;
      for (int pass = 0; pass < 5; ++pass) {
        scatter_radps = reweigh(fit.terms);
        fit = fit_plane(votes_);
      }
      // Relief and proportional noise scatter the rays by a share of their flow; random vectors, by more.
      const double typical_radps =
          median_of([&](const Vote& vote) { return vote.scaled(vote.ray->basis * fit.terms); });
      if (scatter_radps > 10 * model_.sigma_radps + (0.5 + model_.proportional_sigma) * typical_radps + 1e-4)
        return 0;
    } else if (2 * votes_.size() > rays_.size()) {
      fit = fit_plane(votes_);
    } else {
      return 0;
    }
    if (!(fit.leverage <= kMostLeverage)) return 0;
    flow_radps = fit.terms.head<2>();
    double sum = 0;
    for (const Vote& vote : votes_) sum += vote.trust > 0 ? vote.quality : 0;
    return sum / static_cast<double>(rays_.size());
  }

  FlowSensor model_;
  EstimatorPorts ports_;
  aiding::PortFilter port_filter_;
  Vector2d saturation_;
  std::vector<NadirRay> rays_;
  std::vector<Vote> votes_;
  std::vector<double> scratch_;
  std::array<double, 4> channels_{};
  Estimate estimate_;
};

}  // namespace

std::unique_ptr<Estimator> NadirFlowOptions::make(const EstimatorContext& context) const {
  const std::size_t index = context.allowed<FlowSensor>().at(0);
  return std::make_unique<NadirFlow>(context.rig, index);
}

FlowReading nadir_reading(const Estimate& estimate) {
  const std::span<const double> values = estimate.channels;
  return {estimate.time_s, values[2], {values[0], values[1]}, values[3]};
}

}  // namespace lobula::autopilot
