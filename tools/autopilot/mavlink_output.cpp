#include "lobula/tools/autopilot/mavlink_output.hpp"

#include <fmt/core.h>

#include "lobula/files/text.hpp"
#include "lobula/hw/autopilot/advice.hpp"
#include "lobula/hw/linux/descriptor.hpp"
#include "lobula/tools/scenario/reader.hpp"

namespace lobula {

MavlinkOutput::MavlinkOutput(const Scenario& scenario, const RunLayout& layout, const std::string& address,
                             std::optional<double> speed, std::function<bool()> interrupted)
    : speed_(speed), interrupted_(std::move(interrupted)) {
  autopilot::OutputOptions options;
  read_block(scenario.document, "mavlink", [&](Parameters& block) { options.declare(block); });
  std::vector<autopilot::NamedPorts> estimators;
  estimators.reserve(layout.estimators.size());
  for (const EstimatorLayout& estimator : layout.estimators)
    estimators.push_back({estimator.name, estimator.ports});
  autopilot::Feed feed =
      scenario.in_block("mavlink", [&] { return autopilot::Feed(options, layout.rig, estimators); });
  try {
    transmitter_ =
        std::make_unique<autopilot::Transmitter>(options, std::move(feed), autopilot::open_link(address));
  } catch (const InputError& error) {
    throw InputError(fmt::format("--mavlink {}: {}", in_quotes(address), error.what()));
  }
  if (speed.value_or(1) == 1) transmitter_->use_unix_time();
}

MavlinkOutput::~MavlinkOutput() = default;

void MavlinkOutput::wait_for(double time_s, double speed) {
  constexpr double kIdleStepS = 0.02;
  constexpr double kLongestSleepS = 0.1;
  constexpr double kMostCatchingUpS = 0.04;
  if (!time_s_) host_offset_s_ = host_time_s() - time_s / speed;
  for (double reached_s = time_s_.value_or(time_s); reached_s < time_s && !interrupted_();) {
    reached_s = reached_s + 1.5 * kIdleStepS < time_s ? reached_s + kIdleStepS : time_s;
    double early_s = 0;
    while ((early_s = host_offset_s_ + reached_s / speed - host_time_s()) > 0 && !interrupted_())
      sleep_s(std::min(early_s, kLongestSleepS));
    if (early_s < -kMostCatchingUpS) {
      // Catching up would send a burst, and autopilots date messages by their arrival.
      host_offset_s_ -= early_s;
      lost_s_ -= early_s;
    }
    if (reached_s < time_s) transmitter_->idle(reached_s);
  }
  time_s_ = time_s;
}

void MavlinkOutput::batch(const Batch& batch) {
  double queued_s = 0;
  if (!speed_) {
    // The promptest batch so far shows where the devices' time began on the computer's clock.
    const double offset_s = host_time_s() - batch.time_s;
    host_offset_s_ = std::min(host_offset_s_, offset_s);
    queued_s = offset_s - host_offset_s_;
  } else if (std::isfinite(*speed_)) {
    wait_for(batch.time_s, *speed_);
  }
  transmitter_->add(batch, queued_s);
}

void MavlinkOutput::estimate(std::size_t estimator, const Estimate& estimate, const TruthState* /*truth*/,
                             double /*true_distance_m*/) {
  transmitter_->add(estimator, estimate);
}

void MavlinkOutput::add_to(SourceReport& report) const {
  const autopilot::Traffic& traffic = transmitter_->traffic();
  const autopilot::Inputs& inputs = transmitter_->inputs();
  // A stored run brings along the figures of its own sending.
  std::erase_if(report.metrics, [](const auto& metric) { return metric.first.starts_with("mavlink_"); });
  report.metrics.emplace_back("mavlink_sent", traffic.sent);
  report.metrics.emplace_back("mavlink_dropped", traffic.dropped);
  if (inputs.flow) {
    report.metrics.emplace_back(
        "mavlink_flow_valid_fraction",
        static_cast<double>(traffic.good_flow_reports) / std::max<double>(traffic.flow_reports, 1));
    report.metrics.emplace_back("mavlink_flow_interval_s", traffic.flow_interval_s.value());
    report.metrics.emplace_back("mavlink_flow_delay_s", traffic.flow_delay_s.value());
  }
  if (inputs.odometry)
    report.metrics.emplace_back("mavlink_odometry_delay_s", traffic.odometry_delay_s.value());
  for (std::string& warning : autopilot::warnings_for(*transmitter_))
    report.warnings.push_back(std::move(warning));
  if (lost_s_ > 0.2) {
    report.warnings.push_back(fmt::format(
        "the computer fell {:.1f} s behind, so MAVLink messages came at an uneven pace", lost_s_));
  }
}

std::string MavlinkOutput::advice() const {
  const autopilot::Inputs& inputs = transmitter_->inputs();
  const autopilot::Profile profile = transmitter_->options().profile;
  const auto name = [](const std::optional<autopilot::Input>& input) { return input ? input->name : "none"; };
  std::string text = fmt::format("MAVLink flow: {}; distance: {}; odometry: {}.\nSet on {}:\n",
                                 name(inputs.flow), name(inputs.range), name(inputs.odometry),
                                 profile == autopilot::Profile::ardupilot ? "ArduPilot" : "PX4");
  for (const autopilot::Setting& setting : autopilot::settings_for(*transmitter_)) {
    const bool known = std::isfinite(setting.value);
    text += fmt::format("  {:<18}{:>7}  {}\n", setting.name, known ? fmt::format("{:g}", setting.value) : "?",
                        known ? setting.note : "nothing valid was sent to measure it on");
  }
  if (profile == autopilot::Profile::ardupilot) {
    text +=
        "To arm in Loiter or Guided without GPS, it needs an origin, set once its filter has started,\n"
        "and a range that is within RNGFND1's limits while it stands on the ground.\n";
  }
  if (profile == autopilot::Profile::px4flow)
    text += "ArduPilot misreads a PX4Flow's MAVLink; use --profile ardupilot for it.\n";
  return text;
}

}  // namespace lobula
