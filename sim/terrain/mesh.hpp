#pragma once

#include <cstdint>

#include "lobula/sim/terrain/terrain.hpp"

namespace lobula {

/// Triangles whose corners run anticlockwise when seen from the open air.
struct TriangleMesh {
  std::vector<Vector3d> vertices;
  std::vector<std::array<std::uint32_t, 3>> triangles;
};

/// The faces of an OBJ, PLY or STL file, told by its content, in its own unit. Throws InputError.
TriangleMesh read_mesh(const std::string& path);

/// A mesh in metres as a terrain, through Embree in its watertight mode. It needs at least one triangle.
std::shared_ptr<const Terrain> make_mesh_terrain(TriangleMesh mesh);

/// A mesh from a file. It keeps its own origin.
struct MeshOptions : TerrainOptions {
  enum class Axis { z, y };

  std::string file;
  double unit_m = 1;
  Axis up_axis = Axis::z;
  Vector3d offset_m = Vector3d::Zero();

  void declare(Parameters& parameters) override;
  std::shared_ptr<const Terrain> make() const override;
};

}  // namespace lobula
