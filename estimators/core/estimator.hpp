#pragma once

#include <memory>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "lobula/estimators/core/estimate.hpp"
#include "lobula/estimators/core/parameters.hpp"
#include "lobula/estimators/core/rig.hpp"
#include "lobula/estimators/core/sample.hpp"

namespace lobula {

struct TruthState;

/// A further output of one estimator, such as a bias or an innovation. It becomes a dataset in run.h5.
struct Channel {
  std::string name;  ///< Ends in its unit, like `height_azimuth_m`.
  std::string unit;
  int width = 1;
  /// Height or distance, if the channel is another estimate of that, to be scored against truth as well.
  std::optional<Quantity> scored_as = std::nullopt;
};

/// What an estimator takes and gives; fixed once it is built.
struct EstimatorPorts {
  std::vector<std::size_t> sensors;  ///< It is given the samples of these alone.
  bool needs_true_height = false;
  bool needs_true_attitude = false;
  QuantitySet quantities;
  std::vector<Channel> channels;
  bool maps_ground = false;
};

/// Turns timestamped samples into estimates. It cannot tell a simulation from a log or a device.
class Estimator {
 public:
  virtual ~Estimator() = default;
  virtual const EstimatorPorts& ports() const = 0;
  /// Takes the samples that arrived together. Returns the new estimate, valid until the next call, or null if
  /// there is none. Estimates do not step back in time. Allocates nothing.
  virtual const Estimate* step(std::span<const Sample> samples) = 0;
  /// The ground that it holds a map of now. With every estimate's `finished_cells`, that is its whole map.
  virtual std::vector<GroundCell> local_map() const { return {}; }
};

/// The least error that the rig's nominal noise allows along a true flight. It is for scoring and design, and
/// shares nothing with a running estimator.
class ErrorBound {
 public:
  /// Standard deviations, as root mean squares over the scored part of the flight. NaN where the bound does
  /// not apply, and infinite for what cannot be observed.
  struct Result {
    double height_m = kNan;
    double velocity_mps = kNan;
  };

  virtual ~ErrorBound() = default;
  /// Takes the flight's states in time order, at any rate that resolves its motion.
  virtual void add(const TruthState& truth, bool scored) = 0;
  virtual Result result() const = 0;
};

/// A vertical oscillation: height = mean_height_m + amplitude_m sin(2 pi frequency_hz t + phase_rad).
struct HeightOscillation {
  double amplitude_m = 0;
  double frequency_hz = 0;
  double phase_rad = 0;
  double mean_height_m = 0;
};

/// What is known before the flight.
struct EstimatorContext {
  Rig rig;
  std::vector<std::size_t> allowed_sensors;  ///< The scenario's `sensors:` list; by default, all.
  bool truth_available = false;              ///< Whether an aid may be taken from truth.
  std::optional<HeightOscillation> commanded_oscillation;
  /// Zero, unless a controller flies on this estimate: then the planned start.
  Vector3d start_position_m = Vector3d::Zero();
  double start_heading_rad = 0;

  template <class Model>
  std::vector<std::size_t> allowed() const {
    std::vector<std::size_t> indices;
    for (const std::size_t index : allowed_sensors) {
      if (rig.sensors[index].as<Model>() != nullptr) indices.push_back(index);
    }
    return indices;
  }
};

/// The settings of one type of estimator. Constant once read, and shared between threads.
class EstimatorOptions {
 public:
  virtual ~EstimatorOptions() = default;
  virtual void declare(Parameters& parameters) = 0;
  /// Throws ParameterError if the rig lacks something. The estimator copies what it keeps of the context.
  virtual std::unique_ptr<Estimator> make(const EstimatorContext& context) const = 0;
  /// Null for a type that has no bound.
  virtual std::unique_ptr<ErrorBound> make_bound(const EstimatorContext& /*context*/) const {
    return nullptr;
  }
};

}  // namespace lobula
