#include "lobula/tools/run/scorecard.hpp"

#include <Eigen/LU>
#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

namespace lobula {
namespace {

/// As a share of `way_m`, and positive for too large a size. Under a micrometre there is no way to take a
/// share of.
double error_pct(double estimate_m, double truth_m, double way_m) {
  return way_m > 1e-6 ? 100 * (estimate_m - truth_m) / std::copysign(way_m, truth_m) : kNan;
}

double normalised_square(const Vector3d& error, const Matrix3d& covariance) {
  return error.dot(covariance.inverse() * error);
}

/// What has a NEES of its own.
enum class Part : std::uint8_t { height, velocity, rate, position, distance, tilt, heading };
struct PartName {
  Part part;
  Quantity quantity;
  const char* name;
};
constexpr std::array<PartName, 7> kParts{{{Part::height, Quantity::height, "height"},
                                          {Part::velocity, Quantity::velocity, "velocity"},
                                          {Part::rate, Quantity::angular_rate, "rate"},
                                          {Part::position, Quantity::position, "position"},
                                          {Part::distance, Quantity::distance, "distance"},
                                          {Part::tilt, Quantity::attitude, "tilt"},
                                          {Part::heading, Quantity::attitude, "heading"}}};

/// The turn about the level axes that is left once the error in heading is taken out.
Vector3d tilt_error_rad(const Quaterniond& error) {
  const Vector3d up = error * Vector3d::UnitZ();
  const double sine = up.head<2>().norm();
  const Vector3d axis = sine == 0 ? Vector3d::UnitX() : Vector3d(-up.y() / sine, up.x() / sine, 0);
  return std::atan2(sine, up.z()) * axis;
}

double heading_error_rad(const Quaterniond& error) { return 2 * std::atan(error.z() / error.w()); }

NormalisedError normalised_error(Part part, const Estimate& estimate, const TruthState& truth,
                                 double true_distance_m) {
  const auto of_scalar = [](double error, double variance) {
    return normalise(Vector3d::Constant(error), Matrix3d::Constant(variance), 1);
  };
  const auto turn = [&] { return estimate.world_from_body * truth.world_from_body.conjugate(); };
  switch (part) {
    case Part::height:
      return of_scalar(estimate.height_m - truth.height_m, estimate.height_variance);
    case Part::velocity:
      return normalise(estimate.velocity_body_mps - truth.velocity_body_mps, estimate.velocity_covariance, 3);
    case Part::rate:
      return normalise(estimate.angular_rate_radps - truth.angular_rate_radps,
                       estimate.angular_rate_covariance, 3);
    case Part::position:
      return normalise(estimate.position_m - truth.position_m, estimate.position_covariance, 3);
    case Part::distance:
      return of_scalar(estimate.distance_m - true_distance_m, estimate.distance_variance);
    case Part::tilt:
      return normalise(tilt_error_rad(turn()), estimate.attitude_covariance, 2);
    case Part::heading:
      break;
  }
  return of_scalar(heading_error_rad(turn()), estimate.attitude_covariance(2, 2));
}

double size_of(Quantity quantity, const Estimate& estimate) {
  switch (quantity) {
    case Quantity::height:
      return std::abs(estimate.height_m);
    case Quantity::velocity:
      return estimate.velocity_body_mps.norm();
    case Quantity::angular_rate:
      return estimate.angular_rate_radps.norm();
    case Quantity::position:
      return estimate.position_m.norm();
    case Quantity::distance:
      return std::abs(estimate.distance_m);
    case Quantity::attitude:
      break;
  }
  return estimate.world_from_body.norm();
}

/// Needs no truth: the value is not finite, or beyond anything that flies within sight of the ground.
bool claims_the_absurd(const Estimate& estimate) {
  constexpr std::array<std::pair<Quantity, double>, 6> kLimits{{{Quantity::height, 1e7},
                                                                {Quantity::velocity, 2e4},
                                                                {Quantity::angular_rate, 1e4},
                                                                {Quantity::position, 1e9},
                                                                {Quantity::distance, 1e9},
                                                                {Quantity::attitude, 1e3}}};
  return std::any_of(kLimits.begin(), kLimits.end(), [&](const auto& limit) {
    return estimate.observed.contains(limit.first) && !(size_of(limit.first, estimate) <= limit.second);
  });
}

/// The margin of 1 m or 1 m/s keeps a landing or a hover from making any error a large one.
bool is_a_hundredfold(const Estimate& estimate, const TruthState& truth) {
  const auto dwarfs = [&](Quantity quantity, double true_size) {
    return estimate.observed.contains(quantity) && size_of(quantity, estimate) > 100 * (true_size + 1);
  };
  return dwarfs(Quantity::height, std::abs(truth.height_m)) ||
         dwarfs(Quantity::velocity, truth.velocity_body_mps.norm());
}

}  // namespace

Scorecard::Scorecard(const EstimatorLayout& estimator, bool has_truth)
    : estimator_(estimator), has_truth_(has_truth) {
  std::size_t offset = 0;
  for (const Channel& channel : estimator.ports.channels) {
    if (channel.scored_as) {
      const std::string stem = channel.name.substr(0, channel.name.rfind('_'));
      channels_.push_back({stem + (channel.scored_as == Quantity::height ? "_rmse_m" : "_error_pct"),
                           offset,
                           *channel.scored_as,
                           {}});
    }
    offset += channel.width;
  }
}

void Scorecard::add(const Estimate& estimate, bool scored, const TruthState* truth, double true_distance_m) {
  diverged_ = diverged_ || estimate.status == Status::diverged || claims_the_absurd(estimate);
  if (scored) {
    ++status_counts_[static_cast<int>(estimate.status)];
    reasons_[static_cast<int>(estimate.status)] = estimate.reason;
    if (has_truth_) add_consistency(estimate, truth, true_distance_m);
  }
  if (truth == nullptr) return;
  if (scored && estimate.valid()) add_errors(estimate, *truth);
  if (!std::isnan(true_distance_m))
    true_way_m_ += std::abs(true_distance_m - std::exchange(last_distance_m_, true_distance_m));
  distance_error_pct_ = estimate.observed.contains(Quantity::distance)
                            ? error_pct(estimate.distance_m, true_distance_m, true_way_m_)
                            : kNan;
  position_error_m_ = estimate.observed.contains(Quantity::position)
                          ? (estimate.position_m - truth->position_m).norm()
                          : kNan;
  for (ChannelScore& channel : channels_) {
    const double value = channel.offset < estimate.channels.size() ? estimate.channels[channel.offset] : kNan;
    if (scored) channel.squared_error.add(square(value - truth->height_m));
    channel.final_error_pct = error_pct(value, true_distance_m, true_way_m_);
  }
}

void Scorecard::add_errors(const Estimate& estimate, const TruthState& truth) {
  diverged_ = diverged_ || is_a_hundredfold(estimate, truth);
  if (estimate.observed.contains(Quantity::height)) {
    const double error_m2 = square(estimate.height_m - truth.height_m);
    height_m2_.add(error_m2);
    height_pct2_.add(square(error_pct(estimate.height_m, truth.height_m, std::abs(truth.height_m))));
    nees_.add(error_m2 / estimate.height_variance);
  }
  if (estimate.observed.contains(Quantity::velocity)) {
    const Vector3d error_mps = estimate.velocity_body_mps - truth.velocity_body_mps;
    velocity_m2ps2_.add(error_mps.squaredNorm());
    nees_.add(normalised_square(error_mps, estimate.velocity_covariance), 3);
  }
  if (estimate.observed.contains(Quantity::angular_rate)) {
    const Vector3d error_radps = estimate.angular_rate_radps - truth.angular_rate_radps;
    rate_rad2ps2_.add(error_radps.squaredNorm());
    nees_.add(normalised_square(error_radps, estimate.angular_rate_covariance), 3);
  }
  if (estimate.observed.contains(Quantity::position))
    position_m2_.add((estimate.position_m - truth.position_m).squaredNorm());
  if (estimate.observed.contains(Quantity::attitude)) {
    const Quaterniond error = estimate.world_from_body * truth.world_from_body.conjugate();
    tilt_rad2_.add(square(2 * std::asin(std::min(error.vec().head<2>().norm(), 1.0))));
    heading_rad2_.add(square(heading_error_rad(error)));
  }
}

void Scorecard::TimeShare::end_at(double time_s) {
  if (!(time_s > since_s)) return;
  judged_s += time_s - since_s;
  if (is_wrong) wrong_s += time_s - since_s;
}

void Scorecard::add_consistency(const Estimate& estimate, const TruthState* truth, double true_distance_m) {
  time_.end_at(estimate.time_s);
  time_.is_wrong = false;
  // A log marks a gap in its truth by leaving it out, or by NaN.
  const bool has_truth = truth != nullptr &&
                         (std::isfinite(truth->height_m) || truth->position_m.array().isFinite().any() ||
                          truth->velocity_body_mps.array().isFinite().any() ||
                          truth->angular_rate_radps.allFinite() || std::isfinite(truth->world_from_body.w()));
  for (std::size_t index = 0; index < kParts.size(); ++index) {
    const auto [part, quantity, name] = kParts[index];
    if (!estimator_.ports.quantities.contains(quantity)) continue;
    const bool claimed = estimate.valid() && estimate.observed.contains(quantity);
    const NormalisedError error =
        claimed && has_truth ? normalised_error(part, estimate, *truth, true_distance_m) : NormalisedError{};
    const bool wrong = claimed && (error.is_wrong() || !std::isfinite(size_of(quantity, estimate)));
    consistency_[index].add(estimate.time_s, error, wrong);
    time_.is_wrong = time_.is_wrong || wrong;
    was_valid_ = was_valid_ || claimed;
    states_no_spread_ = states_no_spread_ && !wrong && error.degrees_of_freedom == 0;
  }
  time_.since_s = has_truth || time_.is_wrong ? estimate.time_s : kNan;
}

void Scorecard::report_consistency(double end_time_s, EstimatorSummary& summary) const {
  // Once one quantity proves the estimator wrong, a false alarm costs less than a fault that goes unnamed.
  const bool proven =
      std::ranges::any_of(consistency_, [](const auto& score) { return score.is_overconfident(); });
  const Evidence needed = proven ? Evidence::once_in_40 : Evidence::once_in_2000;
  for (std::size_t index = 0; index < kParts.size(); ++index) {
    const auto [part, quantity, name] = kParts[index];
    if (!estimator_.ports.quantities.contains(quantity)) continue;
    const ConsistencyScore& score = consistency_[index];
    summary.metrics.emplace_back(std::string("nees_") + name, score.nees());
    if (score.is_overconfident(needed)) summary.overconfident.emplace_back(name);
    if (const auto& stretch = score.longest_wrong())
      summary.longest_wrong.push_back({name, stretch->from_s, stretch->to_s});
  }
  TimeShare time = time_;
  time.end_at(end_time_s);
  // An estimator that states no spread has no sigmas to be beyond, and must not pass for an honest one.
  summary.metrics.emplace_back("wrong_while_valid_fraction",
                               was_valid_ && states_no_spread_ ? kNan : time.wrong_s / time.judged_s);
}

EstimatorSummary Scorecard::summary(double end_time_s) const {
  EstimatorSummary summary;
  summary.name = estimator_.name;
  summary.type = estimator_.type;
  summary.diverged = diverged_;
  if (estimator_.ports.needs_true_height) summary.truth_aids.emplace_back("height");
  if (estimator_.ports.needs_true_attitude) summary.truth_aids.emplace_back("attitude");

  const std::size_t scored = std::accumulate(status_counts_.begin(), status_counts_.end(), std::size_t{0});
  const auto commonest =
      std::max_element(status_counts_.begin() + 1, status_counts_.end()) - status_counts_.begin();
  if (status_counts_[commonest] > 0) {
    summary.trouble = static_cast<Status>(commonest);
    summary.reason = reasons_[commonest];
  } else if (scored == 0) {
    summary.trouble = Status::no_measurement;
    summary.reason = "it gave no estimate after evaluation.settle_s";
  }

  const auto add = [&](Quantity quantity, const char* name, double value) {
    if (has_truth_ && estimator_.ports.quantities.contains(quantity))
      summary.metrics.emplace_back(name, value);
  };
  add(Quantity::height, "height_rmse_m", height_m2_.root());
  add(Quantity::height, "height_rmse_pct", height_pct2_.root());
  add(Quantity::velocity, "velocity_rmse_mps", velocity_m2ps2_.root());
  add(Quantity::angular_rate, "rate_rmse_radps", rate_rad2ps2_.root());
  add(Quantity::distance, "distance_error_pct", distance_error_pct_);
  add(Quantity::position, "position_rmse_m", position_m2_.root());
  add(Quantity::position, "final_position_error_m", position_error_m_);
  add(Quantity::attitude, "tilt_rmse_deg", degrees(tilt_rad2_.root()));
  add(Quantity::attitude, "heading_rmse_deg", degrees(heading_rad2_.root()));
  summary.metrics.emplace_back("valid_fraction", static_cast<double>(status_counts_[0]) /
                                                     static_cast<double>(std::max<std::size_t>(scored, 1)));
  if (!has_truth_) return summary;
  summary.metrics.emplace_back("nees", nees_.value());
  report_consistency(end_time_s, summary);
  for (const ChannelScore& channel : channels_) {
    summary.metrics.emplace_back(channel.metric, channel.quantity == Quantity::height
                                                     ? channel.squared_error.root()
                                                     : channel.final_error_pct);
  }
  return summary;
}

}  // namespace lobula
