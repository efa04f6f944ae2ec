#include "lobula/estimators/inertial/flow_inertial.hpp"

#include <algorithm>
#include <cmath>

#include "lobula/estimators/aiding/port_filter.hpp"
#include "lobula/estimators/inertial/track.hpp"

namespace lobula {
namespace inertial {
namespace {

/// A filter converges from a guess that is within a few times of the height. So that the user's may be worse,
/// several start side by side.
constexpr std::array kGuessFactors{1.0, 0.2, 5.0};
constexpr double kStandingHeightM = 0.04;
// Misfits are twice the negative logarithm of a likelihood.
constexpr double kOtherGuessMisfit = 4;
constexpr double kHopelessMisfit = 20;
constexpr double kMisfitWeight = 0.5;  // The noise is never quite as stated.

EstimatorPorts ports_for(const Rig& rig, const SensorChoice& choice) {
  EstimatorPorts ports{.sensors = choice.flow,
                       .quantities = {Quantity::height, Quantity::velocity, Quantity::angular_rate,
                                      Quantity::position, Quantity::distance, Quantity::attitude},
                       .channels = Track::channels(rig, choice),
                       .maps_ground = true};
  ports.sensors.push_back(choice.imu);
  ports.sensors.insert(ports.sensors.end(), choice.range.begin(), choice.range.end());
  std::sort(ports.sensors.begin(), ports.sensors.end());
  return ports;
}

/// Runs the tracks, gives the likeliest one's estimate, and widens it by what the others still hold possible.
class FlowInertial final : public Estimator {
 public:
  FlowInertial(const FlowInertialOptions& options, const EstimatorContext& context,
               const SensorChoice& choice)
      : ports_(ports_for(context.rig, choice)),
        port_filter_(context.rig, ports_),
        max_height_sigma_fraction_(options.max_height_sigma_fraction) {
    rivals_.reserve(kGuessFactors.size() + 1);
    for (const double factor : kGuessFactors) {
      rivals_.push_back({Track(options, context, choice, factor * options.initial_height_m),
                         factor == 1 ? 0 : kOtherGuessMisfit});
    }
    // Whatever the guess, a flight may begin on the ground.
    if (kGuessFactors[1] * options.initial_height_m > 3 * kStandingHeightM) {
      rivals_.push_back({Track(options, context, choice, kStandingHeightM), kOtherGuessMisfit});
    }
    // No guess of ours may put a sensor under the ground.
    for (Rival& rival : std::span(rivals_).subspan(1)) {
      for (const std::size_t index : choice.flow) {
        if (rival.track.first_guess_m() + context.rig.sensors[index].mount.position_m.z() <= 0)
          rival.misfit = kInfinity;
      }
    }
    for (const Channel& channel : ports_.channels) channels_.resize(channels_.size() + channel.width);
    estimate_.channels = channels_;
    estimate_.time_s = -kInfinity;
  }

  const EstimatorPorts& ports() const override { return ports_; }

  std::vector<GroundCell> local_map() const override {
    const Filter& filter = rivals_[leader_].track.filter();
    return filter.map().cells(filter.map_placement());
  }

  const Estimate* step(std::span<const Sample> samples) override {
    double newest_s = -kInfinity;
    for (const Sample& sample : samples) {
      if (!port_filter_.accepts(sample)) continue;
      newest_s = std::max(newest_s, sample.time_s);
      for (Rival& rival : rivals_) {
        if (rival.running()) rival.track.take(sample);
      }
    }
    advance(newest_s);
    Track& track = rivals_[leader_].track;
    const bool first = estimate_.time_s == -kInfinity;
    const double time_s = track.started() ? track.filter().time_s() : (first ? newest_s : estimate_.time_s);
    if (time_s <= estimate_.time_s) return nullptr;

    estimate_.time_s = time_s;
    track.read(estimate_, channels_);
    widen();
    judge(track);
    return &estimate_;
  }

 private:
  struct Rival {
    Track track;
    double misfit;  ///< Beyond the leader's; infinite for one that has stopped.

    bool running() const { return misfit < kInfinity; }
    double log_scale() const { return std::log(track.filter().scale_m()); }
  };

  void advance(double newest_s) {
    int running = 0;
    bool leader_restarted = false;
    bool comparable = true;
    bool accelerates = false;
    for (Rival& rival : rivals_) {
      if (!rival.running()) continue;
      ++running;
      const double log_scale = rival.log_scale();
      const bool restarted = rival.track.advance(newest_s);
      // A range reading settles the matter, in favour of the track that it changes least.
      if (rival.track.filter().ranging())
        rival.misfit =
            std::min(5 * square(rival.log_scale() - log_scale), kHopelessMisfit) - 2 * kHopelessMisfit;
      comparable &= !rival.track.too_near();
      accelerates |= rival.track.filter().excitation().doubt().minCoeff() == 0;
      leader_restarted |= restarted && &rival == &rivals_[leader_];
    }
    // A track that takes itself for too near the ground has no say on the flow. And the higher one is,
    // the less its IMU's noise disturbs the flow, which without real acceleration would decide.
    for (Rival& rival : rivals_)
      rival.misfit += (comparable && accelerates ? kMisfitWeight : 0) * rival.track.take_misfit();
    if (running > 1) {
      thin_out();
    } else {
      rivals_[leader_].misfit = 0;
      if (leader_restarted) branch();
    }
  }

  /// Picks the leader, and stops the tracks that have joined it or have no chance left.
  void thin_out() {
    for (std::size_t index = 0; index < rivals_.size(); ++index) {
      // With a margin, since a controller feels each change.
      if (rivals_[index].misfit < rivals_[leader_].misfit - 1) leader_ = index;
    }
    Rival& leader = rivals_[leader_];
    const double least = std::exchange(leader.misfit, 0);
    const Filter& filter = leader.track.filter();
    for (Rival& rival : rivals_) {
      if (&rival == &leader || !rival.running()) continue;
      rival.misfit -= least;
      const Filter& other = rival.track.filter();
      const bool same = filter.knows_scale() && other.knows_scale() &&
                        square(rival.log_scale() - leader.log_scale()) < filter.relative_scale_variance() / 2;
      if (same || filter.ranging() || !(rival.misfit < kHopelessMisfit)) rival.misfit = kInfinity;
    }
  }

  /// The leader has had to guess again, so the others do too.
  void branch() {
    const Track& leader = rivals_[leader_].track;
    for (std::size_t offset = 1; offset < kGuessFactors.size(); ++offset) {
      Rival& rival = rivals_[(leader_ + offset) % rivals_.size()];
      rival.track = leader;
      rival.track.guess_again(kGuessFactors[offset] * leader.filter().scale_m());
      rival.misfit = kOtherGuessMisfit;
    }
  }

  void widen() {
    double total = 0;
    double scale_variance = 0;
    for (const Rival& rival : rivals_) {
      if (!rival.running()) continue;
      const double weight = rival.misfit == 0 ? 1 : std::exp(-rival.misfit / 2);
      total += weight;
      if (&rival != &rivals_[leader_])
        scale_variance += weight * square(rival.log_scale() - rivals_[leader_].log_scale());
    }
    if (scale_variance == 0) return;
    scale_variance /= total;
    const Vector3d way_m = rivals_[leader_].track.filter().way_since_guess_m();
    estimate_.height_variance += scale_variance * square(estimate_.height_m);
    estimate_.velocity_covariance +=
        scale_variance * estimate_.velocity_body_mps * estimate_.velocity_body_mps.transpose();
    estimate_.position_covariance += scale_variance * way_m * way_m.transpose();
    estimate_.distance_variance += scale_variance * way_m.squaredNorm();
  }

  void judge(const Track& track) {
    // A height that overturns the working guess is much like a new start.
    const double scale_m = track.filter().scale_m();
    if (!knows_height_ && std::abs(std::log(scale_m / scale_m_)) > 1) overturned_at_s_ = estimate_.time_s;
    scale_m_ = scale_m;
    // A filter that is still converging understates its error, so it must first do much better.
    const double most_sigma_m = max_height_sigma_fraction_ * (knows_height_ ? 1 : 0.55) * estimate_.height_m;
    knows_height_ = track.filter().ranging() || std::sqrt(estimate_.height_variance) < most_sigma_m;
    std::tie(estimate_.status, estimate_.reason) = track.condition();
    if (estimate_.valid() && !knows_height_) {
      estimate_.status = Status::unobservable;
      estimate_.reason = "there is no range, and too little acceleration to tell height from speed";
    }
    if (estimate_.valid() && estimate_.time_s < overturned_at_s_ + kSettlingS) {
      estimate_.status = Status::initialising;
      estimate_.reason = "the height has only just been found";
    }
    estimate_.observed = {};
    if (!track.started() || estimate_.status == Status::diverged) return;
    estimate_.observed = {Quantity::angular_rate, Quantity::attitude};
    if (knows_height_) estimate_.observed.insert(Quantity::height);
    if (knows_height_ && track.has_flow()) estimate_.observed = ports_.quantities;
  }

  EstimatorPorts ports_;
  aiding::PortFilter port_filter_;
  double max_height_sigma_fraction_;
  std::vector<Rival> rivals_;
  std::size_t leader_ = 0;
  bool knows_height_ = false;
  double scale_m_ = kNan;
  double overturned_at_s_ = -kInfinity;
  std::vector<double> channels_;
  Estimate estimate_;
};

}  // namespace
}  // namespace inertial

void FlowInertialOptions::declare(Parameters& parameters) {
  parameters.number("initial_height_m", initial_height_m,
                    "First guess of the height; it may be ten times off either way.", {0, 1e6, true});
  parameters.number("slope_sigma_deg", slope_sigma_rad,
                    "Spread of the ground's slope at the start; 0 declares the ground level throughout.",
                    {0, 45});
  parameters.number("gate_sigmas", gate_sigmas,
                    "A sample this many standard deviations from its prediction is rejected.", {2, 100});
  parameters.number("max_height_sigma_fraction", max_height_sigma_fraction,
                    "The height is unobservable while its standard deviation exceeds this share of it.",
                    {0, 0.5, true});
  parameters.number("bound_window_s", bound_window_s,
                    "The longest stretch of the past that the error bound draws on.", {0.1, 1e6});
}

std::unique_ptr<Estimator> FlowInertialOptions::make(const EstimatorContext& context) const {
  return std::make_unique<inertial::FlowInertial>(*this, context, inertial::SensorChoice(context));
}

std::unique_ptr<ErrorBound> FlowInertialOptions::make_bound(const EstimatorContext& context) const {
  return make_inertial_bound(context, bound_window_s, std::tan(slope_sigma_rad));
}

}  // namespace lobula
