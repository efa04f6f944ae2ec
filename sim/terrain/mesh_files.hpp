#pragma once

// One reader for each format of mesh. Each throws InputError, naming `path`.

#include <string_view>

#include "lobula/sim/terrain/mesh.hpp"

namespace lobula {

inline constexpr std::size_t kMaxTriangles = 20'000'000;  ///< And as many vertices.
inline constexpr std::size_t kMaxCorners = 1024;

/// `text` is as `decode_text` returns it.
TriangleMesh read_obj(const std::string& text, const std::string& path);

bool is_ply(std::string_view bytes);
TriangleMesh read_ply(std::string bytes, const std::string& path);

bool is_binary_stl(std::string_view bytes, const std::string& path);
TriangleMesh read_binary_stl(std::string_view bytes, const std::string& path);
bool is_text_stl(std::string_view text);
TriangleMesh read_text_stl(std::string_view text, const std::string& path);

/// Adds a face as triangles, and uses up `corners`. A concave one keeps its shape.
void add_polygon(std::vector<std::uint32_t>& corners, TriangleMesh& mesh);

/// The cause, for a message.
std::string over_the_mesh_limit();

}  // namespace lobula
