#include "lobula/estimators/aiding/flow_rays.hpp"
#include "lobula/estimators/wide_field/bound.hpp"
#include "lobula/estimators/wide_field/harmonic_basis.hpp"
#include "lobula/estimators/wide_field/instant_estimator.hpp"
#include "lobula/estimators/wide_field/rejected_relief.hpp"

namespace lobula {
namespace wide_field {
namespace {

constexpr int kMostPasses = 16;
constexpr int kMostSteps = 8;
/// A step is too small to matter once its squared length, in standard deviations, is under this.
constexpr double kSettled = 0.1;
constexpr std::size_t kScaleRays = 64;
constexpr std::size_t kLeastScaleRays = 16;

/// The variance of the residuals as a multiple of the nominal one, from their median. Reorders `errors`.
double robust_scale(std::span<double> errors) {
  if (errors.empty()) return 1;
  const auto middle = errors.begin() + static_cast<std::ptrdiff_t>(errors.size() / 2);
  std::nth_element(errors.begin(), middle, errors.end());
  return std::max(1.0, *middle / (2 * std::numbers::ln2));  // The median of chi-square with two degrees.
}

/// One camera's part in the fit.
struct FitTerm {
  explicit FitTerm(const Camera& source) : camera(&source), basis(*source.model.rays, 2, RayWeights::equal) {
    for (const std::size_t index : aiding::spread_indices(source.rays.count, kScaleRays)) {
      scale_rays.emplace_back(index, source.model.rays->ray(index));
    }
  }

  /// Appends the squared residuals over their variance, for a few rays on the ground. Those in the sky fit
  /// any plane, and would make relief look like outliers. Those beyond `outlier_sigmas` are noted in
  /// `rejected`.
  void sample_errors(const Vector3d& up, double outlier_sigmas, std::vector<double>& errors) const {
    for (std::size_t at = 0; at < scale_rays.size(); ++at) {
      const auto& [index, ray] = scale_rays[at];
      rejected[at].relief = 0;
      const double nearness = -up.dot(ray.bearing);
      const Vector2d native(flow.x[index], flow.y[index]);
      if (nearness <= 0 || !(flow.quality[index] > 0) || !native.allFinite()) continue;
      const Vector3d velocity = nearness * summed_at.head<3>();
      const Vector3d rate_radps = summed_at.segment<3>(3);
      const Vector2d predicted(rate_radps.dot(ray.polar_axis) - velocity.dot(ray.azimuth_axis),
                               -rate_radps.dot(ray.azimuth_axis) - velocity.dot(ray.polar_axis));
      const double variance =
          settings.model.fixed_variance + settings.model.proportional_variance * predicted.squaredNorm();
      const Vector2d residual = ray.sphere_from_native * native - predicted;
      const double precision = square(flow.quality[index]) / variance;
      errors.push_back(precision * residual.squaredNorm());
      if (errors.back() < square(outlier_sigmas)) continue;
      const Vector2d travel(-velocity.dot(ray.azimuth_axis), -velocity.dot(ray.polar_axis));
      rejected[at].note(std::sqrt(precision) * residual, std::sqrt(precision) * travel);
    }
  }

  const Camera* camera;
  HarmonicBasis basis;
  std::vector<std::pair<std::size_t, RayTable::Ray>> scale_rays;
  std::span<RejectedRay> rejected;  ///< By scale ray.

  Frame frame;
  FlowArrays flow;
  FitSettings settings;
  PlaneModel::CameraValues summed_at;
  double scale = 1;
  FitSums sums;
};

/// Iteratively reweighted least squares. With its weights held, each camera's cost is quadratic in its own
/// unknowns, so one pass over the rays serves several Gauss-Newton steps.
class JointAltitude final : public InstantEstimator {
 public:
  JointAltitude(const JointAltitudeOptions& options, const EstimatorContext& context)
      : InstantEstimator(context,
                         {.attitude = options.attitude,
                          .max_height_sigma_fraction = options.max_height_sigma_fraction,
                          .channels = options.estimate_slope ? std::vector<Channel>{{"ground_slope", "1", 2}}
                                                             : std::vector<Channel>{}}),
        unknowns_(options.estimate_slope ? Unknowns::slope : Unknowns::height),
        outlier_sigmas_(options.outlier_sigmas),
        terms_(cameras().begin(), cameras().end()) {
    active_.reserve(terms_.size());
    frames_.resize(terms_.size());
    errors_.reserve(terms_.size() * kScaleRays);
    for (const FitTerm& term : terms_) rejected_.resize(rejected_.size() + term.scale_rays.size());
    std::span<RejectedRay> rest = rejected_;
    for (FitTerm& term : terms_) {
      term.rejected = rest.first(term.scale_rays.size());
      rest = rest.subspan(term.scale_rays.size());
    }
  }

 private:
  struct Fit {
    PlaneModel::Square information;
    PlaneModel::Square covariance;
    Unknowns solved = Unknowns::motion;
    double first_step = 0;  ///< Its squared length in nominal standard deviations.
  };

  Solution solve(const Instant& instant, std::span<double> channels) override {
    PlaneModel model(cameras(), instant.world_from_body);
    sum_evenly(instant, model);
    if (active_.empty()) return Solution::without_flow();
    std::optional<Fit> fit = descend(model, Unknowns::height, 1);
    for (int pass = 0; fit && pass < kMostPasses; ++pass) {
      const double scale = sum_robustly(model);
      fit = descend(model, unknowns_, scale);
      if (fit && fit->first_step < kSettled * scale) break;
    }
    if (!fit) return Solution::undetermined();

    const double noise = noise_inflation(fit->solved);
    const double inflation = noise * relief_inflation(fit->solved);
    const Motion motion = model.values().head<6>();
    const PlaneModel::Square at_this_height =
        covariance_of(fit->information, Unknowns::motion).value_or(fit->covariance);
    std::string_view hidden = why_height_is_hidden(cameras(), frames_, model.reference_m(), model.up(),
                                                   motion, noise * at_this_height.topLeftCorner<6, 6>());
    if (hidden.empty() && fit->solved != unknowns_)
      hidden = "too few rays see the ground from different points";
    PlaneModel::Square covariance = inflation * fit->covariance;
    if (instant.relief != nullptr) add_lasting_relief(model, *fit, *instant.relief, covariance);
    if (!hidden.empty()) return Solution::rate_alone(hidden, motion, covariance.topLeftCorner<6, 6>());
    std::copy_n(model.values().tail<2>().data(), channels.size(), channels.begin());
    return {model.estimate(covariance), inflation};
  }

  /// The first pass has no prediction to take weights from.
  void sum_evenly(const Instant& instant, const PlaneModel& model) {
    active_.clear();
    for (std::size_t index = 0; index < terms_.size(); ++index) {
      FitTerm& term = terms_[index];
      term.frame = instant.frames[index];
      frames_[index] = {};
      if (term.frame.field == nullptr) continue;
      term.flow = term.camera->arrays_of(*term.frame.field);
      term.summed_at.setZero();
      term.sums = sum_fit(term.camera->rays, term.flow, {}, {.model = {.up = to_floats(model.up())}});
      if (term.sums.weight == 0) continue;
      active_.push_back(&term);
      frames_[index] = term.frame;
    }
  }

  /// Returns the scale of the residuals' variance. A camera that fits worse than the rest has its own, or the
  /// fit could discard it whole and lose the height.
  double sum_robustly(const PlaneModel& model) {
    errors_.clear();
    for (FitTerm* term : active_) {
      term->settings = model.settings(*term->camera, unknowns_, term->frame.variance_factor);
      term->summed_at = model.seen_by(*term->camera);
      const std::size_t begin = errors_.size();
      term->sample_errors(model.up(), outlier_sigmas_, errors_);
      const std::span<double> own = std::span(errors_).subspan(begin);
      term->scale = own.size() >= kLeastScaleRays ? robust_scale(own) : 1;
    }
    const double scale = robust_scale(errors_);
    // A handful of rays has none to spare, and no majority to tell an outlier by.
    const bool can_reject = errors_.size() >= 8;
    for (FitTerm* term : active_) {
      const double limit = square(outlier_sigmas_) * std::max(scale, term->scale);
      term->settings.rejection = can_reject ? static_cast<float>(1 / limit) : 0;
      term->sums = sum_fit(term->camera->rays, term->flow, term->basis.arrays(), term->settings);
    }
    return scale;
  }

  /// Gauss-Newton on the last sums. What they do not determine stays as it is.
  std::optional<Fit> descend(PlaneModel& model, Unknowns unknowns, double scale) const {
    Fit fit;
    for (int count = 0; count <= kMostSteps; ++count) {
      // A weak prior of 45 degrees holds the slope while the vehicle is at rest.
      PlaneModel::Values gradient = PlaneModel::Values::Zero();
      gradient.tail<2>() = -scale * model.values().tail<2>();
      fit.information.setZero();
      fit.information.diagonal().tail<2>().setConstant(scale);
      for (const FitTerm* term : active_) {
        fit.information += model.information(*term->camera, term->sums);
        gradient += model.gradient(*term->camera, term->sums, term->summed_at);
      }
      std::optional<PlaneModel::Square> covariance = covariance_of(fit.information, unknowns);
      fit.solved = covariance ? unknowns : Unknowns::motion;
      if (!covariance) covariance = covariance_of(fit.information, Unknowns::motion);
      if (!covariance) return std::nullopt;
      fit.covariance = *covariance;
      // A height that only noise shows may never settle. The last step holds it, so that the motion does.
      if (count == kMostSteps) covariance = covariance_of(fit.information, Unknowns::motion);
      if (!covariance) return std::nullopt;
      const PlaneModel::Values step = covariance->lazyProduct(gradient);
      model.move(step);
      const double length = step.dot(gradient);
      if (count == 0) fit.first_step = length;
      if (count > 0 && length < 1e-4 * fit.first_step) break;
    }
    return fit;
  }

  /// Huber's factor on the covariance of a robust fit, which also covers noise beyond the nominal.
  double noise_inflation(Unknowns solved) const {
    double weight = 0;
    double slope = 0;
    double power = 0;
    for (const FitTerm* term : active_) {
      weight += term->sums.weight;
      slope += term->sums.influence_slope;
      power += term->sums.influence_power;
    }
    const double freedom = 2 * weight - static_cast<int>(solved);
    return inflation_for(power / freedom * square(weight / std::max(slope, weight / 4)), freedom);
  }

  /// Noise averages out over the rays and relief does not. This is the power of the residuals' smooth part
  /// over what it would be if they were independent.
  double relief_inflation(Unknowns solved) const {
    double smooth = 0;
    int sums = 0;
    for (const FitTerm* term : active_) {
      const auto rays = static_cast<double>(term->camera->rays.count);
      if (rays < kScaleRays || term->sums.influence_power == 0) continue;
      const double independent = std::max(term->sums.influence_power, term->sums.weight) / (2 * rays);
      for (const auto& component : term->sums.influence) {
        for (const double projection : component) smooth += square(projection) / independent;
      }
      sums += 2 * term->basis.functions();
    }
    const double freedom = sums - static_cast<int>(solved);
    return inflation_for(smooth / freedom, freedom);
  }

  /// Shows `relief` this frame's residuals, and adds what relief of the size that it has seen does to the
  /// fit.
  void add_lasting_relief(const PlaneModel& model, const Fit& fit, ReliefWatch& relief,
                          PlaneModel::Square& covariance) {
    double signal = 0;
    int freedom = -static_cast<int>(fit.solved);
    for (const FitTerm* term : active_) {
      const auto camera = static_cast<std::size_t>(term - terms_.data());
      for (int function = 0; function < term->basis.functions(); ++function) {
        for (int component = 0; component < 2; ++component) {
          relief.residual(camera, component, function) = term->sums.influence[component][function];
        }
      }
      for (int row = 0; row < 3; ++row) {
        signal += term->summed_at[row] *
                  Vector3d(term->sums.information[row].data()).dot(term->summed_at.head<3>());
      }
      freedom += 2 * term->basis.functions();
    }
    if (freedom < 1) return;
    relief.learn(signal, model.values().head<3>(), take_rejected_variance(rejected_));
    if (relief.variance() == 0) return;
    covariance += relief.variance() * square(kAbsorbedShape) * signal / freedom * fit.covariance;
    for (const FitTerm* term : active_) {
      const PlaneModel::Values change =
          fit.covariance.lazyProduct(model.gradient_by_nearness(*term->camera, term->sums));
      covariance += relief.variance() * square(kPatchOffset) * change * change.transpose();
    }
  }

  Unknowns unknowns_;
  double outlier_sigmas_;
  std::vector<FitTerm> terms_;
  std::vector<FitTerm*> active_;
  std::vector<Frame> frames_;  ///< Empty for the cameras without usable flow.
  std::vector<double> errors_;
  std::vector<RejectedRay> rejected_;
};

}  // namespace
}  // namespace wide_field

void JointAltitudeOptions::declare(Parameters& parameters) {
  wide_field::declare_attitude_aid(parameters, attitude);
  parameters.flag("estimate_slope", estimate_slope,
                  "Also fit the ground's slope, instead of taking it as level.");
  parameters.number("outlier_sigmas", outlier_sigmas,
                    "A ray counts for nothing beyond this many standard deviations of residual.", {2.5, 1e6});
  wide_field::declare_height_limit(parameters, max_height_sigma_fraction);
}

std::unique_ptr<Estimator> JointAltitudeOptions::make(const EstimatorContext& context) const {
  return std::make_unique<wide_field::JointAltitude>(*this, context);
}

std::unique_ptr<ErrorBound> JointAltitudeOptions::make_bound(const EstimatorContext& context) const {
  using wide_field::Unknowns;
  return wide_field::make_instant_bound(context, estimate_slope ? Unknowns::slope : Unknowns::height,
                                        max_height_sigma_fraction);
}

}  // namespace lobula
