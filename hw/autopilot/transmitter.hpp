#pragma once

#include "lobula/hw/autopilot/feed.hpp"
#include "lobula/hw/autopilot/link.hpp"
#include "lobula/hw/autopilot/profiles.hpp"
#include "lobula/hw/autopilot/px4flow_parameters.hpp"

namespace lobula::autopilot {

/// The median of the latest thousand values, which a busy moment of the computer does not move.
class RecentMedian {
 public:
  void add(double value);
  /// NaN if there are none.
  double value() const;

 private:
  std::deque<double> values_;
};

/// A delay runs from the instant measured, or the end of a flow interval, to the frame's last byte.
struct Traffic {
  std::size_t sent = 0;
  std::size_t dropped = 0;
  std::size_t flow_reports = 0;
  std::size_t good_flow_reports = 0;
  RecentMedian flow_interval_s;
  RecentMedian flow_delay_s;
  RecentMedian range_delay_s;
  RecentMedian odometry_delay_s;
};

/// Decides what goes out when. All of its times are the flight's.
class Transmitter {
 public:
  /// Throws InputError if the link is too slow for the messages.
  Transmitter(const OutputOptions& options, Feed feed, std::unique_ptr<Link> link);

  /// `queued_s` is how long the batch has waited since its time.
  void add(const Batch& batch, double queued_s);
  void add(std::size_t estimator, const Estimate& estimate);
  /// Lets time pass without samples: heartbeats, answers and reports of silence go on.
  void idle(double now_s);
  /// For a flight in real time. MAVROS gives an autopilot Unix time, and all on one link must agree.
  void use_unix_time() { uses_unix_time_ = true; }

  const OutputOptions& options() const { return options_; }
  const Inputs& inputs() const { return feed_.inputs(); }
  const Traffic& traffic() const { return traffic_; }
  const Link& link() const { return *link_; }

 private:
  void set_time(double now_s);
  void send_due();
  void send(const mavlink::Message& message);
  /// Of the message just sent.
  double delay_since(double measured_s) const;
  void send_flow(FlowWindow window);
  void send_range();
  void answer_requests();
  void answer(const mavlink::Frame& request);
  /// A time of the flight on the clock of ODOMETRY and TIMESYNC.
  double shared_time_s(double time_s) const;
  double bytes_per_s() const;

  OutputOptions options_;
  Feed feed_;
  std::unique_ptr<Link> link_;
  std::optional<Px4FlowParameters> px4flow_;
  ArduPilotFlow ardupilot_;
  Traffic traffic_;
  std::string received_;
  std::uint8_t sequence_ = 0;
  bool uses_unix_time_ = false;

  double now_s_ = 0;
  double host_now_s_ = 0;  ///< The computer's clock at `now_s_`.
  std::optional<double> start_s_;
  double wire_free_s_ = -kInfinity;
  double heartbeat_s_ = -kInfinity;
  double flow_s_ = -kInfinity;
  double range_s_ = -kInfinity;
  double range_stamp_s_ = -kInfinity;
  double odometry_s_ = -kInfinity;
};

}  // namespace lobula::autopilot
