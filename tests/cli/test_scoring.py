"""What a run and a study say of an estimator's honesty, and where they give a bound."""

import csv
import json

import h5py
import numpy as np
import pytest
from browser import inspect_page
from recorded import every_sensor
from scipy import stats
from scipy.spatial.transform import Rotation

CASE1 = "scenarios/nakata_case1.yaml"
# The estimator is not told, so its height is off by many times its sigma.
BENT_BOOM = {"sensors.side.noise.position_error_m": [0, 0, 0.05]}


def squared_sigmas(group):
    """By quantity, each row's chi-square value and its degrees of freedom."""

    def of(error, covariance):
        error = error.reshape(len(error), -1)
        covariance = covariance.reshape(len(error), error.shape[1], -1)
        return np.einsum("ni,nij,nj->n", error, np.linalg.inv(covariance), error), error.shape[1]

    valid = group["valid"][:]
    found = {
        name: of((group[value][:] - group[f"true_{value}"][:])[valid], group[f"{stem}_covariance"][:][valid])
        for name, value, stem in [
            ("height", "height_m", "height"),
            ("velocity", "velocity_body_mps", "velocity"),
            ("rate", "angular_rate_radps", "angular_rate"),
            ("position", "position_m", "position"),
            ("distance", "distance_m", "distance"),
        ]
        if value in group
    }
    if "quaternion_wxyz" in group:
        own, true = (
            Rotation.from_quat(group[name][:][valid], scalar_first=True)
            for name in ("quaternion_wxyz", "true_quaternion_wxyz")
        )
        turn, covariance = (own * true.inv()).as_rotvec(), group["attitude_covariance"][:][valid]
        found["tilt"] = of(turn[:, :2], covariance[:, :2, :2])
        found["heading"] = of(turn[:, 2], covariance[:, 2, 2])
    return found


def test_each_nees_is_what_numpy_makes_of_the_recording(lobula):
    gyro = {"sensors.imu.noise.gyro_sigma_radps": 0.003, "sensors.imu.noise.gyro_bias_sigma_radps": 0.002}
    results = lobula.run(every_sensor(), sets=gyro)
    with h5py.File(results.folder / "run.h5") as file:
        expected = {
            f"nees_{name}": values.mean() / axes
            for name, (values, axes) in squared_sigmas(file["estimates/fused"]).items()
        }
    assert len(expected) == 7
    assert {name: results.metric("fused", name) for name in expected} == pytest.approx(expected, rel=0.02)


def test_wrong_time_is_what_scipy_makes_of_the_recording(lobula):
    results = lobula.run(CASE1, sets={"sensors.side.noise.position_error_m": [0, 0, 0.02]})
    with h5py.File(results.folder / "run.h5") as file:
        assert file["estimates/joint/valid"][:].all()
        found = squared_sigmas(file["estimates/joint"]).values()
    wrong = np.any([stats.chi2.sf(values, axes) < 2 * stats.norm.sf(5) for values, axes in found], axis=0)
    assert 0.05 < wrong.mean() < 0.95
    # The last estimate comes with the last sample, and so stands for no time.
    assert results.metric("joint", "wrong_while_valid_fraction") == pytest.approx(wrong[:-1].mean())


def test_a_run_and_a_study_name_what_is_overconfident(lobula, tmp_path):
    def printed(command, sets):
        arguments = [part for key, value in sets.items() for part in ("--set", f"{key}={json.dumps(value)}")]
        short = ["--set", "duration_s=3", "--set", "study.runs=12", "--overwrite"]
        return lobula(command, CASE1, "-o", tmp_path / command, *short, *arguments).stdout

    for command in "run", "study":
        assert "overconfident" not in printed(command, {})
        assert "joint is overconfident in height" in printed(command, BENT_BOOM)
        rows = inspect_page(tmp_path / command / "report.html")["rows"]
        flagged = [cells[0] for cells in rows if "overconfident" in "".join(cells[1:])]
        assert {"run": "NEES height", "study": "Height"}[command] in flagged
    with (tmp_path / "study" / "runs.csv").open() as table:
        assert min(float(row["joint.wrong_while_valid_fraction"]) for row in csv.DictReader(table)) > 0.5


def test_exact_sensors_raise_no_alarm(lobula):
    exact = {"sensors.front.noise": {}, "sensors.side.noise": {}, "duration_s": 2}
    for name, metrics in lobula.run(CASE1, sets=exact).summary["estimators"].items():
        assert (metrics["overconfident"], metrics["diverged"]) == ([], False), name


def test_a_bound_covers_the_time_that_the_error_does(lobula):
    # With no time to settle, the flight starts with a speed of which nothing is known.
    results = lobula.run(every_sensor(), sets={"evaluation.settle_s": 0, "duration_s": 10})
    for error, bound in ("height_rmse_m", "height_bound_m"), ("velocity_rmse_mps", "velocity_bound_mps"):
        assert 0.1 < results.metric("fused", bound) / results.metric("fused", error) < 1.5


def test_a_bound_knows_the_slope_of_a_plane(lobula):
    """The same flight over level ground, and with all of it turned by 20 degrees."""
    only_wfi = {"estimators": {"wfi": {"type": "wfi", "height": "truth", "attitude": "truth"}}}
    hover = {**only_wfi, "duration_s": 1, "trajectory": {"type": "hover", "height_m": 1}}
    for camera in "front", "side":
        hover[f"sensors.{camera}.noise"] = {"sigma_radps": 0.02}
    turned = {
        "terrain": {"type": "plane", "slope_deg": 20},
        "trajectory.attitude_deg": [0, -20, 0],
        "trajectory.height_m": 1 / np.cos(np.radians(20)),
    }
    level, sloped = (lobula.run(CASE1, sets={**hover, **more}) for more in ({}, turned))
    bound_mps = level.metric("wfi", "velocity_bound_mps")
    assert sloped.metric("wfi", "velocity_bound_mps") == pytest.approx(bound_mps, rel=0.01)


@pytest.mark.parametrize(
    ("sets", "reason"),
    [
        ({"terrain": {"type": "fractal", "size_m": 20, "relief_m": 0.1, "wavelength_m": 3}}, "not a plane"),
        ({"trajectory.height_m": 300}, "no valid estimate"),
    ],
)
def test_a_bound_that_is_none_is_withheld_with_the_reason(lobula, sets, reason):
    metrics = lobula.run(CASE1, sets={"duration_s": 2, **sets}).summary["estimators"]["joint"]
    assert (metrics["height_bound_m"], metrics["velocity_bound_mps"]) == (None, None)
    assert reason in metrics["no_bound"]


def test_the_distance_error_of_a_closed_square_is_a_share_of_the_way_flown(lobula):
    corners = [[1, 0, 1], [1, 1, 1], [0, 1, 1], [0, 0, 1]]
    scenario = {
        "trajectory": {"type": "waypoints", "height_m": 1, "points_m": corners, "speed_mps": 1},
        "sensors": {
            "flow": {"type": "point_flow", "rate_hz": 25, "noise": {"sigma_radps": 0.05}},
            "imu": {"type": "imu", "rate_hz": 50, "noise": {"accel_sigma_mps2": 0.05}},
            "lidar": {"type": "range", "rate_hz": 10, "noise": {"sigma_m": 0.01}},
        },
        "estimators": {"fused": {"type": "flow_inertial", "initial_height_m": 1}},
    }
    run = lobula.run(scenario)
    truth_m = run.read("estimates/fused/true_distance_m")
    error_m = run.read("estimates/fused/distance_m")[-1] - truth_m[-1]
    assert abs(truth_m[-1]) < 0.05 and abs(error_m) > 1e-4
    share_pct = 100 * abs(error_m) / abs(truth_m[1:] - truth_m[:-1]).sum()
    assert abs(run.metric("fused", "distance_error_pct")) == pytest.approx(share_pct, rel=0.01)
