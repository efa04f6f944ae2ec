#include "lobula/estimators/ground/elevation_map.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace lobula::ground {
namespace {

constexpr double kCellsPerHeight = 22;
constexpr double kDriftCellsPerRootS = 0.08;  // So that new sightings outweigh old ones.
constexpr double kWithinCell = 0.5;           // The spread of the ground in one cell, in cells.
// Relative errors of depth, under which a sighting finds its own cell, or has the map find it.
constexpr double kSharp = 0.03;
constexpr double kFair = 0.25;

}  // namespace

ElevationMap::ElevationMap() : cells_(kSide * kSide), spare_(cells_) { finished_.reserve(2 * cells_.size()); }

void ElevationMap::clear() {
  if (empty()) return;
  std::fill(cells_.begin(), cells_.end(), Cell{});
  cell_m_ = 0;
}

void ElevationMap::move(const Vector3d& way_m, double climb_sigma_m, double duration_s, double height_m,
                        const Placement& placement) {
  if (std::exchange(taken_, false)) finished_.clear();
  height_m_ = height_m;
  if (empty()) return;
  time_s_ += duration_s;
  drift_ += climb_sigma_m / cell_m_;
  const double wanted = height_m / (kCellsPerHeight * cell_m_);
  if (!(way_m.norm() < kSide * cell_m_ && wanted > 1.0 / kSide && wanted < kSide)) return clear();
  vehicle_ += way_m / cell_m_;
  follow_vehicle(placement);
  constexpr double kMostMismatch = 1.3;
  if (wanted > kMostMismatch || wanted < 1 / kMostMismatch) resample(wanted, placement);
}

void ElevationMap::follow_vehicle(const Placement& placement) {
  for (int axis = 0; axis < 2; ++axis) {
    // With a cell of slack, so that a hovering vehicle does not shave the rim.
    for (double lead = vehicle_[axis] - corner_[axis] - kSide / 2.0; std::abs(lead) > 1;) {
      const int step = lead > 0 ? 1 : -1;
      Index index = corner_;
      if (step < 0) index[axis] += kSide - 1;
      for (int along = 0; along < kSide; ++along, ++index[1 - axis]) {
        append(index, placement, finished_);
        cells_[slot(index)] = {};
      }
      corner_[axis] += step;
      lead -= step;
    }
    // The grid is a ring, so this moves no cell, and keeps the indices small.
    const int laps = corner_[axis] / kSide;
    corner_[axis] -= laps * kSide;
    vehicle_[axis] -= laps * kSide;
  }
}

void ElevationMap::resample(double factor, const Placement& placement) {
  for (int cell = 0; cell < kSide * kSide; ++cell) {
    const Index index(cell % kSide, cell / kSide);
    const Vector2d from_middle = index.cast<double>().array() + (1 - kSide) / 2.0;
    const Vector2d old_place = (corner_ + index).cast<double>().array() + 0.5;
    if ((old_place - vehicle_.head<2>()).cwiseAbs().maxCoeff() > factor * kSide / 2) {
      append(corner_ + index, placement, finished_);
    }
    const std::optional<Index> source = index_at(factor * cell_m_ * from_middle);
    const Cell old = source ? cells_[slot(*source)] : Cell{};
    spare_[slot(index)] = {static_cast<float>((old.elevation - vehicle_.z()) / factor),
                           static_cast<float>(old.variance / square(factor)), old.time_s,
                           static_cast<float>((old.drift - drift_) / factor)};
  }
  cells_.swap(spare_);
  drift_ = 0;
  corner_.setZero();
  vehicle_ = {kSide / 2.0, kSide / 2.0, 0};
  cell_m_ *= factor;
}

std::optional<ElevationMap::Index> ElevationMap::index_at(const Vector2d& offset_m) const {
  const Vector2d place = vehicle_.head<2>() + offset_m * (1 / cell_m_) - corner_.cast<double>();
  if (!(place.x() >= 0 && place.x() < kSide && place.y() >= 0 && place.y() < kSide)) return std::nullopt;
  return corner_ + place.cast<int>();
}

double ElevationMap::aged_variance(const Cell& cell) const {
  return cell.variance + square(kDriftCellsPerRootS) * std::max(time_s_ - cell.time_s, 0.0) +
         square(drift_ - cell.drift);
}

void ElevationMap::add(const Sighting& sighting) {
  if (empty()) {
    cell_m_ = height_m_ / kCellsPerHeight;
    corner_.setZero();
    vehicle_ = {kSide / 2.0, kSide / 2.0, 0};
    time_s_ = drift_ = 0;
  }
  const auto index_along = [&](double range_m) {
    return index_at(sighting.origin_m.head<2>() + range_m * sighting.direction.head<2>());
  };
  // A noisy sighting must not choose its own cell, or its errors would be sorted by their sign.
  double range_m = sighting.expected_m;
  if (sighting.nearness_variance < square(kSharp * sighting.nearness_per_m)) {
    range_m = 1 / sighting.nearness_per_m;
  } else if (sighting.nearness_variance * square(range_m) < square(kFair)) {
    for (const double share : {1.0, 0.5}) {
      const std::optional<Index> index = index_along(range_m);
      if (!index) break;
      const Cell& cell = cells_[slot(*index)];
      if (cell.variance == 0 || aged_variance(cell) > 1) break;
      const double drop_m = (cell.elevation - vehicle_.z()) * cell_m_ - sighting.origin_m.z();
      range_m += share * (std::clamp(drop_m / sighting.direction.z(), sighting.expected_m / 1.4,
                                     1.4 * sighting.expected_m) -
                          range_m);
    }
  }
  const std::optional<Index> index = index_along(range_m);
  if (!index || !(range_m > 0)) return;

  const double cells_per_m = sighting.direction.z() / cell_m_;
  const double seen_m = range_m * (2 - range_m * sighting.nearness_per_m);
  const double elevation = vehicle_.z() + sighting.origin_m.z() / cell_m_ + seen_m * cells_per_m;
  const double variance = sighting.nearness_variance * square(square(sighting.expected_m) * cells_per_m) +
                          square(kWithinCell / square(sighting.direction.z()));
  Cell& cell = cells_[slot(*index)];
  const double before = aged_variance(cell);
  const double gain = cell.variance == 0 ? 1 : before / (before + variance);
  cell = {static_cast<float>(cell.elevation + gain * (elevation - cell.elevation)),
          static_cast<float>(gain * variance), static_cast<float>(time_s_), static_cast<float>(drift_)};
}

std::optional<ElevationMap::Elevation> ElevationMap::elevation_at(const Vector2d& offset_m,
                                                                  double variance_per_m) const {
  constexpr int kReach = 3;
  if (empty()) return std::nullopt;
  const std::optional<Index> middle = index_at(offset_m);
  if (!middle) return std::nullopt;
  const Vector2d place = vehicle_.head<2>() + offset_m / cell_m_;
  double total = 0;
  double mean = 0;
  double mean_square = 0;  // Less the noise.
  double unseen = 0;
  double noise_left = 0;
  const Index least = (middle->array() - kReach).max(corner_.array());
  const Index most = (middle->array() + kReach).min(corner_.array() + kSide - 1);
  for (Index index = least; index.y() <= most.y(); ++index.y()) {
    for (index.x() = least.x(); index.x() <= most.x(); ++index.x()) {
      const Cell& cell = cells_[slot(index)];
      if (cell.variance == 0) continue;
      const double distance = (Vector2d(index.cast<double>().array() + 0.5) - place).norm();
      const double apart = variance_per_m / cell_m_ * distance;
      const double noise = aged_variance(cell);
      const double weight = 1 / square(noise + apart * distance);
      const double elevation = cell.elevation - vehicle_.z();
      total += weight;
      mean += weight * elevation;
      mean_square += weight * (square(elevation) - noise);
      unseen += weight * apart;
      noise_left += square(weight) * noise;
    }
  }
  if (total == 0) return std::nullopt;
  mean /= total;
  // Cells that disagree by more than their noise show an edge.
  const double edge = std::max(mean_square / total - square(mean), 0.0);
  return Elevation{mean * cell_m_, (unseen / total + noise_left / square(total) + edge) * square(cell_m_)};
}

void ElevationMap::append(const Index& index, const Placement& placement,
                          std::vector<GroundCell>& cells) const {
  const Cell& cell = cells_[slot(index)];
  if (cell.variance == 0 || !std::isfinite(placement.scale_variance) || cells.size() == cells.capacity())
    return;
  const Vector3d place(index.x() + 0.5, index.y() + 0.5, cell.elevation);
  const Vector3d place_m = placement.vehicle_m + cell_m_ * (place - vehicle_);
  const double variance = cell.variance * square(cell_m_) + placement.scale_variance * square(height_m_);
  cells.push_back({place_m.x(), place_m.y(), place_m.z(), std::sqrt(variance)});
}

std::span<const GroundCell> ElevationMap::take_finished() {
  if (std::exchange(taken_, true)) finished_.clear();
  return finished_;
}

std::vector<GroundCell> ElevationMap::cells(const Placement& placement) const {
  std::vector<GroundCell> result;
  result.reserve(cells_.size());
  for (int cell = 0; cell < kSide * kSide; ++cell) {
    append(corner_ + Index(cell % kSide, cell / kSide), placement, result);
  }
  return result;
}

}  // namespace lobula::ground
