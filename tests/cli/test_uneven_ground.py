"""The estimators that assume a plane are not valid while wrong over other ground, and `sofia` recovers."""

import copy

import numpy as np
import pytest

IMU = {"type": "imu", "rate_hz": 100, "noise": {"accel_sigma_mps2": 0.08, "accel_bias_sigma_mps2": 0.03}}
RANGE = {"type": "range", "rate_hz": 20, "noise": {"sigma_m": 0.01}}
EYE = {"type": "pinhole_flow", "tilt_deg": 35, "grid": [24, 18], "fov_deg": [60, 46], "rate_hz": 15}
EYE["noise"] = {"sigma_radps": 0.005}
CHIP = {"type": "point_flow", "tilt_deg": 30, "rate_hz": 50, "noise": {"sigma_radps": 0.04}}

RIGS = {
    "eyes": {
        "sensors": {
            "front": EYE,
            "side": EYE | {"azimuth_deg": 90, "position_m": [0, 0.3, -0.4]},
            "range": RANGE,
        },
        "estimators": {
            "wfi": {"type": "wfi"},
            "paper": {"type": "two_camera_altitude"},
            "joint": {"type": "joint_altitude"},
        },
    },
    "chips": {
        "sensors": {f"chip{angle}": CHIP | {"azimuth_deg": angle} for angle in (0, 90, 180, 270)}
        | {"imu": IMU},
        "estimators": {"npk": {"type": "sofia"}, "rpk": {"type": "sofia", "strategy": "rpk"}},
    },
    "camera": {
        "duration_s": 12,
        "sensors": {
            "camera": {"type": "camera", "resolution": [192, 160], "focal_px": 140, "rate_hz": 8},
            "imu": IMU,
            "range": RANGE,
        },
        "estimators": {"odometry": {"type": "ground_odometry"}},
    },
}
GROUNDS = {
    "swells": {
        "type": "fractal",
        "relief_m": 0.05,
        "wavelength_m": 5,
        "size_m": 64,
        "cell_m": 0.25,
        "seed": 7,
    },
    "crates": {
        "type": "steps",
        "scatter": {"count": 200, "size_m": 40, "side_m": [0.5, 1.5], "height_m": [0.1, 0.4]},
    },
}
LINE = {"type": "line", "start_m": [-14, -5], "height_m": 1.8, "velocity_mps": [0.7, 0.4, 0]}
LINE["oscillation"] = {"amplitude_m": 0.3, "frequency_hz": 0.3}


def flight(rig, **keys):
    return copy.deepcopy({"format": 1, "duration_s": 40, "trajectory": LINE} | RIGS[rig] | keys)


class Errors:
    """Squared errors over their variances, of the valid estimates from `start_s` on."""

    def __init__(self, results, name, start_s=5):
        def read(dataset):
            return results.read(f"estimates/{name}/{dataset}")

        late = read("time_s") >= start_s
        valid = late & (read("valid") > 0)
        miss = (read("velocity_body_mps") - read("true_velocity_body_mps"))[valid]
        self.velocity = np.einsum(
            "ni,nij,nj->n", miss, np.linalg.inv(read("velocity_covariance")[valid]), miss
        )
        self.height, self.height_ratio = np.zeros(valid.sum()), np.ones(valid.sum())
        if name != "wfi":
            self.height = ((read("height_m") - read("true_height_m")) ** 2 / read("height_covariance"))[valid]
            self.height_ratio = (read("height_m") / read("true_height_m"))[valid]
        self.valid_fraction = valid.sum() / late.sum()
        # 31.8 is as rare for three components as five sigmas for one.
        self.wrong_fraction = np.sum((self.height > 25) | (self.velocity > 31.8)) / late.sum()


@pytest.mark.parametrize("ground", GROUNDS)
@pytest.mark.parametrize("rig", RIGS)
def test_what_is_valid_is_within_its_covariance(lobula, rig, ground):
    results = lobula.run(flight(rig, terrain=GROUNDS[ground]))
    for name in RIGS[rig]["estimators"]:
        errors = Errors(results, name)
        assert errors.wrong_fraction < 0.02, name
        if ground == "swells" and name != "paper":
            assert errors.valid_fraction > 0.8, f"{name} must not be honest by silence"
            assert np.mean(errors.velocity) / 3 > 0.1, f"{name} must not be honest by a huge covariance"
        if errors.valid_fraction > 0:
            assert np.mean(errors.height < 3.84) > 0.85, name
            assert np.mean(errors.velocity < 7.81) > 0.85, name


@pytest.mark.parametrize("rig", RIGS)
def test_flat_ground_is_not_taken_for_relief(lobula, rig):
    results = lobula.run(flight(rig))
    for name in RIGS[rig]["estimators"]:
        errors = Errors(results, name)
        assert errors.valid_fraction > (0.93 if name == "paper" else 0.99), name
        assert 0.4 < np.mean(errors.velocity) / 3 < 1.6, name


def fault(sensor, kind, value):
    return {f"sensors.{sensor}.fault": {"type": kind, "value": value, "start_s": 15, "end_s": 23}}


TROUBLES = {
    "far too high a guess": {f"estimators.{name}.initial_height_m": 400 for name in ("npk", "rpk")},
    "far too low a guess": {f"estimators.{name}.initial_height_m": 0.02 for name in ("npk", "rpk")},
    "a cliff": {"terrain": {"type": "steps", "steps_m": [[-3, -5]]}},
    "a reversed chip": fault("chip0", "scale", -3),
    "a wild gyro": fault("imu", "offset", 0.4),
}


@pytest.mark.parametrize("trouble", TROUBLES)
def test_sofia_recovers_by_itself(lobula, trouble):
    results = lobula.run(flight("chips", duration_s=70), sets=TROUBLES[trouble])
    for name in ("npk", "rpk"):
        assert Errors(results, name).wrong_fraction < 0.02, name
        end = Errors(results, name, start_s=60)
        assert end.valid_fraction == 1, name
        assert np.median(end.height_ratio) == pytest.approx(1, abs=0.12), name
