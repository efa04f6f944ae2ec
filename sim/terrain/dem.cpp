#include "lobula/sim/terrain/dem.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>

#include "lobula/estimators/core/error.hpp"
#include "lobula/files/text.hpp"
#include "lobula/sim/terrain/raster.hpp"

namespace lobula {
namespace {

Raster read_raster(const DemOptions& options, std::vector<double> no_data) {
  Raster raster;
  raster.path = options.file;
  raster.no_data = std::move(no_data);
  if (options.no_data_value) raster.no_data.push_back(*options.no_data_value);
  std::string bytes = read_bytes(options.file);
  if (read_binary_raster(bytes, raster)) return raster;
  const std::string formats = "a GeoTIFF, an ESRI ASCII grid, an SRTM .hgt tile or a PNG";
  std::string text;
  try {
    text = decode_text(std::move(bytes), options.file);
  } catch (const InputError& error) {
    throw InputError(error.what() + ("; an elevation file must be " + formats));
  }
  if (!read_ascii_grid(text, raster)) throw InputError(options.file + ": is not " + formats);
  return raster;
}

/// Files often lose the tag that declares their mark for a hole. This finds the usual marks among the
/// samples, if they lie further from all others than those do from one another.
std::vector<double> undeclared_marks(const Raster& raster) {
  constexpr std::array kUsualMarks{-999999.0, -99999.0, -32768.0,      -32767.0,     -9999.0,
                                   32767.0,   65535.0,  -2147483648.0, -2147483647.0};
  if (raster.is_picture) return {};
  std::array<bool, kUsualMarks.size()> found{};
  Eigen::AlignedBox1d others;
  for (const float value : raster.values) {
    if (std::isnan(value)) continue;
    const double base = raster.base.value_or(0);
    const auto* mark = std::find_if(kUsualMarks.begin(), kUsualMarks.end(),
                                    [&](double usual) { return static_cast<float>(usual - base) == value; });
    if (mark != kUsualMarks.end()) found.at(mark - kUsualMarks.begin()) = true;
    if (mark == kUsualMarks.end()) others.extend(Eigen::Vector<double, 1>(base + value));
  }
  std::vector<double> marks;
  for (std::size_t index = 0; index < found.size() && !others.isEmpty(); ++index) {
    const double gap = others.exteriorDistance(Eigen::Vector<double, 1>(kUsualMarks.at(index)));
    if (found.at(index) && gap > std::max(others.sizes()[0], 5000.0)) marks.push_back(kUsualMarks.at(index));
  }
  return marks;
}

/// The unit of x and y at the middle of a raster that has a transform.
MapUnit horizontal_unit(const Raster& raster) {
  const std::array<double, 6>& transform = *raster.transform;
  const Vector2d centre(transform[0] + raster.columns * transform[1] / 2,
                        transform[3] + raster.rows * transform[5] / 2);
  if (!trim(raster.coordinate_system).empty()) return map_unit_at(raster, centre);

  // Three minutes of arc: coarser grids in degrees are rare, and so are finer ones in metres this near to
  // zero.
  constexpr double kCoarsestDegrees = 0.05;
  if (std::abs(transform[1]) < kCoarsestDegrees && std::abs(centre.x()) <= 360 && std::abs(centre.y()) < 90) {
    const Vector2d on_earth_m = metres_per_degree(centre.y(), 6378137, 0.00669438);
    throw InputError(
        fmt::format("{}: names no coordinate system, and its cell size of {:g} may be in degrees. If so, on "
                    "the Earth, give "
                    "cell_m: {:.6g} and cell_y_m: {:.6g}; if it is in metres, give cell_m: {:g}",
                    raster.path, transform[1], std::abs(on_earth_m.x() * transform[1]),
                    std::abs(on_earth_m.y() * transform[5]), std::abs(transform[1])));
  }
  return {Vector2d::Ones(), false};
}

std::optional<double> length_of_unit_m(const std::string& unit) {
  const std::string name = lower_case(trim(unit));
  const auto among = [&name](std::initializer_list<std::string_view> names) {
    return std::find(names.begin(), names.end(), name) != names.end();
  };
  if (among({"", "m", "metre", "metres", "meter", "meters"})) return 1;
  if (among({"km", "kilometre", "kilometres", "kilometer", "kilometers"})) return 1e3;
  if (among({"cm", "centimetre", "centimetres", "centimeter", "centimeters"})) return 1e-2;
  if (among({"mm", "millimetre", "millimetres", "millimeter", "millimeters"})) return 1e-3;
  if (among({"ft", "foot", "feet", "international foot"})) return 0.3048;
  if (among({"us survey foot", "us survey feet", "ftus", "us-ft", "foot_us"})) return 1200.0 / 3937;
  return std::nullopt;
}

/// The unit that the file gives its elevations. Throws where that would be a guess.
double vertical_unit_m(const Raster& raster, const MapUnit& horizontal) {
  const auto unknown = [&raster](const std::string& cause) {
    return InputError(raster.path + ": " + cause + "; give height_unit_m");
  };
  if (raster.unit.empty() && raster.is_picture && raster.scale == 1) {
    throw unknown("a picture does not say how high one level of grey is");
  }
  if (raster.unit.empty() && horizontal.is_odd_length) {
    throw unknown(
        fmt::format("x and y are in units of {:.7g} m, and it does not say whether its elevations are too",
                    horizontal.ground_m.x()));
  }
  if (const auto unit_m = length_of_unit_m(raster.unit)) return *unit_m;
  throw unknown("the unit of its elevations, " + in_quotes(raster.unit) + ", is not a known length");
}

/// Puts the south-west corner first.
void orient(const Raster& raster, HeightGrid& grid) {
  const std::array<double, 6> transform = raster.transform.value_or(std::array<double, 6>{0, 1, 0, 0, 0, -1});
  if (std::abs(transform[2]) > 1e-9 * std::abs(transform[1]) ||
      std::abs(transform[4]) > 1e-9 * std::abs(transform[5])) {
    throw InputError(raster.path + ": its grid is rotated or sheared; make it north-up, as gdalwarp does");
  }
  const bool north_first = transform[5] < 0;
  const bool east_first = transform[1] < 0;
  if (north_first) std::reverse(grid.heights_m.begin(), grid.heights_m.end());
  if (north_first == east_first) return;
  for (auto row = grid.heights_m.begin(); row != grid.heights_m.end(); row += grid.columns) {
    std::reverse(row, row + grid.columns);
  }
}

void check_grid(const HeightGrid& grid, const std::string& path) {
  if (!((grid.cell_m.array() >= kLengthRange.min).all() && (grid.cell_m.array() <= kLengthRange.max).all())) {
    throw InputError(
        fmt::format("{}: its cells are {:g} x {:g} m; give cell_m", path, grid.cell_m.x(), grid.cell_m.y()));
  }
  bool has_ground = false;
  for (const float height_m : grid.heights_m) {
    if (std::isnan(height_m)) continue;
    has_ground = true;
    if (!(std::abs(grid.datum_m + height_m) <= kCoordinateRange.max)) {
      throw InputError(
          fmt::format("{}: has an elevation of {:.10g} m, beyond the limit of {:g} m; check no_data_value "
                      "and height_unit_m",
                      path, grid.datum_m + height_m, kCoordinateRange.max));
    }
  }
  if (!has_ground) throw InputError(path + ": every sample is marked as missing");
}

}  // namespace

void DemOptions::declare(Parameters& parameters) {
  parameters.path("file", file,
                  "A GeoTIFF, an ESRI ASCII grid, an SRTM .hgt tile (also zipped) or a grey PNG.");
  parameters.require(!file.empty(), "file", "an elevation file must be given");
  parameters.number("cell_m", cell_m, "The distance between samples. By default, what the file says.",
                    kLengthRange);
  parameters.number("cell_y_m", cell_y_m, "The distance between rows, if it is not cell_m.", kLengthRange);
  parameters.require(cell_m || !cell_y_m, "cell_y_m", "it needs cell_m beside it");
  parameters.number(
      "height_unit_m", height_unit_m,
      "One unit of the file's elevations, such as a level of grey. By default, what the file says.",
      {1e-12, 1e7});
  parameters.number("height_offset_m", height_offset_m, "Added to every elevation.", kCoordinateRange);
  parameters.number(
      "no_data_value", no_data_value,
      "A stored value that marks a hole, besides the file's own. By default, a usual one such as "
      "-32768 or -9999 if it lies far from all others.");
}

HeightGrid DemOptions::read_grid() const {
  Raster raster = read_raster(*this, {});
  if (std::vector<double> marks = no_data_value ? std::vector<double>{} : undeclared_marks(raster);
      !marks.empty()) {
    // Again, as the samples are kept as differences from the first, which may have been a mark.
    raster = {};
    raster = read_raster(*this, std::move(marks));
  }
  HeightGrid grid{raster.columns, raster.rows, Vector2d::Zero(), 0, std::move(raster.values)};
  orient(raster, grid);

  MapUnit horizontal{Vector2d::Ones(), false};
  if (cell_m) {
    grid.cell_m = {*cell_m, cell_y_m.value_or(*cell_m)};
  } else if (raster.transform) {
    horizontal = horizontal_unit(raster);
    grid.cell_m =
        Vector2d((*raster.transform)[1], (*raster.transform)[5]).cwiseProduct(horizontal.ground_m).cwiseAbs();
  } else {
    throw InputError(file + ": does not say how large its cells are; give cell_m");
  }

  const double unit_m = height_unit_m ? *height_unit_m : vertical_unit_m(raster, horizontal);
  grid.datum_m = unit_m * (raster.offset + raster.scale * raster.base.value_or(0)) + height_offset_m;
  for (float& height_m : grid.heights_m) height_m = static_cast<float>(unit_m * raster.scale * height_m);
  check_grid(grid, file);
  return grid;
}

std::shared_ptr<const Terrain> DemOptions::make() const { return std::make_shared<HeightField>(read_grid()); }

}  // namespace lobula
