"""`import lobula`, checked against closed forms and against the program."""

import gc
import json
import os
import pickle
import shutil
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import h5py
import lobula
import numpy as np
import pytest
from pytest import approx

ROOT = Path(__file__).resolve().parents[2]
PROGRAM = ROOT / "build" / "lobula"
STARTER = ROOT / "scenarios" / "starter.yaml"
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # These studies are too small to trust.


def program(*arguments):
    return subprocess.run([PROGRAM, *map(str, arguments)], capture_output=True, text=True)


@pytest.fixture
def starter():
    return lobula.Scenario(STARTER).changed({"duration_s": 2, "evaluation.settle_s": 1, "terrain": None})


SHORT = ["--set", "duration_s=2", "--set", "evaluation.settle_s=1", "--set", "terrain=null"]


def test_keys_are_read_with_defaults_and_changed_in_any_order(starter):
    assert starter["sensors.down.grid"] == [16, 12]
    assert starter["gravity_mps2"] == 9.81 and starter["trajectory.follow_terrain"] is False
    assert "control" not in starter and list(starter["estimators"]) == ["fused", "no_lidar"]
    twin = starter.changed({"sensors.côté.grid": np.array([4, 3]), "sensors.côté.type": "pinhole_flow"})
    twin["sensors.down.position_m.2"] = np.float32(-0.5)
    del twin["sensors.lidar"]
    assert list(twin.sensors) == ["down", "imu", "côté"] and twin.sensors["côté"].shape == (3, 4)
    assert twin.sensors["down"].position_m == approx([0.05, 0, -0.5])
    assert list(starter.sensors) == ["down", "imu", "lidar"]
    twin.update({"sensors.a": {"type": "imu"}, "sensors.b": {"type": "imu"}})
    twin["sensors.a"] = {"type": "range"}
    assert "sensors" in list(twin)
    assert pickle.loads(pickle.dumps(twin)).to_yaml() == twin.to_yaml()
    assert lobula.Scenario.example("starter").to_yaml() == lobula.Scenario(STARTER).to_yaml()


def test_a_run_writes_what_the_program_writes(starter, tmp_path):
    run = starter.run(tmp_path / "python", seed=7)
    program("run", STARTER, *SHORT, "--seed", 7, "-o", tmp_path / "program")
    for name in ("run.h5", "summary.json", "scenario.resolved.yaml"):
        assert (tmp_path / "python" / name).read_bytes() == (tmp_path / "program" / name).read_bytes()
    assert run.report.is_file()
    assert run.sensors["down"].flow.shape == (50, 192, 2)
    fused = run.estimates["fused"]
    scored = fused.valid & (fused.time_s >= 1)
    error_m = (fused.height_m - fused.true_height_m)[scored]
    assert np.sqrt(np.mean(error_m**2)) == approx(run.metrics["fused"]["height_rmse_m"])
    assert set(fused.status[scored]) == {"ok"}
    with pytest.raises(AttributeError, match="The arrays are: .*height_m"):
        _ = fused.height

    replay = starter.run(source=run.folder / "run.h5")
    np.testing.assert_array_equal(replay.estimates["fused"].height_m, fused.height_m)
    starter.run(tmp_path / "python", seed=8, overwrite=True)
    np.testing.assert_array_equal(run.sensors["imu"].gyro_radps, replay.sensors["imu"].gyro_radps)


def test_arrays_outlive_the_temporary_folder(starter):
    run = starter.run()
    folder, truth = run.folder, run.truth
    assert folder.is_dir()
    del run
    gc.collect()
    assert not folder.exists()
    assert truth.height_m[0] == approx(1.2)


def test_a_study_writes_what_the_program_writes(starter, tmp_path):
    study = starter.changed({"study.runs": 6}).study(tmp_path / "python", threads=2)
    program("study", STARTER, *SHORT, "--set", "study.runs=6", "-o", tmp_path / "program")
    assert (tmp_path / "python/runs.csv").read_text() == (tmp_path / "program/runs.csv").read_text()
    assert set(study.runs.status) == {"completed"}
    speed_mps = study.runs["trajectory.speed_mps"]
    assert len(speed_mps) == 6 and (0.3 <= speed_mps).all() and (speed_mps <= 1.5).all()
    mean = study.summary["metrics"]["fused.height_rmse_m"]["mean"]["value"]
    assert study.runs["fused.height_rmse_m"].mean() == approx(mean)


def test_a_design_gives_a_scenario(starter):
    starter["design"] = {
        "minimize": "fused.height_rmse_m",
        "vary": {"sensors.lidar.noise.sigma_m": [0.001, 0.3]},
        "evaluations": 20,
        "runs": 4,
    }
    starter.update({"estimators.no_lidar": None, "sensors.down.grid": [4, 4]})
    assert starter.design().best["sensors.lidar.noise.sigma_m"] < 0.02


@pytest.mark.parametrize(
    "text",
    [
        "sensors: {chip: {type: point_flow, tilt: 3}}",
        "sensors: {chip: {type: point_flow}}\nestimators: {paper: {type: two_camera_altitude}}",
        "sensors: {chip: {type: point_flow}}\nterrain: {type: dem, file: absent.tif}",
        "sensors: [",
        None,
    ],
)
def test_errors_are_exceptions_with_the_programs_message(tmp_path, text):
    path = tmp_path / "été.yaml"
    if text:
        path.write_text(text)
    with pytest.raises(lobula.InputError) as raised:
        lobula.Scenario(path).run()
    assert isinstance(raised.value, ValueError)
    assert program("run", path, "-o", tmp_path / "out").stderr == f"error: {raised.value}\n"


def test_render_matches_the_pinhole_equations():
    camera = {"type": "pinhole_flow", "grid": [5, 3], "fov_deg": [90, 60], "noise": {"sigma_radps": 9}}
    scenario = lobula.Scenario({"sensors": {"down": camera, "up": {"type": "point_flow", "tilt_deg": 180}}})
    fx, fy = scenario.sensors["down"].focal_px
    x, y = (grid.ravel() for grid in np.meshgrid((np.arange(5) - 2) / fx, (np.arange(3) - 1) / fy))
    # Facing north and flying north, so forward, while climbing and turning left.
    motion = {"velocity_mps": [0, 1, 0.5], "body_rate_radps": [0, 0, 0.3]}
    flow, range_m = scenario.render("down", [3, 4, 2], attitude_deg=[0, 0, 90], **motion)
    assert range_m == approx(2 * np.sqrt(1 + x**2 + y**2))
    assert flow[:, 0] == approx(fx * (-0.25 * x - 0.3 * y), abs=1e-5)
    assert flow[:, 1] == approx(fy * (0.5 - 0.25 * y + 0.3 * x), abs=1e-5)
    assert scenario.render("down", [3, 4, 2], quaternion_wxyz=[1, 0, 0, 1], **motion).flow == approx(
        flow, abs=1e-5
    )
    assert np.isnan(scenario.render("up", [0, 0, 1]).range_m).all()

    scenario["sensors.down"] = {"type": "camera", "resolution": [64, 48], "focal_px": 100}
    pixels = scenario.render("down", [0, 0, 2], velocity_mps=[1, 0, 0]).flow.reshape(48, 64, 2)
    assert pixels == approx(np.broadcast_to([0, 50], (48, 64, 2)), abs=1e-3)
    for position_m in ([0, 0], [0, 0, np.nan], "up", None):
        with pytest.raises(lobula.InputError):
            scenario.render("down", position_m)


CAMERA = {"type": "camera", "resolution": [96, 96], "focal_px": 120, "rate_hz": 20}


@pytest.mark.parametrize(
    ("example", "changes"),
    [
        ("nakata_case1", {"sensors.front.grid": [20, 15], "sensors.side.grid": [20, 15]}),
        ("sofia_reference", {}),
        ("starter", {"sensors.down.latency_s": 0.03}),
        ("camera/circle", {"sensors.camera": CAMERA}),
    ],
)
def test_every_estimator_gives_the_same_on_arrays_as_in_a_run(example, changes):
    scenario = lobula.Scenario.example(example).changed(changes | {"duration_s": 1.5, "evaluation": None})
    run = scenario.run()
    for name, stored in run.estimates.items():
        fed = scenario.estimator(name, truth=True).feed(run.sensors, run.truth)
        assert {"time_s", "status", "velocity_body_mps", "velocity_covariance"} <= fed.keys()
        for column in fed.keys() & stored.keys():
            np.testing.assert_array_equal(fed[column], stored[column], f"{name}.{column}")


def test_stepping_by_hand_and_what_it_refuses():
    scenario = lobula.Scenario(
        {
            "sensors": {"down": {"type": "pinhole_flow", "grid": [8, 6]}, "imu": {"type": "imu"}},
            "estimators": {"wfi": {"type": "wfi", "height": 2, "attitude": "level"}},
        }
    )
    wfi = scenario.estimator("wfi")
    flow = np.tile([0, wfi.sensors["down"].focal_px[1] / 2], (48, 1))
    estimate = wfi.step([lobula.FlowSample("down", 0.0, flow)])
    assert estimate.valid and estimate.height_m is None
    assert estimate.velocity_body_mps == approx([1, 0, 0], abs=1e-4)
    assert not wfi.step([lobula.FlowSample("down", 0.1, flow * np.nan)]).valid
    for sample, message in [
        (lobula.FlowSample("down", 1, flow.T), "must be 48 x 2 numbers"),
        (lobula.FlowSample("down", 1, flow, np.full(48, 255)), "from 0 to 1"),
        (lobula.FlowSample("down", 0, flow), "must rise"),
        (lobula.FlowSample("down", np.nan, flow), "finite"),
        (lobula.FlowSample("dwn", 1, flow), "no sensor 'dwn'"),
        (lobula.RangeSample("down", 1, 2.0), "gives no RangeSample"),
    ]:
        with pytest.raises(lobula.InputError, match=message):
            wfi.step([sample])
    with pytest.raises(lobula.InputError, match="flow has 1 rows, but time_s 2"):
        wfi.feed({"down": {"time_s": [1, 2], "flow": [flow]}})
    assert wfi.feed({"down": {"time_s": [1], "flow": [flow]}})["velocity_body_mps"].shape == (1, 3)


def interrupt_once(condition):
    """From another Python thread, which can run only if the call has let go of the GIL."""

    def watch():
        while not condition():
            time.sleep(0.01)
        time.sleep(0.1)
        os.kill(os.getpid(), signal.SIGINT)

    signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Thread(target=watch, daemon=True).start()


def test_ctrl_c_stops_a_run_and_keeps_the_flight_so_far(starter, tmp_path):
    starter["duration_s"] = 5e4
    interrupt_once((tmp_path / "run.h5").exists)
    with pytest.raises(KeyboardInterrupt):
        starter.run(tmp_path)
    assert lobula.Run(tmp_path).summary["outcome"] == "interrupted"


def test_ctrl_c_stops_a_study_in_the_middle_of_a_run(starter, tmp_path):
    starter["duration_s"] = 5e5
    interrupt_once((tmp_path / "runs.csv").exists)
    with pytest.raises(KeyboardInterrupt):
        starter.study(tmp_path)
    assert len((tmp_path / "runs.csv").read_text().splitlines()) <= 1


def test_an_interrupted_study_resumes(starter, tmp_path):
    starter.update({"study.runs": 300, "sensors.down.grid": [4, 4]})
    interrupt_once((tmp_path / "runs.csv").exists)
    with pytest.raises(KeyboardInterrupt):
        starter.study(tmp_path, threads=1)
    assert list(starter.study(tmp_path, resume=True).runs.status) == ["completed"] * 300


def test_the_package_is_also_the_program(tmp_path):
    environment = os.environ | {"PYTHONPATH": str(ROOT / "build" / "python")}
    command = [sys.executable, "-m", "lobula", "run", STARTER, *SHORT, "--json", "-o", tmp_path]
    output = subprocess.run(command, env=environment, capture_output=True, check=True).stdout
    assert json.loads(output) == lobula.Run(tmp_path / "run.h5").summary
    assert program("--version").stdout == f"lobula {lobula.__version__}\n"


def test_the_manuals_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = (ROOT / "docs" / "python.md").read_text().split("```python\n")[1:]
    names = {}
    for block in blocks:
        exec(block.split("```")[0], names)
    assert len(blocks) >= 4 and names["estimates"]["valid"].any()


def test_a_stored_map_is_a_table(starter, tmp_path):
    path = shutil.copy(starter.changed({"duration_s": 1}).run(tmp_path / "run").folder / "run.h5", tmp_path)
    with h5py.File(path, "r+") as file:
        for group in file["estimates"].values():
            group.pop("map", None)
        file["estimates/fused/map/elevation_m"] = [1.0, 2.0]
        file["estimates/no_lidar/map"] = [3.0]  # A channel of that name is no map.
    maps = lobula.Run(path).maps
    assert {name: list(cells.elevation_m) for name, cells in maps.items()} == {"fused": [1, 2]}


def test_bearings_have_names_that_say_their_axes(tmp_path):
    ahead = {"type": "point_flow", "tilt_deg": 90, "azimuth_deg": 90}
    scenario = lobula.Scenario({"duration_s": 0.1, "sensors": {"left": ahead}})
    drawn, recorded = scenario.sensors["left"], scenario.run(tmp_path).sensors["left"]
    for sensor in drawn, recorded:
        assert sensor.bearing_body[0] == approx([0, 1, 0], abs=1e-6)
        assert sensor.bearing_camera[0] == approx([0, 0, 1], abs=1e-6)
    assert (drawn.bearing == drawn.bearing_body).all() and (recorded.bearing == recorded.bearing_camera).all()
