"""A small scenario with every kind of sensor, for the tests of run.h5 and its report."""

from typing import Any

import h5py
import numpy as np


def every_sensor() -> dict[str, Any]:
    """The front camera sees the horizon, and the chip's samples come late and unevenly."""
    camera = {"type": "pinhole_flow", "grid": [9, 7], "fov_deg": [50, 40], "rate_hz": 10}
    noise = {"uniform_fraction": 0.1}
    late = {"latency_s": 0.03, "noise": {"sigma_radps": 0.02, "jitter_s": 0.015}}
    return {
        "format": 1,
        "duration_s": 4,
        "terrain": {"type": "flat"},
        "trajectory": {
            "type": "line",
            "start_m": [3, 4],
            "height_m": 1,
            "velocity_mps": [0.3, 0.4, 0],
            "attitude_deg": [0, 0, 20],
            "oscillation": {"amplitude_m": 0.2, "frequency_hz": 0.5},
        },
        "sensors": {
            "front": {**camera, "tilt_deg": 80, "noise": noise},
            "side": {
                **camera,
                "position_m": [0, 0.3, -0.3],
                "azimuth_deg": 90,
                "tilt_deg": 40,
                "noise": noise,
            },
            "eye": {"type": "spherical_flow", "grid": [24, 12], "rate_hz": 5},
            "chip": {"type": "point_flow", "tilt_deg": 30, "rate_hz": 50, **late},
            "imu": {"type": "imu", "rate_hz": 100, "noise": {"accel_sigma_mps2": 0.05}},
            "sonar": {"type": "range", "rate_hz": 10, "noise": {"sigma_m": 0.01}},
        },
        "estimators": {
            "wfi": {"type": "wfi", "sensors": ["side"], "height": "truth", "attitude": "truth"},
            "joint": {"type": "joint_altitude", "sensors": ["front", "side"], "attitude": "truth"},
            "fused": {"type": "flow_inertial", "sensors": ["chip", "imu", "sonar"]},
        },
    }


def add_map(path, estimator: str, ground, cell_m: float, reach_m: float) -> np.ndarray:
    """Gives a stored estimator a map of `ground(x, y)`, which is in world axes, around the true path.

    Every place comes twice, and is 1 m too high the first time. Returns the rows.
    """
    with h5py.File(path, "r+") as file:
        world = file["truth/position_m"][:]
        w, x, y, z = file["truth/quaternion_wxyz"][0]
        heading = np.arctan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z))
        low, high = world.min(axis=0) - reach_m, world.max(axis=0) + reach_m
        east, north = (
            grid.ravel() for grid in np.mgrid[low[0] : high[0] : cell_m, low[1] : high[1] : cell_m]
        )
        own = (east - world[0, 0] + 1j * (north - world[0, 1])) * np.exp(-1j * heading)
        cells = np.c_[own.real, own.imag, ground(east, north) - world[0, 2], np.full(len(east), 0.01)]
        rows = np.vstack([cells + np.array([0, 0, 1, 0]), cells])
        group = file["estimates"][estimator]
        group.pop("map", None)
        for name, column in zip(("x_m", "y_m", "elevation_m", "sigma_m"), rows.T, strict=True):
            group.create_dataset(f"map/{name}", data=column).attrs["unit"] = "m"
    return rows
