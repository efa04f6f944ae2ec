#include "lobula/sim/terrain/mesh_files.hpp"

namespace lobula {

// Cuts ears off the polygon. A convex one becomes a fan from its first corner.
void add_polygon(std::vector<std::uint32_t>& corners, TriangleMesh& mesh) {
  const auto at = [&](std::size_t corner) -> const Vector3d& {
    return mesh.vertices[corners[corner % corners.size()]];
  };
  Vector3d normal = Vector3d::Zero();
  for (std::size_t corner = 2; corner < corners.size(); ++corner) {
    normal += (at(corner - 1) - at(0)).cross(at(corner) - at(0));
  }
  const auto turn = [&](const Vector3d& from, const Vector3d& over, const Vector3d& to) {
    return normal.dot((over - from).cross(to - from));
  };
  const auto is_ear = [&](std::size_t first) {
    const Vector3d &a = at(first), &b = at(first + 1), &c = at(first + 2);
    if (turn(a, b, c) < 0) return false;
    for (std::size_t other = first + 3; other < first + corners.size(); ++other) {
      const Vector3d& point = at(other);
      if (turn(a, b, point) > 0 && turn(b, c, point) > 0 && turn(c, a, point) >= 0) return false;
    }
    return true;
  };
  // A polygon that crosses itself may have no ear; the search is bounded, and what is left becomes a fan.
  std::size_t tries_left = 8 * corners.size();
  for (std::size_t first = 0; corners.size() >= 3; first %= corners.size()) {
    if (corners.size() > 3 && tries_left > 0 && !is_ear(first)) {
      --tries_left;
      ++first;
      continue;
    }
    const std::size_t tip = (first + 1) % corners.size();
    mesh.triangles.push_back({corners[first], corners[tip], corners[(first + 2) % corners.size()]});
    corners.erase(corners.begin() + static_cast<std::ptrdiff_t>(tip));
  }
}

}  // namespace lobula
