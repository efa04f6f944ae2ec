#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <cstring>

#include "sim/terrain/casting.hpp"
#include "support/checks.hpp"
#include "support/files.hpp"

namespace lobula::test {
namespace {

using testing::HasSubstr;

template <class Number>
std::string bytes_of(std::initializer_list<Number> numbers, bool big_endian = false) {
  std::string all;
  for (const Number number : numbers) {
    std::string bytes(sizeof number, '\0');
    std::memcpy(bytes.data(), &number, sizeof number);
    if (big_endian) std::reverse(bytes.begin(), bytes.end());
    all += bytes;
  }
  return all;
}

/// Each file holds the roof z = 1 + x / 2 over a square of side 2.
class MeshFile : public testing::Test {
 protected:
  static std::string ply_header(const std::string& format) {
    return "ply\nformat " + format +
           " 1.0\ncomment made by hand\nelement vertex 4\nproperty uchar red\nproperty float x\nproperty "
           "float y\n"
           "property double z\nelement face 1\nproperty list uint8 int32 vertex_indices\n"
           "property list uchar float texcoord\nelement edge 1\nproperty short from\nend_header\n";
  }
  static std::string text_ply(const std::string& face = "4 0 1 2 3 2 0.5 0.5") {
    return ply_header("ascii") + "9 0 0 1\n9 2 0 2\n9 2 2 2\n9 0 2 1\n" + face + "\n7\n";
  }
  static std::string binary_ply(bool big) {
    std::string bytes = ply_header(big ? "binary_big_endian" : "binary_little_endian");
    for (const auto& [x, y] : {std::pair{0.F, 0.F}, {2.F, 0.F}, {2.F, 2.F}, {0.F, 2.F}})
      bytes += "\n" + bytes_of({x, y}, big) + bytes_of({1 + x / 2.0}, big);
    return bytes + "\4" + bytes_of({0, 1, 2, 3}, big) + "\1" + bytes_of({0.5F}, big) + "ab";
  }
  static std::string text_stl() {
    return "solid roof\n facet normal 0 0 0\n  outer loop\n vertex 0 0 1\n vertex 2 0 2\n vertex 2 2 2\n "
           "endloop\n"
           " endfacet\nendsolid\nSOLID second\nFACET NORMAL 0 0 1\nOUTER LOOP\nVERTEX 0 0 1.0e+00\nVERTEX 2 "
           "2 2\n"
           "VERTEX 0 2 1\nENDLOOP\nENDFACET\nENDSOLID second\n";
  }
  static std::string binary_stl(std::uint32_t stated = 2) {
    return fmt::format("{:80}", "solid, as some programs start even these") + bytes_of({stated}) +
           bytes_of<float>({0, 0, 0, 0, 0, 1, 2, 0, 2, 2, 2, 2}) + "ab" +
           bytes_of<float>({0, 0, 0, 0, 0, 1, 2, 2, 2, 0, 2, 1}) + "ab";
  }
  std::string error_of(const std::string& bytes, const std::string& name = "roof") const {
    return input_error_of([&] { read_mesh(folder.write(name, bytes)); });
  }

  TemporaryFolder folder;
};

TEST_F(MeshFile, GivesOneSurfaceInEveryFormat) {
  for (const std::string& bytes : {text_ply(), "\xEF\xBB\xBF" + text_ply(), binary_ply(false),
                                   binary_ply(true), text_stl(), binary_stl()}) {
    SCOPED_TRACE(bytes.substr(0, 30));
    const TriangleMesh mesh = read_mesh(folder.write("roof", bytes));
    EXPECT_EQ(mesh.vertices.size(), 4);
    EXPECT_EQ(mesh.triangles.size(), 2);
    const auto roof = make_mesh_terrain(mesh);
    EXPECT_NEAR(range_to(*roof, {1.5, 0.5, 5}, {0, 0, -1}), 3.25, 1e-6);
    EXPECT_NEAR(range_to(*roof, {0.5, 1.5, 5}, {0, 0, -1}), 3.75, 1e-6);
  }
}

TEST_F(MeshFile, IsRefusedWhereverItIsCutShort) {
  for (const std::string& bytes :
       {binary_ply(false), binary_stl(), text_ply().substr(0, text_ply().size() - 1)}) {
    for (std::size_t size = 0; size < bytes.size(); ++size)
      EXPECT_THAT(error_of(bytes.substr(0, size), "roof.stl"), HasSubstr("roof.stl")) << size;
  }
  EXPECT_THAT(error_of(text_stl().substr(0, text_stl().rfind("ENDSOLID"))), HasSubstr("cut short"));
}

TEST_F(MeshFile, NamesThePlaceOfAFault) {
  EXPECT_THAT(error_of(text_ply("3 0 1 4 0")), HasSubstr("roof:19: 'face' 1 of 1: there is no vertex 4"));
  EXPECT_THAT(error_of(text_ply("2 0 1 0")), HasSubstr("3 to 1024 corners; this has 2"));
  EXPECT_THAT(error_of(text_ply("3 0 1 2 0 5")), HasSubstr("roof:19: has more values"));
  EXPECT_THAT(error_of(ply_header("binary")), HasSubstr("its format is 'binary'"));
  const std::string start = "ply\nformat ascii 1.0\nelement vertex ";
  const std::string place = "\nproperty float x\nproperty float y\nproperty float z\nend_header\n";
  EXPECT_THAT(error_of(start + "1" + place + "1 2 3\n"), HasSubstr("A cloud of points"));
  EXPECT_THAT(error_of(start + "1" + place + "1 2 nan\n"), HasSubstr("finite"));
  EXPECT_THAT(error_of(start + "20000001" + place),
              HasSubstr("roof:3: the mesh is over the limit of 20000000"));
  EXPECT_THAT(error_of(binary_stl(3), "roof.STL"), HasSubstr("holds 2 triangles, but its header states 3"));
  EXPECT_THAT(error_of(binary_stl(0x2000000), "roof.stl"), HasSubstr("over the limit"));
  EXPECT_THAT(error_of("solid\nvertex 0 0 0\nendloop\n"), HasSubstr("roof:3: a facet needs 3 corners"));
}

TEST(MeshTerrain, StopsRaysAtItsVertices) {
  HeightGrid grid{40, 40, {0.37, 0.41}, 0, std::vector<float>(1600)};
  for (std::size_t index = 0; index < grid.heights_m.size(); ++index)
    grid.heights_m[index] = 0.03F * std::sin(static_cast<float>(index * index));
  const TriangleMesh mesh = triangles_of(grid);
  const auto ground = make_mesh_terrain(mesh);
  const Eigen::AlignedBox2d extent_m = *ground->extent_m();
  for (int place = 0; place < 40; ++place) {
    const Vector3d origin_m(std::sin(place), std::cos(3 * place),
                            (place % 2 == 0 ? 1 : -1) * (9 + 0.1 * place));
    std::vector<Vector3d> to_vertices_m;
    for (const Vector3d& vertex_m : mesh.vertices) {
      if (vertex_m.head<2>().cwiseAbs().maxCoeff() < extent_m.max().x() - 0.1)
        to_vertices_m.emplace_back(vertex_m - origin_m);
    }
    const LaneArray range_m = Fan(origin_m, to_vertices_m).cast(*ground);
    for (std::size_t ray = 0; ray < to_vertices_m.size(); ++ray)
      ASSERT_NEAR(range_m[ray], to_vertices_m[ray].norm(), 1e-4) << place << ", " << ray;
  }
}

}  // namespace
}  // namespace lobula::test
