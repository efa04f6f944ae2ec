// STL lists each triangle with its own corners. Its normals are passed over, as many programs write zeros.

#include <fmt/core.h>

#include <bit>
#include <cstring>
#include <unordered_map>

#include "lobula/files/text.hpp"
#include "lobula/sim/terrain/mesh_files.hpp"
#include "lobula/sim/terrain/words.hpp"

namespace lobula {
namespace {

static_assert(std::endian::native == std::endian::little);

constexpr std::size_t kStlHeadBytes = 84;  ///< Any 80, and the count of triangles.
constexpr std::size_t kStlTriangleBytes = 50;

/// Gives corners at one place one vertex, which takes a sixth of the memory.
class CornerWelder {
 public:
  explicit CornerWelder(TriangleMesh& mesh) : mesh_(mesh) {}

  std::uint32_t vertex_at(const Vector3d& place) {
    const auto [entry, is_new] = known_.try_emplace(place, static_cast<std::uint32_t>(mesh_.vertices.size()));
    if (is_new) mesh_.vertices.push_back(place);
    return entry->second;
  }
  bool is_over_limit() const {
    return std::max(mesh_.vertices.size(), mesh_.triangles.size()) > kMaxTriangles;
  }

 private:
  struct Hash {
    std::size_t operator()(const Vector3d& place) const {
      const std::hash<double> hash;
      return (hash(place.x()) * 31 + hash(place.y())) * 31 + hash(place.z());
    }
  };

  TriangleMesh& mesh_;
  std::unordered_map<Vector3d, std::uint32_t, Hash> known_;
};

std::size_t stated_triangles(std::string_view bytes) {
  std::uint32_t count = 0;
  std::memcpy(&count, &bytes[kStlHeadBytes - sizeof count], sizeof count);
  return count;
}

}  // namespace

bool is_binary_stl(std::string_view bytes, const std::string& path) {
  if (bytes.size() < kStlHeadBytes) return false;
  // Some programs start a binary file with "solid" too, so its length tells.
  if (bytes.size() == kStlHeadBytes + kStlTriangleBytes * stated_triangles(bytes)) return true;
  const bool is_wide_text = bytes.starts_with("\xFF\xFE") || bytes.starts_with("\xFE\xFF") ||
                            bytes.starts_with(std::string_view("s\0o\0", 4));
  return lower_case(path).ends_with(".stl") && !is_wide_text &&
         bytes.substr(0, kStlHeadBytes).find('\0') != std::string_view::npos;
}

TriangleMesh read_binary_stl(std::string_view bytes, const std::string& path) {
  const std::size_t count = stated_triangles(bytes);
  const std::size_t whole = (bytes.size() - kStlHeadBytes) / kStlTriangleBytes;
  if (count > kMaxTriangles) throw InputError(path + ": " + over_the_mesh_limit());
  if (count != whole)
    throw InputError(fmt::format("{}: holds {} triangles, but its header states {}", path, whole, count));
  TriangleMesh mesh;
  CornerWelder welder(mesh);
  for (std::size_t triangle = 0; triangle < count; ++triangle) {
    Eigen::Matrix<float, 3, 4> normal_and_corners;
    std::memcpy(normal_and_corners.data(), &bytes[kStlHeadBytes + kStlTriangleBytes * triangle],
                sizeof(float) * normal_and_corners.size());
    const Matrix3d corners = normal_and_corners.rightCols<3>().cast<double>();
    if (!corners.allFinite())
      throw InputError(fmt::format("{}: triangle {}: a vertex must be finite", path, triangle + 1));
    mesh.triangles.push_back({welder.vertex_at(corners.col(0)), welder.vertex_at(corners.col(1)),
                              welder.vertex_at(corners.col(2))});
    if (welder.is_over_limit()) throw InputError(path + ": " + over_the_mesh_limit());
  }
  if (mesh.triangles.empty()) throw InputError(path + ": has no triangles");
  return mesh;
}

bool is_text_stl(std::string_view text) {
  WordReader reader(text, "");
  return reader.next_line() && equal_ignoring_case(reader.words()[0], "solid");
}

TriangleMesh read_text_stl(std::string_view text, const std::string& path) {
  WordReader reader(text, path);
  TriangleMesh mesh;
  CornerWelder welder(mesh);
  std::vector<std::uint32_t> corners;
  bool has_ended = false;
  while (reader.next_line()) {
    const std::string word = lower_case(reader.words()[0]);
    if (word == "vertex") {
      const Vector3d place{reader.number(1), reader.number(2), reader.number(3)};
      if (!place.allFinite()) throw reader.error("a vertex must be finite");
      if (corners.size() == kMaxCorners)
        throw reader.error(fmt::format("a facet has at most {} corners", kMaxCorners));
      corners.push_back(welder.vertex_at(place));
    } else if (word == "endloop") {
      if (corners.size() < 3)
        throw reader.error(fmt::format("a facet needs 3 corners; this has {}", corners.size()));
      add_polygon(corners, mesh);
      corners.clear();
      if (welder.is_over_limit()) throw reader.error(over_the_mesh_limit());
    } else if (!corners.empty()) {
      throw reader.error("'vertex' or 'endloop' should come here, not " + in_quotes(reader.words()[0]));
    }
    if (word == "facet" || word.starts_with("end")) has_ended = word == "endsolid" || word == "end";
  }
  if (!has_ended) throw reader.error("the file is cut short: it ends without 'endsolid'");
  if (mesh.triangles.empty()) throw InputError(path + ": has no facets");
  return mesh;
}

}  // namespace lobula
