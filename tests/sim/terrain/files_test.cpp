#include <cpl_conv.h>
#include <cpl_vsi.h>
#include <gdal.h>
#include <gdal_frmts.h>
#include <gtest/gtest.h>
#include <ogr_spatialref.h>

#include <algorithm>
#include <cmath>

#include "lobula/files/text.hpp"
#include "lobula/sim/terrain/dem.hpp"
#include "sim/terrain/casting.hpp"
#include "support/checks.hpp"
#include "support/files.hpp"

namespace lobula::test {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;

DemOptions dem(const std::string& path) {
  DemOptions options;
  options.file = path;
  return options;
}

/// Elevations from the south-west corner on, with -1 for a missing one.
std::vector<double> elevations_m(const DemOptions& options) {
  const HeightGrid grid = options.read_grid();
  std::vector<double> result;
  result.reserve(grid.heights_m.size());
  for (const float height_m : grid.heights_m) {
    result.push_back(std::isnan(height_m) ? -1 : std::round((grid.datum_m + height_m) * 1e4) / 1e4);
  }
  return result;
}

std::string dem_error(const DemOptions& options) {
  testing::internal::CaptureStderr();
  std::string message = input_error_of([&] { options.make(); });
  EXPECT_EQ(testing::internal::GetCapturedStderr(), "");
  return message;
}

class ElevationFile : public testing::Test {
 protected:
  using Edit = std::function<void(GDALDatasetH, GDALRasterBandH)>;

  /// 3 x 2 samples that count from 1 in the file's order.
  DemOptions write(const char* system, std::array<double, 6> transform, const Edit& edit = {},
                   const std::string& name = "site.tif") const {
    GDALRegister_MEM();
    GDALRegister_GTiff();
    GDALRegister_PNG();
    GDALDatasetH dataset = GDALCreate(GDALGetDriverByName("MEM"), "", 3, 2, 1, GDT_UInt16, nullptr);
    GDALRasterBandH band = GDALGetRasterBand(dataset, 1);
    std::array<std::uint16_t, 6> values{1, 2, 3, 4, 5, 60000};
    EXPECT_EQ(GDALRasterIO(band, GF_Write, 0, 0, 3, 2, values.data(), 3, 2, GDT_UInt16, 0, 0), CE_None);
    if (OGRSpatialReference reference; system != nullptr) {
      reference.SetFromUserInput(system);
      GDALSetSpatialRef(dataset, OGRSpatialReference::ToHandle(&reference));
      GDALSetGeoTransform(dataset, transform.data());
    }
    if (edit) edit(dataset, band);
    GDALClose(GDALCreateCopy(GDALGetDriverByName(name.ends_with("png") ? "PNG" : "GTiff"),
                             folder.path(name).c_str(), dataset, FALSE, nullptr, nullptr, nullptr));
    GDALClose(dataset);
    return dem(folder.path(name));
  }

  DemOptions ascii(const std::string& text) const { return dem(folder.write("site.asc", text)); }

  static constexpr const char* kUtm = "EPSG:32632";
  static constexpr std::array<double, 6> kNorthUp{600000, 2, 0, 5000000, 0, -5};
  const std::string header = "ncols 3\nnrows 2\nxllcorner 10\nyllcorner 20\ncellsize 0.5\nNODATA_value -32\n";
  TemporaryFolder folder;
};

TEST_F(ElevationFile, IsCentredAndTurnedNorthUp) {
  const DemOptions options = write(kUtm, kNorthUp);
  EXPECT_THAT(elevations_m(options), ElementsAre(4, 5, 60000, 1, 2, 3));
  EXPECT_EQ(options.make()->extent_m()->max(), Vector2d(2, 2.5));
  EXPECT_EQ(options.make()->ground_at({-2, 2.5, 0})->elevation_m, 1);
  EXPECT_THAT(elevations_m(write(kUtm, {6e5, 2, 0, 5e6, 0, 5})), ElementsAre(1, 2, 3, 4, 5, 60000));
  EXPECT_THAT(elevations_m(write(kUtm, {6e5, -2, 0, 5e6, 0, -5})), ElementsAre(60000, 5, 4, 3, 2, 1));
  EXPECT_THAT(dem_error(write(kUtm, {6e5, 2, 1, 5e6, 1, -2})), HasSubstr("rotated"));
}

TEST_F(ElevationFile, HasItsCellsInMetresOnItsOwnBody) {
  const auto expect_cell = [&](const char* system, const std::array<double, 6>& transform, double x_m,
                               double y_m) {
    DemOptions options = write(system, transform);
    options.height_unit_m = 1;
    EXPECT_LT((options.read_grid().cell_m - Vector2d(x_m, y_m)).norm(), 1e-4 * x_m) << system;
  };
  // The lengths of a degree at 60 degrees north are 55.800 and 111.412 km.
  expect_cell("EPSG:4326", {10, 1e-3, 0, 60.001, 0, -1e-3}, 55.800, 111.412);
  expect_cell("+proj=longlat +R=1737400", {10, 1e-3, 0, 60.001, 0, -1e-3}, 15.1617, 30.3234);
  expect_cell("EPSG:3857", {0, 10, 0, 8399738, 0, -10}, 5.01260, 5.00416);
  expect_cell("EPSG:2227", {6e6, 10, 0, 2e6, 0, -10}, 3.048006, 3.048006);
  EXPECT_THAT(dem_error(write("EPSG:2227", {6e6, 10, 0, 2e6, 0, -10})), HasSubstr("give height_unit_m"));
  EXPECT_NEAR(elevations_m(write("EPSG:2227+6360", {6e6, 10, 0, 2e6, 0, -10}))[2], 18288.0366, 2e-3);
}

TEST_F(ElevationFile, AppliesItsScaleOffsetUnitAndMark) {
  const Edit describe = [](GDALDatasetH /*dataset*/, GDALRasterBandH band) {
    GDALSetRasterScale(band, 10);
    GDALSetRasterOffset(band, 100);
    GDALSetRasterUnitType(band, "ft");
    GDALSetRasterNoDataValue(band, 60000);
  };
  // Beside a PNG, GDAL writes all this to an .aux.xml file.
  for (const char* name : {"site.tif", "site.png"}) {
    DemOptions options = write(kUtm, kNorthUp, describe, name);
    options.no_data_value = 2;
    EXPECT_THAT(elevations_m(options), ElementsAre(42.672, 45.72, -1, 33.528, -1, 39.624));
    EXPECT_EQ(options.read_grid().cell_m, Vector2d(2, 5));
  }
  const Edit in_degrees = [](GDALDatasetH /*dataset*/, GDALRasterBandH band) {
    GDALSetRasterUnitType(band, "degC");
  };
  EXPECT_THAT(dem_error(write(kUtm, kNorthUp, in_degrees)), HasSubstr("not a known length"));
}

TEST_F(ElevationFile, AsAPictureNeedsBothScales) {
  DemOptions options = write(nullptr, {}, {}, "site.png");
  EXPECT_THAT(dem_error(options), HasSubstr("give cell_m"));
  folder.write("site.pgw", "3\r\n0\r\n0\r\n-4\r\n1000\r\n2000\r\n");
  EXPECT_THAT(dem_error(options), HasSubstr("give height_unit_m"));
  options.height_unit_m = 0.01;
  options.height_offset_m = 7;
  EXPECT_THAT(elevations_m(options), ElementsAre(7.04, 7.05, 607, 7.01, 7.02, 7.03));
  EXPECT_EQ(options.read_grid().cell_m, Vector2d(3, 4));
  options.cell_m = 2;
  EXPECT_EQ(options.read_grid().cell_m, Vector2d(2, 2));
}

TEST_F(ElevationFile, CannotLeadToAnotherFile) {
  const std::string other = write(kUtm, kNorthUp, {}, "other.tif").file;
  const std::string virtual_raster =
      "<VRTDataset rasterXSize='3' rasterYSize='2'><VRTRasterBand dataType='UInt16' band='1'><SimpleSource>"
      "<SourceFilename>" +
      other + "</SourceFilename></SimpleSource></VRTRasterBand></VRTDataset>";
  GDALRegister_VRT();
  EXPECT_THAT(dem_error(dem(folder.write("site.tif", virtual_raster))), HasSubstr("is not a GeoTIFF"));
  EXPECT_THAT(dem_error(dem("/vsisubfile/0," + other)), HasSubstr("cannot be read"));
  GDALDatasetH dataset = GDALOpen(other.c_str(), GA_Update);
  GDALSetMetadataItem(dataset, "OVERVIEW_FILE", folder.path("site.tif").c_str(), "OVERVIEWS");
  GDALClose(dataset);
  EXPECT_THAT(dem_error(dem(other)), HasSubstr("refers to another file"));
}

TEST_F(ElevationFile, IsRefusedWhenCutShortOrTooLarge) {
  for (const std::string name : {"site.tif", "site.png"}) {
    const std::string bytes = read_bytes(write(kUtm, kNorthUp, {}, name).file);
    for (const std::size_t size : {std::size_t{20}, bytes.size() - (name == "site.png" ? 25 : 5)}) {
      EXPECT_THAT(dem_error(dem(folder.write(name, bytes.substr(0, size)))),
                  testing::ContainsRegex("cut short.*GDAL: "));
    }
  }
  const std::array<const char*, 3> sparse{"SPARSE_OK=YES", "TILED=YES", nullptr};
  GDALClose(GDALCreate(GDALGetDriverByName("GTiff"), folder.path("huge.tif").c_str(), 60000, 60000, 1,
                       GDT_Byte, const_cast<char**>(sparse.data())));
  EXPECT_THAT(dem_error(dem(folder.path("huge.tif"))), HasSubstr("60000 x 60000 samples; the limits"));
  EXPECT_THAT(dem_error(ascii("ncols 1e9\nnrows 1e9\n1")), HasSubstr("the limits"));
  EXPECT_THAT(dem_error(dem(folder.write("N46E010.hgt", "short"))), HasSubstr("1201 x 1201"));
  EXPECT_THAT(dem_error(dem(folder.write("tile.zip", "PK\3\4 and no more"))), HasSubstr("one .hgt tile"));
}

TEST_F(ElevationFile, AsAnSrtmTileReadsTheSameZipped) {
  std::string tile(std::size_t{2} * 1201 * 1201, '\0');
  tile.replace(0, 4, "\x01\x02\x80\x00", 4);
  VSILFILE* entry =
      VSIFOpenL(("/vsizip/" + folder.path("download.zip") + "/tiles/s01w070.HGT").c_str(), "wb");
  VSIFWriteL(tile.data(), 1, tile.size(), entry);
  VSIFCloseL(entry);
  for (const std::string& path : {folder.write("S01W070 (1).hgt", tile), folder.path("download.zip")}) {
    const HeightGrid grid = dem(path).read_grid();
    EXPECT_EQ(grid.datum_m + grid.heights_m[1200 * 1201], 258);
    EXPECT_TRUE(std::isnan(grid.heights_m[1200 * 1201 + 1]));
    EXPECT_NEAR(grid.cell_m.y(), 110574.0 / 1200, 1e-2);
  }
}

TEST_F(ElevationFile, AsTextReadsAsPeopleSaveIt) {
  const std::string clean = header + "1.5 2 -32\n4 5 6.25\n";
  std::string utf16 = "\xFF\xFE";
  std::string windows = "\xEF\xBB\xBF";
  for (const char letter : clean) {
    utf16 += {letter, '\0'};
    windows += letter == '\n' ? "\r\n"
                              : std::string(1, letter == '.' ? ',' : static_cast<char>(std::toupper(letter)));
  }
  for (const std::string& text : {clean, utf16, windows, "My site\n\n" + header + "1.5;2;-32;4\t5\n\n6.25"}) {
    EXPECT_THAT(elevations_m(ascii(text)), ElementsAre(4, 5, 6.25, 1.5, 2, -1));
    EXPECT_EQ(ascii(text).read_grid().cell_m, Vector2d(0.5, 0.5));
  }
  EXPECT_THAT(dem_error(ascii(header + "1 2 3\n4 5")), HasSubstr("site.asc:8: the file ends after 5 of"));
  EXPECT_THAT(dem_error(ascii(header + "1 2 3\n4 5 6\n7")), HasSubstr("site.asc:9: there are more samples"));
  EXPECT_THAT(dem_error(ascii(header + "1 2 3\n4 x 6")), HasSubstr("site.asc:8: 'x' is not a number"));
  EXPECT_THAT(dem_error(ascii(header + "-32 -32 -32 -32 -32 -32")), HasSubstr("every sample"));
  EXPECT_THAT(dem_error(ascii("ncols 2\nnrows 2\n1 2 3 4")), HasSubstr("without 'cellsize'"));
}

TEST_F(ElevationFile, AsTextInDegreesNeedsItsCoordinateSystem) {
  const DemOptions options =
      ascii("ncols 2\nnrows 2\nxllcenter 8\nyllcenter 59.9995\ncellsize 0.001\n1 2 3 4");
  EXPECT_THAT(dem_error(options), HasSubstr("cell_m: 55.8 and cell_y_m: 111.412"));
  for (const char* system :
       {R"(GEOGCS["GCS_WGS_1984",DATUM["D_WGS_1984",SPHEROID["WGS_1984",6378137.0,298.257223563]],)"
        R"(PRIMEM["Greenwich",0.0],UNIT["Degree",0.0174532925199433]])",
        "Projection GEOGRAPHIC\r\nDatum WGS84\r\nUnits DD\r\nParameters\r\n"}) {
    folder.write("site.prj", system);
    EXPECT_NEAR(options.read_grid().cell_m.x(), 55.8, 1e-3);
  }
}

class ObjFile : public testing::Test {
 protected:
  MeshOptions obj(const std::string& text) const {
    MeshOptions options;
    options.file = folder.write("shape.obj", text);
    return options;
  }
  TemporaryFolder folder;
};

TEST_F(ObjFile, KeepsAConcavePolygonsShape) {
  // An L, listed from a corner that does not see all of it.
  MeshOptions options =
      obj("# floor\nmtllib none.mtl\nv 2 1 0\nv 1 1 0\nv 1 2 0 0.5 0.5 0.5\nv 0 2 0\nv 0 0 0\nv 2 0 0\n"
          "vt 0 0\nvn 0 0 1\nf 1/1/1 2//1 3/1 \\\n -3 -2 -1 # L\n");
  options.unit_m = 10;
  options.offset_m = {0, 0, 5};
  const auto floor = options.make();
  EXPECT_EQ(floor->ground_at({15, 5, 9})->elevation_m, 5);
  EXPECT_EQ(floor->ground_at({5, 15, -9})->elevation_m, 5);
  EXPECT_FALSE(floor->ground_at({12, 12, 9}));
  options.up_axis = MeshOptions::Axis::y;
  EXPECT_NEAR(range_to(*options.make(), {5, -3, 22}, {0, 1, 0}), 3, 1e-6);
}

TEST_F(ObjFile, TellsInsideFromUnderneath) {
  const auto table = obj("v -9 -9 0\nv 9 -9 0\nv 0 9 0\nf 1 2 3\n"
                         "v -2 -2 1\nv 2 -2 1\nv 0 2 1\nv 0 0 2\nf 4 6 5\nf 4 5 7\nf 5 6 7\nf 6 4 7\n")
                         .make();
  EXPECT_NEAR(table->ground_at({0, -1, kInfinity})->elevation_m, 1.5, 1e-12);
  EXPECT_NEAR(table->ground_at({0, -1, 1.2})->elevation_m, 1.5, 1e-12);
  EXPECT_EQ(table->ground_at({0, -1, 1.2})->slope, Vector2d(0, 0.5));
  EXPECT_EQ(table->ground_at({0, -1, 0.5})->elevation_m, 0);
  EXPECT_EQ(table->ground_at({0, -1, -3})->elevation_m, 0);
}

TEST_F(ObjFile, NamesTheLineOfAFault) {
  const auto error = [&](const std::string& line) {
    return input_error_of([&] { obj("v 0 0 0\nv 1 0 0\nv 0 1 0\n" + line).make(); });
  };
  EXPECT_THAT(error("f 1 2 4"), HasSubstr("shape.obj:4: there is no vertex 4"));
  EXPECT_THAT(error("f 0 1 2"), HasSubstr("no vertex 0"));
  EXPECT_THAT(error("f 1 2 -4"), HasSubstr("no vertex -4"));
  EXPECT_THAT(error("f 1 2 3.5"), HasSubstr("not the number of a vertex"));
  EXPECT_THAT(error("f 1 2"), HasSubstr("this has 2"));
  EXPECT_THAT(error("v 1 2"), HasSubstr("a number is missing"));
  EXPECT_THAT(error("v 1 2 nan"), HasSubstr("finite"));
  EXPECT_THAT(error("v 1 2 1e30\nf 1 2 3"), HasSubstr("check unit_m"));
  EXPECT_THAT(error(""), HasSubstr("no faces"));
}

struct RealSite {
  const char* name;
  int columns, rows;
  double cell_x_m, cell_y_m, lowest_m, highest_m, missing_share;
  double probe_m;  ///< At column 30 and row 20 from the north-west corner.
};

TEST(RealTerrain, ElevationFilesMatchGdalsOwnTools) {
  SKIP_WITHOUT_REAL_DATA();
  // From gdalinfo and gdallocationinfo, and from PROJ's geodesics for cells in degrees.
  for (const RealSite& site : {
           RealSite{"dem_squared.tif", 129, 129, 24.4033, 30.8323, 65.35829, 318.4411, 0, 203.7171},
           RealSite{"dem_moon.tif", 33, 33, 2.4266, 2.4266, -212.2962, -205.4401, 0, -208.4246},
           RealSite{"elev_vinschgau.tif", 252, 194, 250, 250, 388, 3863, 0.0091, 1240},
           RealSite{"N22W160.hgt.zip", 1201, 1201, 85.7469, 92.2809, -34, 1579, 0.00297, 0},
           RealSite{"hugo_site.asc", 76, 55, 10, 10, 1660, 1711, 0.48517, 1695},
       }) {
    SCOPED_TRACE(site.name);
    const HeightField field(dem(real_data("terrain/") + site.name).read_grid());
    const HeightGrid& grid = field.grid();
    EXPECT_EQ(grid.columns, site.columns);
    EXPECT_EQ(grid.rows, site.rows);
    EXPECT_LT((grid.cell_m - Vector2d(site.cell_x_m, site.cell_y_m)).norm(), 1e-3);
    std::vector<float> present = grid.heights_m;
    const std::size_t missing = std::erase_if(present, [](float height_m) { return std::isnan(height_m); });
    EXPECT_NEAR(static_cast<double>(missing) / site.columns / site.rows, site.missing_share, 1e-4);
    EXPECT_NEAR(grid.datum_m + *std::min_element(present.begin(), present.end()), site.lowest_m, 1e-3);
    EXPECT_NEAR(grid.datum_m + *std::max_element(present.begin(), present.end()), site.highest_m, 1e-3);
    const Vector3d probe_m(field.extent_m()->min().x() + 30 * grid.cell_m.x(),
                           field.extent_m()->max().y() - 20 * grid.cell_m.y(), site.probe_m + 1);
    EXPECT_NEAR(range_to(field, probe_m, {0, 0, -1}), 1, 1e-3);
  }
}

TEST(RealTerrain, ItokawaIsClosedAndHasItsKnownSize) {
  SKIP_WITHOUT_REAL_DATA();
  MeshOptions options;
  options.file = real_data("terrain/itokawa_16.obj");
  options.unit_m = 1000;
  const TriangleMesh mesh = read_mesh(options.file);
  EXPECT_EQ(mesh.triangles.size(), 3072);
  const auto asteroid = options.make();
  EXPECT_LT((asteroid->extent_m()->sizes() - Vector2d(558, 300)).norm(), 1);
  const double top_m = asteroid->ground_at({0, 0, kInfinity})->elevation_m;
  EXPECT_GT(top_m, 100);
  EXPECT_EQ(asteroid->ground_at({0, 0, 0})->elevation_m, top_m);
  // Rays through edges and vertices are the likeliest to leak.
  std::vector<Vector3d> seams_m;
  for (const auto& triangle : mesh.triangles) {
    const Vector3d vertex_m = 1000 * mesh.vertices[triangle[0]];
    const Vector3d other_m = 1000 * mesh.vertices[triangle[1]];
    seams_m.emplace_back(vertex_m + other_m);
    seams_m.push_back(vertex_m);
    if (std::abs(vertex_m.z()) < 60) continue;  // The outline seen from above lies within this band.
    ASSERT_GT(asteroid->ground_at({vertex_m.x(), vertex_m.y(), 999}).value().elevation_m,
              vertex_m.z() - 1e-3);
  }
  for (const float range_m : Fan({0, 0, 0}, seams_m).cast(*asteroid)) ASSERT_LT(range_m, 330);
}

}  // namespace
}  // namespace lobula::test
