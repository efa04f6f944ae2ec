#pragma once

#include <optional>
#include <vector>

#include "lobula/estimators/core/estimate.hpp"

namespace lobula::ground {

/// The elevation of the ground around the vehicle, with its uncertainty: a grid that reaches about one and a
/// half flying heights each way, and moves along. All places are given from the vehicle, in world axes. It
/// allocates only when it is made.
class ElevationMap {
 public:
  /// What one ray says of the distance to the ground.
  struct Sighting {
    Vector3d origin_m;
    Vector3d direction;
    double nearness_per_m;  ///< One over that distance, in which flow's noise has no bias.
    double nearness_variance;
    double expected_m;  ///< The distance to take where the map knows nothing.
  };
  struct Elevation {
    double elevation_m;
    double variance;
  };
  /// What turns the map's cells into GroundCells.
  struct Placement {
    Vector3d vehicle_m = Vector3d::Zero();
    double scale_variance = kInfinity;  ///< Relative. A map without a scale gives no cells.
  };

  ElevationMap();

  void clear();
  bool empty() const { return cell_m_ == 0; }
  /// Moves the vehicle, whose climb may be off by `climb_sigma_m`, and sizes the cells for its height. Cells
  /// that fall off the grid are finished.
  void move(const Vector3d& way_m, double climb_sigma_m, double duration_s, double height_m,
            const Placement& placement);
  /// Multiplies all lengths.
  void rescale(double factor) { cell_m_ *= factor; }
  void add(const Sighting& sighting);

  /// From the cells nearby, over ground whose variance between two places grows by `variance_per_m` with
  /// their distance. Nothing if there are none.
  std::optional<Elevation> elevation_at(const Vector2d& offset_m, double variance_per_m) const;

  /// Those since the last call, valid until the next move.
  std::span<const GroundCell> take_finished();
  std::vector<GroundCell> cells(const Placement& placement) const;

 private:
  static constexpr int kSide = 64;
  using Index = Eigen::Vector2i;

  /// Lengths are in cells, so that a change of scale touches none of them.
  struct Cell {
    float elevation = 0;
    float variance = 0;  ///< Zero where nothing is known.
    float time_s = 0;    ///< This and `drift` are the map's when it was last seen.
    float drift = 0;
  };

  static std::size_t slot(const Index& index) {
    return static_cast<std::size_t>(index.y() & (kSide - 1)) * kSide + (index.x() & (kSide - 1));
  }
  /// Nothing off the grid.
  std::optional<Index> index_at(const Vector2d& offset_m) const;
  double aged_variance(const Cell& cell) const;
  void append(const Index& index, const Placement& placement, std::vector<GroundCell>& cells) const;
  void follow_vehicle(const Placement& placement);
  void resample(double factor, const Placement& placement);

  std::vector<Cell> cells_;
  std::vector<Cell> spare_;
  Index corner_ = Index::Zero();  ///< The least index on the grid.
  Vector3d vehicle_ = Vector3d::Zero();
  double cell_m_ = 0;
  double height_m_ = 1;
  double time_s_ = 0;
  double drift_ = 0;  ///< The sum of the doubts about the climb.
  std::vector<GroundCell> finished_;
  bool taken_ = false;
};

}  // namespace lobula::ground
