#pragma once

#include <memory>
#include <optional>
#include <vector>

#include "lobula/estimators/core/source.hpp"
#include "lobula/sim/sensors/sensor.hpp"
#include "lobula/sim/vehicle/closed_loop.hpp"

namespace lobula {

inline constexpr double kMaxSamplesPerSensor = 1e8;

struct SimulationOptions {
  std::uint64_t seed = 1;
  double settle_s = 0;  ///< Left out of the tracking error.
  Scene scene;
  std::vector<std::shared_ptr<SensorOptions>> sensors;  ///< In the rig's order.
  std::optional<ClosedLoopOptions> closed_loop;  ///< Without it, the body follows the trajectory exactly.
};

/// One simulated flight, as a source of samples. It ends early where the body or a sensor touches the ground,
/// or the body leaves the map.
class Simulator : public Source {
 public:
  /// Throws ParameterError, with a key of the `control:` block.
  Simulator(const SimulationOptions& options, const Rig& rig, std::shared_ptr<const Terrain> terrain,
            std::shared_ptr<const Trajectory> trajectory);

  const Batch* next() override;
  void feed_back(const Estimate& estimate) override;
  bool has_truth() const override { return true; }
  double progress() const override { return batch_.time_s / trajectory_->duration_s(); }
  SourceReport report() const override;

 private:
  /// One sensor's timetable. A sample is made when it arrives, from the motion at its timestamp.
  struct Schedule {
    std::unique_ptr<SensorModel> model;
    SensorSettings settings;
    RandomStream jitter;
    std::uint64_t count;
    std::string name;
    std::uint64_t stamped = 0;
    std::uint64_t delivered = 0;

    double stamp_s(std::uint64_t index) const {
      return index < count ? static_cast<double>(index) / settings.rate_hz : kInfinity;
    }
  };

  const Flight& flight() const;
  /// Flies on to `time_s`. False if the flight ended on the way.
  bool fly_to(double time_s);
  Outcome state_of(const TruthState& truth) const;
  /// The first sensor that is under the ground, if one is.
  const Schedule* buried_sensor(const TruthState& truth) const;
  void end_between(double flying_s, double ended_s);
  void deliver(std::size_t sensor);

  std::shared_ptr<const Terrain> terrain_;
  std::shared_ptr<const Trajectory> trajectory_;
  SimulationOptions options_;
  double gravity_mps2_;
  std::vector<Schedule> schedules_;
  double longest_boom_m_ = 0;
  std::optional<ClosedLoop> closed_loop_;

  Batch batch_;
  TruthState truth_;
  bool started_ = false;
  Outcome outcome_ = Outcome::completed;
  double least_clearance_m_ = kNan;
  double over_holes_s_ = 0;
  const Schedule* touched_with_ = nullptr;  ///< If it was a sensor that touched the ground, and not the body.
};

/// The state of a body that has this motion over this terrain.
TruthState truth_of(const Motion& motion, const Terrain& terrain, double time_s);

}  // namespace lobula
