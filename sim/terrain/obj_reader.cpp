#include <fmt/core.h>

#include <algorithm>
#include <charconv>

#include "lobula/files/text.hpp"
#include "lobula/sim/terrain/mesh_files.hpp"
#include "lobula/sim/terrain/words.hpp"

namespace lobula {
namespace {

/// The vertex of a corner written as v, v/vt, v//vn or v/vt/vn. A negative v counts back from the latest
/// vertex.
std::uint32_t corner_vertex(const WordReader& reader, std::string_view word, std::size_t vertex_count) {
  const std::string_view digits = word.substr(0, word.find('/'));
  std::int64_t number = 0;
  const auto [end, error] = std::from_chars(digits.data(), digits.data() + digits.size(), number);
  if (error != std::errc() || end != digits.data() + digits.size()) {
    throw reader.error(in_quotes(word) + " is not the number of a vertex");
  }
  const auto count = static_cast<std::int64_t>(vertex_count);
  if (number == 0 || number > count || number < -count) {
    throw reader.error(
        fmt::format("there is no vertex {}: they count from 1, and {} come before this line", number, count));
  }
  return static_cast<std::uint32_t>(number > 0 ? number - 1 : count + number);
}

/// Counting is much quicker than building, and takes no memory.
void check_mesh_size(const std::string& text, const std::string& path) {
  // A triangle takes a digit and a blank at the least.
  if (text.size() <= 2 * kMaxTriangles) return;
  WordReader reader(text, path);
  std::size_t vertices = 0;
  std::size_t triangles = 0;
  while (reader.next_line()) {
    const std::span<const std::string_view> words = reader.words();
    if (words[0] == "v" || words[0] == "V") ++vertices;
    if ((words[0] == "f" || words[0] == "F") && words.size() > 3) triangles += words.size() - 3;
    if (std::max(triangles, vertices) > kMaxTriangles) throw reader.error(over_the_mesh_limit());
  }
}

}  // namespace

TriangleMesh read_obj(const std::string& text, const std::string& path) {
  check_mesh_size(text, path);
  WordReader reader(text, path);
  TriangleMesh mesh;
  std::vector<std::uint32_t> corners;
  while (reader.next_line()) {
    const std::span<const std::string_view> words = reader.words();
    if (equal_ignoring_case(words[0], "v")) {
      // A weight or a colour may follow.
      mesh.vertices.push_back(Vector3d{reader.number(1), reader.number(2), reader.number(3)});
      if (!mesh.vertices.back().allFinite()) throw reader.error("a vertex must be finite");
    } else if (equal_ignoring_case(words[0], "f")) {
      if (words.size() < 4 || words.size() > kMaxCorners + 1) {
        throw reader.error(
            fmt::format("a face needs 3 to {} corners; this has {}", kMaxCorners, words.size() - 1));
      }
      corners.clear();
      for (const std::string_view word : words.subspan(1)) {
        corners.push_back(corner_vertex(reader, word, mesh.vertices.size()));
      }
      add_polygon(corners, mesh);
    }
  }
  if (mesh.triangles.empty())
    throw InputError(path +
                     ": has no faces ('f' lines), so it is no OBJ mesh, and it is no PLY or STL file either");
  return mesh;
}

}  // namespace lobula
