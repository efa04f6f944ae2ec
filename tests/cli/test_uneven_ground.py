"""flow_inertial over hills, craters and furniture: right, honest, and with a map."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial import cKDTree

IMU = {
    "type": "imu",
    "rate_hz": 200,
    "noise": {
        "accel_sigma_mps2": 0.1,
        "accel_bias_sigma_mps2": 0.03,
        "gyro_sigma_radps": 0.003,
        "gyro_bias_sigma_radps": 0.002,
    },
}
GRID = {
    "type": "pinhole_flow",
    "grid": [32, 24],
    "fov_deg": [75, 60],
    "rate_hz": 20,
    "noise": {"sigma_radps": 0.025},
}
CHIP = {"type": "point_flow", "rate_hz": 50, "noise": {"sigma_radps": 0.05}}
LIDAR = {"type": "range", "rate_hz": 20, "noise": {"sigma_m": 0.01}}
AREA = {"size_m": 60, "cell_m": 0.12, "seed": 77}
GROUNDS = {
    "hills": {"type": "fractal", "relief_m": 0.35, "wavelength_m": 9, **AREA},
    "craters": {"type": "craters", "spacing_m": 2.2, "diameter_m": [1.2, 4], **AREA},
    "boxes": {
        "type": "steps",
        "seed": 77,
        "scatter": {"count": 250, "size_m": 30, "side_m": [0.5, 1.5], "height_m": [0.2, 0.8]},
    },
}
HEIGHT_M = 2.2
# The sensors, and the limits of the level velocity's RMS error in m/s and the height's median error.
RIGS = {
    "deck": ({"chip": CHIP, "lidar": LIDAR}, 0.035, 0.006),
    "camera": ({"grid": GRID}, 0.02, 0.015),
    "chips": (
        {f"chip{angle}": CHIP | {"tilt_deg": 30, "azimuth_deg": angle} for angle in (0, 90, 180, 270)},
        0.08,
        0.07,
    ),
}


def flight(ground, sensors):
    return {
        "seed": 77,
        "duration_s": 30,
        "terrain": GROUNDS[ground],
        "trajectory": {
            "type": "line",
            "start_m": [-12, 3],
            "height_m": HEIGHT_M,
            "velocity_mps": [0.8, -0.25, 0],
            "oscillation": {"amplitude_m": 0.25, "frequency_hz": 0.32},
        },
        "sensors": sensors | {"imu": IMU},
        "estimators": {"fused": {"type": "flow_inertial"}},
        "evaluation": {"settle_s": 8},
    }


def late(results, name):
    return results.read(f"estimates/fused/{name}")[results.read("estimates/fused/time_s") > 8]


@pytest.mark.parametrize("ground", GROUNDS)
@pytest.mark.parametrize("rig", RIGS)
def test_it_is_right_and_honest(lobula, rig, ground):
    sensors, most_mps, most_height_error = RIGS[rig]
    results = lobula.run(flight(ground, sensors))
    miss_mps = (late(results, "velocity_body_mps") - late(results, "true_velocity_body_mps"))[:, :2]
    assert results.metric("fused", "valid_fraction") > 0.95
    assert np.sqrt(np.nanmean(np.sum(miss_mps**2, axis=1))) < most_mps
    assert (
        np.nanmedian(abs(late(results, "height_m") / late(results, "true_height_m") - 1)) < most_height_error
    )
    assert results.metric("fused", "wrong_while_valid_fraction") <= 0.02
    assert 0.2 < results.metric("fused", "nees_velocity") < 2.5


@pytest.mark.parametrize("ground", ["hills", "craters"])
def test_the_map_shows_the_ground_under_the_path(lobula, ground):
    results = lobula.run(flight(ground, {"grid": GRID}))
    x_m, y_m, elevation_m = (
        results.read(f"estimates/fused/map/{name}") for name in ("x_m", "y_m", "elevation_m")
    )
    path_m, true_height_m = late(results, "position_m"), late(results, "true_height_m")
    apart_m, nearest = cKDTree(np.column_stack([x_m, y_m])).query(path_m[:, :2])
    assert apart_m.max() < 0.15
    miss_m = path_m[:, 2] - elevation_m[nearest] - true_height_m
    assert np.sqrt(np.mean(miss_m**2)) < 0.02 * true_height_m.mean()


def test_a_further_chip_does_no_harm_past_a_table(lobula):
    chip = {"type": "point_flow", "preset": "pmw3901"}
    scenario = {
        "duration_s": 20,
        "terrain": {"type": "steps", "boxes_m": [[2.8, 0, 1.4, 1, 0.7]]},
        "trajectory": {"type": "line", "height_m": 1.25, "velocity_mps": [0.5, 0, 0]},
        "sensors": {
            "down": chip,
            "ahead": chip | {"tilt_deg": 35},
            "tof": {"type": "range", "rate_hz": 30, "beam_deg": 27, "noise": {"sigma_m": 0.008}},
            "imu": IMU,
        },
        "estimators": {
            "one": {"type": "flow_inertial", "sensors": ["down", "tof", "imu"]},
            "two": {"type": "flow_inertial"},
        },
        "evaluation": {"settle_s": 10},
        "study": {"runs": 12, "bounds": False},
    }
    runs = pd.read_csv(lobula.run(scenario, command="study").folder / "runs.csv")
    assert runs[["one.height_rmse_m", "two.height_rmse_m"]].to_numpy().max() < 0.01
    assert runs["two.velocity_rmse_mps"].mean() <= runs["one.velocity_rmse_mps"].mean()


def test_a_long_flight_over_hills_keeps_its_heading_within_its_covariance(lobula):
    scenario = {
        "duration_s": 60,
        "terrain": {"type": "fractal", "size_m": 1024, "cell_m": 2, "relief_m": 10, "wavelength_m": 300},
        "trajectory": {
            "type": "line",
            "height_m": 30,
            "start_m": [-250, 0],
            "velocity_mps": [8, 0, 0],
            "follow_terrain": True,
        },
        "sensors": {"grid": GRID | {"grid": [16, 12], "noise": {"sigma_radps": 0.01}}, "imu": IMU},
        "estimators": {"fused": {"type": "flow_inertial", "initial_height_m": 30}},
        "evaluation": {"settle_s": 5},
    }
    results = lobula.run(scenario)
    assert results.metric("fused", "heading_rmse_deg") < 1
    assert results.metric("fused", "wrong_while_valid_fraction") == 0


def test_ordinary_troubles_leave_no_estimate_valid_while_wrong(lobula):
    """The first few dozen flights of the shipped study."""
    study = lobula.run("scenarios/studies/troubles.yaml", command="study", sets={"study.runs": 36})
    runs = pd.read_csv(study.folder / "runs.csv")
    assert (runs["status"] == "completed").all()
    for name in ("deck", "camera", "all"):
        assert runs[f"{name}.wrong_while_valid_fraction"].max() <= 0.02, name
    # Under their noise, chips alone can miss a piece of furniture.
    limits = np.where(runs["terrain"].str.contains("scatter"), 0.05, 0.02)
    assert (runs["chips.wrong_while_valid_fraction"] <= limits).all()
    for name in ("chips", "camera", "all"):
        assert runs[f"{name}.valid_fraction"].min() > 0.5, name
