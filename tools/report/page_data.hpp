#pragma once

// The parts of run.h5 as the JSON that web/run_page.js draws.

#include <nlohmann/json.hpp>

#include "lobula/tools/record/run_file.hpp"
#include "lobula/tools/report/thinning.hpp"

namespace lobula {

using PageJson = nlohmann::ordered_json;

/// How much of each thing a page has room for.
struct PageBudget {
  std::size_t series_points;
  std::size_t arrows_per_camera;  ///< In all of its frames together.
  std::size_t terrain_stride;
  Eigen::AlignedBox2d ground_area_m{};  ///< What the picture of the true ground covers; empty without one.
};

/// Numbers that are not finite become null, and bytes that are not UTF-8 are replaced.
std::string page_text(const PageJson& json);

/// The thinned times of a group's rows.
PageJson time_series(const hdf5::Node& group, const PageBudget& budget);
/// A dataset's name and unit, and a thinned series for each of its first columns.
PageJson dataset_series(const hdf5::Node& group, const std::string& name, const PageBudget& budget);

/// The thinned series `x`, `y`, `z` and `attitude` (w, x, y, z) of the positions and attitudes in some rows.
PageJson path_data(std::size_t rows, const PageBudget& budget,
                   const std::function<std::pair<Vector3d, Quaterniond>(std::size_t row)>& pose_in);

/// Flow fields at evenly spaced frames for a camera, and time series for any other sensor.
PageJson sensor_data(const hdf5::Node& group, const Sensor& sensor, const PageBudget& budget);
/// A few of the recorded images, reduced.
PageJson image_data(const hdf5::Node& group, const CameraSensor& camera);
/// `world_truth` places the estimated path on the map; it is null if the run has no truth.
PageJson estimator_data(const hdf5::Node& group, TruthReader* world_truth, const PageBudget& budget);

/// A picture of an estimator's `map`, and its profile under the estimated path. `world_truth` is null unless
/// the page's frame is the world's.
PageJson map_data(const hdf5::Node& group, const hdf5::Node& map, const Eigen::Isometry3d& page_from_start,
                  TruthReader* world_truth, const PageBudget& budget);

bool is_camera(const Sensor& sensor);

}  // namespace lobula
