"""flow_inertial through the program: real flights, scored from their own files, and the reference flight."""

import io
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy.spatial.transform import Rotation
from scipy.stats import chi2

CRAZYFLIE = "scenarios/rigs/crazyflie_csv.yaml"
WITHHOLD_RANGE = {"sensors.tof.max_range_m": 0.25}
DECK_BELOW_MARKERS_M = 0.031
DEGRADED = 4
GUESSES_M = {"low": 0.2, "fused": 1, "high": 3}


def rms(errors):
    return float(np.sqrt(np.mean(np.sum(np.square(errors), axis=1))))


class Track:
    """The estimate that was the newest at each of the given times."""

    def __init__(self, results, times_s):
        rows = np.searchsorted(results.read("estimates/fused/time_s"), times_s + 1e-6) - 1
        assert rows.min() >= 0
        self.read = lambda name: results.read(f"estimates/fused/{name}")[rows]
        self.valid = self.read("valid").astype(bool)


class IndoorScore:
    """Errors against motion capture, at every sample more than 0.25 m up."""

    def __init__(self, lobula, real_data, flight, sets=None):
        path = real_data / "flightlogs" / "bitcraze" / f"{flight}_merged.csv"
        table = np.genfromtxt(path, delimiter=",", names=True)
        rows = table[table["z"] > 0.25]
        self.results = lobula.run(CRAZYFLIE, "--source", path, sets=sets)
        self.track = Track(self.results, rows["t"])
        attitude = Rotation.from_quat(np.column_stack([rows[name] for name in ("qx", "qy", "qz", "qw")]))
        velocity_mps = attitude.inv().apply(np.column_stack([rows["vx"], rows["vy"], rows["vz"]]))
        self.velocity_error_mps = (self.track.read("velocity_body_mps") - velocity_mps)[:, :2]
        self.height_error = np.abs(self.track.read("height_m") / (rows["z"] - DECK_BELOW_MARKERS_M) - 1)


def outdoor_errors_mps(lobula, real_data):
    """North and east velocity errors at the GPS fixes above 0.8 m, and whether each estimate was valid."""
    path = real_data / "flightlogs" / "px4flow_outdoor" / "quadOptFlowLogData.zip"
    with zipfile.ZipFile(path) as archive:
        files = {name.rsplit("/", 1)[-1]: name for name in archive.namelist()}
        gps, attitude, flow = (
            np.loadtxt(io.BytesIO(archive.read(files[f"{name}.txt"]))) for name in ("GPS", "ATT", "FLOW")
        )
    times_s = gps[:, 0] / 1000 - 0.2
    airborne = np.interp(times_s, flow[:, 0] / 1000, flow[:, 3], left=0, right=0) > 0.8
    gps, times_s = gps[airborne], times_s[airborne]
    track = Track(lobula.run("scenarios/rigs/px4flow_outdoor.yaml", "--source", path), times_s)

    logged = attitude[np.searchsorted(np.maximum.accumulate(attitude[:, 0]) / 1000, times_s) - 1]
    ned_from_frd = Rotation.from_euler("ZYX", logged[:, [4, 3, 2]], degrees=True)
    estimated = ned_from_frd.apply(track.read("velocity_body_mps") * [1, -1, -1])[:, :2]
    course_rad = np.radians(gps[:, 11])
    return estimated - gps[:, [10]] * np.column_stack([np.cos(course_rad), np.sin(course_rad)]), track.valid


@pytest.mark.parametrize(("flight", "most_mps"), [("flight_carpet_01", 0.030), ("flight_carpet_03", 0.060)])
def test_velocity_on_carpet(lobula, real_data, flight, most_mps):
    score = IndoorScore(lobula, real_data, flight)
    assert rms(score.velocity_error_mps) <= most_mps
    assert score.track.valid.mean() > 0.99


@pytest.mark.parametrize(
    ("flight", "most_error", "least_valid"),
    [("flight_carpet_01", 0.06, 0.98), ("flight_carpet_03", 0.10, 0.85)],
)
def test_height_on_carpet_without_range(lobula, real_data, flight, most_error, least_valid):
    score = IndoorScore(lobula, real_data, flight, WITHHOLD_RANGE)
    assert np.nanmax(score.results.read("sensors/tof/range_m")) <= 0.25
    # A sample without a height counts as wholly wrong.
    assert np.median(np.nan_to_num(score.height_error, nan=np.inf)) <= most_error
    assert score.track.valid.mean() > least_valid


@pytest.mark.parametrize("guess_m", [0.03, 0.3, 1])
def test_a_real_flight_converges_with_no_range_at_all(lobula, real_data, guess_m):
    sets = {"sensors.tof": None, "log.sensors.tof": None, "estimators.fused.initial_height_m": guess_m}
    score = IndoorScore(lobula, real_data, "flight_carpet_03", sets)
    assert score.track.valid.mean() > 0.7
    assert rms(score.velocity_error_mps[score.track.valid]) < 0.08
    assert score.results.metric("fused", "wrong_while_valid_fraction") <= 0.02


def test_a_real_sonar_beyond_its_reach_is_not_believed(lobula, real_data):
    path = real_data / "flightlogs" / "px4flow_outdoor" / "quad123_tables.zip"
    results = lobula.run("scenarios/rigs/px4flow_outdoor.yaml", "--source", path)
    times_s = results.read("estimates/fused/time_s")
    ten_metres_up = (times_s > 400) & (times_s < 680)
    valid = results.read("estimates/fused/valid").astype(bool)
    assert ten_metres_up.sum() > 10000
    assert np.mean((valid & (results.read("estimates/fused/height_m") < 4))[ten_metres_up]) < 0.02


def test_a_chip_that_fails_over_a_bare_floor_is_reported(lobula, real_data):
    score = IndoorScore(lobula, real_data, "move_floor_00")
    assert np.mean(score.track.read("status") == DEGRADED) > 0.95
    assert np.median(score.track.read("flow_gain")) < 0.6


def test_the_raw_log_does_as_well_as_the_table(lobula, real_data):
    folder = real_data / "flightlogs" / "bitcraze"
    speeds_mps = []
    for rig, log in ((CRAZYFLIE, "_merged.csv"), ("scenarios/rigs/crazyflie_usd.yaml", ".usdlog")):
        results = lobula.run(rig, "--source", folder / f"flight_carpet_01{log}")
        airborne = results.read("estimates/fused/height_m") > 0.25
        assert results.read("estimates/fused/valid")[airborne].mean() > 0.98
        speeds_mps.append(rms(results.read("estimates/fused/velocity_body_mps")[airborne]))
    assert speeds_mps[1] == pytest.approx(speeds_mps[0], rel=0.02)


def test_velocity_outdoors(lobula, real_data):
    errors_mps, valid = outdoor_errors_mps(lobula, real_data)
    assert rms(errors_mps) <= 0.27
    assert valid.mean() > 0.99


def reference_flight():
    scenario = yaml.safe_load((Path(__file__).parents[2] / "scenarios" / "sofia_reference.yaml").read_text())
    scenario["estimators"] = {
        name: {"type": "flow_inertial", "initial_height_m": guess_m} for name, guess_m in GUESSES_M.items()
    }
    return scenario


def test_the_reference_flight_across_seeds(lobula):
    """A quarter of the seeds behind the figures on the method's page."""
    scenario = reference_flight() | {"study": {"runs": 100, "bounds": False}}
    runs = pd.read_csv(lobula.run(scenario, command="study").folder / "runs.csv")
    for name in GUESSES_M:
        assert rms(runs[[f"{name}.distance_error_pct"]].to_numpy()) <= 1.0
        assert rms(runs[[f"{name}.height_rmse_pct"]].to_numpy()) <= 4.0
        assert runs[f"{name}.valid_fraction"].min() > 0.99
    bound_m = lobula.run(reference_flight()).metric("fused", "height_bound_m")
    assert rms(runs[["fused.height_rmse_m"]].to_numpy()) == pytest.approx(bound_m, rel=0.15)


def test_the_covariance_passes_a_chi_square_test(lobula):
    """One instant of each seed, so that the errors are independent, at all phases of the oscillation."""
    seeds = range(40)
    height_sum, velocity_sum = 0.0, 0.0
    for seed in seeds:
        run = lobula.run(reference_flight(), "--seed", seed, sets={"duration_s": 12})
        track = Track(run, np.array([8 + 0.09 * seed]))
        height_error_m = track.read("height_m") - track.read("true_height_m")
        height_sum += np.sum(height_error_m**2 / track.read("height_covariance"))
        error_mps = track.read("velocity_body_mps") - track.read("true_velocity_body_mps")
        weights = np.linalg.inv(track.read("velocity_covariance"))
        velocity_sum += np.einsum("ti,tij,tj", error_mps, weights, error_mps)
    assert 0.005 < chi2.cdf(height_sum, len(seeds)) < 0.995
    assert 0.005 < chi2.cdf(velocity_sum, 3 * len(seeds)) < 0.995


@pytest.mark.parametrize("noisy", [True, False])
def test_height_is_unobservable_in_steady_flight(lobula, noisy):
    scenario = reference_flight()
    del scenario["trajectory"]["oscillation"]
    if not noisy:
        for sensor in scenario["sensors"].values():
            del sensor["noise"]
    results = lobula.run(scenario)
    for name in GUESSES_M:
        assert results.metric(name, "valid_fraction") == 0
        assert results.metric(name, "trouble") == "unobservable"
        assert "acceleration" in results.metric(name, "reason")
        assert np.isnan(results.read(f"estimates/{name}/height_m")).all()
