#pragma once

#include "lobula/estimators/inertial/flow_inertial.hpp"
#include "lobula/estimators/inertial/imu_feed.hpp"
#include "lobula/estimators/inertial/range_aid.hpp"
#include "lobula/estimators/inertial/recovery.hpp"
#include "lobula/estimators/inertial/sensors.hpp"

namespace lobula::inertial {

inline constexpr double kSettlingS = 0.25;

/// One filter with its aids: the flight as it follows from one first guess of the height.
class Track {
 public:
  Track(const FlowInertialOptions& options, const EstimatorContext& context, const SensorChoice& choice,
        double height_m);

  static std::vector<Channel> channels(const Rig& rig, const SensorChoice& choice);

  /// Takes a sample of one of the chosen sensors.
  void take(const Sample& sample);
  /// Fuses what is due, once some sensor has reached `newest_s`. Returns whether it has had to start again.
  bool advance(double newest_s);
  /// Starts again where it is, with this guess.
  void guess_again(double height_m);

  /// Fills in the quantities, their covariances, and the channels.
  void read(Estimate& estimate, std::span<double> channels);
  /// The status and its reason, whether or not the height is known.
  std::pair<Status, std::string_view> condition() const;

  double first_guess_m() const { return start_.height_m; }
  bool started() const { return started_; }
  bool too_near() const { return too_near_; }
  bool has_flow() const { return any(flows_, &FlowAid::tracking); }
  const Filter& filter() const { return filter_; }
  /// Twice the negative logarithm of the likelihood of the flow since the last call, up to a constant.
  double take_misfit() { return std::exchange(misfit_, 0); }

 private:
  template <class Aid>
  bool any(const std::vector<Aid>& aids, bool (Aid::*holds)(double) const) const {
    return std::any_of(aids.begin(), aids.end(),
                       [&](const Aid& aid) { return (aid.*holds)(filter_.time_s()); });
  }
  /// Both return whether it has had to start again.
  bool fuse_ranges();
  bool fuse_flows();

  Start start_;
  std::vector<FlowAid> flows_;
  std::vector<RangeAid> ranges_;
  std::vector<std::size_t> aid_of_sensor_;
  Filter filter_;
  ImuFeed imu_;
  Recovery recovery_;
  bool started_ = false;
  bool diverged_ = false;
  bool too_near_ = false;
  double first_flow_s_ = kInfinity;
  double misfit_ = 0;
};

}  // namespace lobula::inertial
