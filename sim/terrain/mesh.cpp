#include "lobula/sim/terrain/mesh.hpp"

#include <fmt/core.h>

#include "lobula/estimators/core/error.hpp"
#include "lobula/files/text.hpp"
#include "lobula/sim/terrain/mesh_files.hpp"

namespace lobula {

std::string over_the_mesh_limit() {
  return fmt::format("the mesh is over the limit of {} triangles or vertices", kMaxTriangles);
}

TriangleMesh read_mesh(const std::string& path) {
  std::string bytes = read_bytes(path);
  if (is_ply(bytes)) return read_ply(std::move(bytes), path);
  if (is_binary_stl(bytes, path)) return read_binary_stl(bytes, path);
  std::string text = decode_text(std::move(bytes), path);
  if (is_ply(trim(text))) return read_ply(std::move(text), path);
  return is_text_stl(text) ? read_text_stl(text, path) : read_obj(text, path);
}

void MeshOptions::declare(Parameters& parameters) {
  parameters.path("file", file, "An OBJ, PLY or STL file.");
  parameters.require(!file.empty(), "file", "a mesh file must be given");
  parameters.number("unit_m", unit_m, "The length of the file's unit: 1000 for kilometres.", kLengthRange);
  parameters.choice("up_axis", up_axis, {"z", "y"},
                    "The file's axis that points up. Modelling programs often use y.");
  parameters.vector("offset_m", offset_m, "Where the file's origin lies in the world.", kCoordinateRange);
}

std::shared_ptr<const Terrain> MeshOptions::make() const {
  TriangleMesh mesh = read_mesh(file);
  for (Vector3d& vertex : mesh.vertices) {
    if (up_axis == Axis::y) vertex = Vector3d(vertex.x(), -vertex.z(), vertex.y());
    vertex = unit_m * vertex + offset_m;
    if (vertex.cwiseAbs().maxCoeff() > kCoordinateRange.max) {
      throw InputError(
          fmt::format("{}: a vertex has a coordinate of {:g} m, beyond the limit of {:g} m; check unit_m",
                      file, vertex.cwiseAbs().maxCoeff(), kCoordinateRange.max));
    }
  }
  return make_mesh_terrain(std::move(mesh));
}

}  // namespace lobula
