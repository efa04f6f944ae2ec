"""`lobula study` and `lobula design`, as their users see them."""

import csv
import json
import os
import shlex
import shutil
import signal
import subprocess
import time

import h5py
import numpy as np
import pytest
import yaml
from browser import inspect_page
from conftest import ROOT
from SALib.analyze import morris, sobol
from scipy import stats

ERROR = "joint.height_rmse_m"
NOISE = "sensors.front.noise.uniform_fraction"
HEIGHT = "trajectory.height_m"
DROP = "sensors.side.position_m.2"
STUDIES = ROOT / "scenarios" / "studies"


def cameras(**blocks):
    """Two small cameras for a few frames."""
    camera = {"type": "pinhole_flow", "tilt_deg": 45, "grid": [16, 12], "noise": {"uniform_fraction": 0.05}}
    return {
        "duration_s": 0.4,
        "trajectory": {"velocity_mps": [0.2, 0.2, 0]},
        "sensors": {"front": camera, "side": {**camera, "azimuth_deg": 90, "position_m": [0, 0.354, -0.354]}},
        "estimators": {"joint": {"type": "joint_altitude"}, "paper": {"type": "two_camera_altitude"}},
        **blocks,
    }


def three_inputs(**keys):
    vary = {NOISE: {"uniform": [0.01, 0.1]}, HEIGHT: {"uniform": [0.8, 1.5]}, DROP: {"uniform": [-0.4, -0.2]}}
    return cameras(study={"vary": vary, "bounds": False, **keys})


def study(lobula, scenario, *arguments, **keys):
    return lobula.run(scenario, *arguments, command="study", **keys)


def rows_of(folder):
    with open(folder / "runs.csv", newline="") as file:
        return list(csv.DictReader(file))


def column(rows, name):
    return np.array([float(row[name] or "nan") for row in rows])


def outputs(folder):
    return {name: (folder / name).read_bytes() for name in ("runs.csv", "summary.json", "report.html")}


def test_figures_match_numpy_and_scipy(lobula):
    scenario = three_inputs(runs=600, require={ERROR: {"max": 0.012}})
    scenario["study"]["vary"] |= {NOISE: {"log_uniform": [0.01, 0.1]}, HEIGHT: {"normal": [1.2, 0.1]}}
    results = study(lobula, scenario)
    rows = rows_of(results.folder)
    assert list(rows[0])[:7] == ["run", "seed", "status", NOISE, HEIGHT, DROP, ERROR]
    assert [int(row["run"]) for row in rows] == list(range(600))
    for key, law in {
        NOISE: stats.loguniform(0.01, 0.1),
        HEIGHT: stats.norm(1.2, 0.1),
        DROP: stats.uniform(-0.4, 0.2),
    }.items():
        assert stats.kstest(column(rows, key), law.cdf).pvalue > 0.01

    errors, figures = column(rows, ERROR), results.summary["metrics"][ERROR]
    interval = stats.t.interval(0.95, 599, errors.mean(), stats.sem(errors))
    assert list(figures["mean"].values()) == pytest.approx([errors.mean(), *interval])
    assert figures["standard_deviation"] == pytest.approx(errors.std(ddof=1))
    interval = stats.quantile_test(errors, p=0.95).confidence_interval()
    assert list(figures["percentiles"]["95"].values()) == pytest.approx(
        [np.percentile(errors, 95), *interval]
    )
    met = stats.binomtest(int((errors <= 0.012).sum()), 600)
    assert 0 < met.k < 600
    chance = results.summary["requirements"][ERROR]["chance"]
    assert list(chance.values()) == pytest.approx([met.statistic, *met.proportion_ci()])
    paired = stats.ttest_rel(errors, column(rows, "paper.height_rmse_m")).confidence_interval()
    assert results.summary["comparisons"][0]["difference"]["high"] == pytest.approx(paired.high)
    assert results.summary["consistency"]["joint"]["verdict"] == "consistent"
    assert [run["run"] for run in figures["worst"]] == list(np.argsort(-errors)[:5])
    with h5py.File(results.folder / "study.h5") as file:
        assert np.array_equal(file["metrics"][ERROR], errors)
        assert file["metrics"][ERROR].attrs["unit"] == "m"
        over_time = file["envelopes/joint.height_m/error_rms"][()]
        assert np.nanmean(over_time**2) == pytest.approx(np.mean(errors[:200] ** 2))


def test_sobol_indices_agree_with_salib(lobula):
    results = study(lobula, three_inputs(method="sobol", runs=6 * 256))
    names = [NOISE, HEIGHT, DROP, "noise"]
    errors = column(rows_of(results.folder), ERROR)
    theirs = sobol.analyze(
        {"num_vars": 4, "names": names}, errors, calc_second_order=False, num_resamples=1000, seed=1
    )
    for index, name in enumerate(names):
        for our_key, their_key in ("first_order", "S1"), ("total", "ST"):
            ours = results.summary["metrics"][ERROR]["sobol"][name][our_key]
            assert ours["value"] == pytest.approx(theirs[their_key][index], abs=1e-9)
            assert (ours["high"] - ours["low"]) / 2 == pytest.approx(
                theirs[their_key + "_conf"][index], rel=0.15
            )
    titles = {plot["title"] for plot in inspect_page(results.folder / "report.html")["plots"]}
    assert titles >= {"Distribution", "Sobol indices", HEIGHT, "Height error", "Height: NEES across runs"}
    assert "Mean over the two inputs that matter most" in titles


def test_morris_effects_agree_with_salib(lobula):
    results = study(lobula, three_inputs(method="morris", runs=4 * 20))
    rows, names = rows_of(results.folder), [NOISE, HEIGHT, DROP]
    points = np.column_stack([column(rows, name) for name in names])
    problem = {"num_vars": 3, "names": names, "bounds": np.column_stack([points.min(0), points.max(0)])}
    theirs = morris.analyze(problem, points, column(rows, ERROR), num_levels=4)
    for figure in "mu", "mu_star", "sigma":
        ours = [results.summary["metrics"][ERROR]["morris"][name][figure]["value"] for name in names]
        assert ours == pytest.approx(list(theirs[figure]))


def test_a_listed_command_repeats_its_run_and_users_text_stays_text(lobula):
    name = "=<i>it's, $HOME"
    vary = {
        "sensors.front.grid.0": {"uniform": [10, 20]},
        "sensors.front.fov_deg": [[40, 30], [50, 35]],
        "sensors.front.tilt_deg": {"normal": [40, 3], "also": ["sensors.side.tilt_deg"]},
        f"estimators.{name}.type": ["wfi", "joint_altitude"],
    }
    scenario = cameras(
        study={"method": "latin_hypercube", "runs": 22, "vary": vary}, estimators={name: {"type": "wfi"}}
    )
    results = study(lobula, scenario, "--set", "trajectory.velocity_mps=[0.3, 0.1, 0]", "--seed", 9)
    rows = rows_of(results.folder)
    assert sorted(int(row["sensors.front.grid.0"]) for row in rows) == sorted([*range(10, 21)] * 2)
    assert all(row["sensors.front.tilt_deg"] == row["sensors.side.tilt_deg"] for row in rows)
    assert np.isnan(column(rows, f"'{name}.height_rmse_m")).sum() == 11
    worst = results.summary["metrics"][f"{name}.height_rmse_m"]["worst"][0]
    again = subprocess.run(
        worst["command"] + " --json", shell=True, cwd=lobula.folder, capture_output=True, check=True
    )
    for metric in "height_rmse_m", "nees", "height_bound_m":
        assert json.loads(again.stdout)["estimators"][name][metric] == float(
            rows[worst["run"]][f"'{name}.{metric}"]
        )
    assert (lobula.folder / shlex.split(worst["command"])[-1] / "run.h5").exists()
    page = inspect_page(results.folder / "report.html")
    assert name in page["text"]
    assert "i" not in page["tags"]


def test_failed_runs_are_counted(lobula):
    vary = {"trajectory.velocity_mps.2": [0, -5], NOISE: [0.05, -1]}
    scenario = cameras(study={"method": "grid", "runs": 8, "vary": vary, "require": {ERROR: {"max": 1e9}}})
    results = study(lobula, scenario)
    assert [row["status"] for row in rows_of(results.folder)] == [
        "completed",
        "error",
        "crashed",
        "error",
    ] * 2
    assert results.summary["requirements"][ERROR]["chance"]["value"] == 0.25
    assert results.summary["metrics"][ERROR]["missing"] == 4
    assert "must be a number" in results.summary["failures"][0]["detail"]
    assert "6 of 8 runs failed" in results.stderr

    results = study(lobula, scenario, sets={"study.method": "sobol", "study.runs": 100})
    assert "leave out" in results.stderr
    assert "too few runs to trust" in results.stderr
    assert results.summary["metrics"]["flight.failed"]["sobol"]["noise"]["total"]["value"] == 0
    assert "Hit the ground" in inspect_page(results.folder / "report.html")["text"]


def test_a_closed_loop_gives_flight_metrics(lobula):
    sets = {
        "study.runs": 3,
        "study.bounds": False,
        "study.vary.control.max_touchdown_mps": [5, 1e-6],
        "study.method": "grid",
    }
    rows = rows_of(study(lobula, next(ROOT.glob("scenarios/closed_loop/land*.yaml")), sets=sets).folder)
    assert [row["status"] for row in rows] == ["landed", "crashed"] * 2
    assert np.all(column(rows, "flight.touchdown_speed_mps") > 0)


@pytest.mark.parametrize(
    ("block", "cause"),
    [
        ({"vary": {"sensors.front.tilt_dge": [1, 2]}}, "Did you mean 'tilt_deg'?"),
        ({"vary": {"sensors.frnt.tilt_deg": [1, 2]}}, "Did you mean 'front'?"),
        ({"vary": {"terrain.type": ["flat", "fractl"]}}, "Did you mean 'fractal'?"),
        ({"vary": {HEIGHT: {"unifrom": [1, 2]}}}, "Did you mean 'uniform'?"),
        ({"vary": {HEIGHT: {"uniform": [2, 1]}}}, "low end"),
        ({"vary": {HEIGHT: {"uniform": [-2, -1]}}}, "above 0"),
        ({"vary": {HEIGHT: {"log_uniform": [0, 1]}}}, "above 0"),
        ({"vary": {HEIGHT: []}}, "a list of 1 to 256"),
        ({"vary": {"sensors.side.position_m.3": [1]}}, "list of 3"),
        ({"vary": {"seed": [1, 2]}}, "cannot be varied"),
        ({"require": {"joint.height_rms_m": {"max": 1}}}, f"Did you mean '{ERROR}'?"),
        ({"method": "sobol"}, "at least one key"),
        ({"runs": 1e9}, "to 10000000"),
    ],
)
def test_bad_blocks_are_refused_before_any_run(lobula, block, cause):
    path = lobula.scenario(cameras(study=block))
    for arguments in ("study", path, "-o", lobula.folder / "out"), ("check", path):
        message = lobula(*arguments, status=2).stderr
        assert cause in message
        assert f"{path}:" in message
    assert not (lobula.folder / "out").exists()


@pytest.fixture
def unbroken(lobula):
    """A scenario's path, and the outputs of its study on one thread."""
    path = lobula.scenario(three_inputs(runs=2500))
    return path, outputs(study(lobula, path, "--threads", 1).folder)


def test_threads_and_ranks_change_nothing(lobula, unbroken):
    path, expected = unbroken
    assert outputs(study(lobula, path, "--threads", 2).folder) == expected
    if shutil.which("mpirun") is None:
        pytest.skip("Open MPI is not installed")
    launch = ["mpirun", "--allow-run-as-root", "--oversubscribe", "-n", "3", lobula.program, "study", path]
    launch += ["-o", lobula.folder / "ranks", "--json"]
    ranks = subprocess.run(launch, capture_output=True, timeout=300, check=True)
    assert outputs(lobula.folder / "ranks") == expected
    assert ranks.stdout == expected["summary.json"]
    refused = subprocess.run(
        [*launch, "--resume", "--seed", "2"], capture_output=True, text=True, timeout=300
    )
    assert (refused.returncode, refused.stderr.count("another scenario")) == (2, 1)


def test_resume_finishes_a_study_that_was_killed(lobula, unbroken):
    path, expected = unbroken
    folder = lobula.folder / "killed"
    table = folder / "runs.csv"
    command = ["study", path, "-o", folder, "--resume"]
    for share, stop in (0.05, signal.SIGKILL), (0.3, signal.SIGINT), (0.55, signal.SIGKILL):
        with subprocess.Popen(
            [lobula.program, *command, "--threads", "1"], stderr=subprocess.DEVNULL
        ) as process:
            while process.poll() is None and not (
                table.exists() and table.stat().st_size > share * len(expected["runs.csv"])
            ):
                time.sleep(0.002)
            process.send_signal(stop)
        assert process.returncode != 0
    os.truncate(folder / "study.journal", (folder / "study.journal").stat().st_size - 7)
    assert "resuming after 0" not in lobula(*command).stderr
    assert outputs(folder) == expected

    assert "another scenario" in lobula(*command, "--set", "duration_s=0.5", status=2).stderr
    assert outputs(folder) == expected
    assert "earlier-1" in lobula("study", path, "-o", folder, "--set", "study.runs=1").stderr
    assert outputs(folder / "earlier-1") == expected


def test_resume_refuses_changed_files_and_other_results(lobula):
    def write_ground(name, elevation):
        corners = "".join(f"v {x} {y} {elevation}\n" for x, y in [(-9, -9), (9, -9), (9, 9), (-9, 9)])
        (lobula.folder / name).write_text(corners + "f 1 2 3 4\n")

    write_ground("a.obj", 0)
    write_ground("b.obj", 1)
    block = {"runs": 4, "vary": {"terrain.file": ["a.obj", "b.obj"]}}
    path = lobula.scenario(cameras(terrain={"type": "mesh", "file": "a.obj"}, study=block))
    folder = study(lobula, path).folder
    lobula("study", path, "-o", folder, "--resume", "--set", f"study.require.{ERROR}.max=1")
    write_ground("b.obj", 2)
    assert "has changed" in lobula("study", path, "-o", folder, "--resume", status=2).stderr
    assert (
        "no study.journal"
        in lobula("study", path, "-o", lobula.run(path).folder, "--resume", status=2).stderr
    )


def design(lobula, scenario, *arguments, **keys):
    return lobula.run(scenario, *arguments, command="design", **keys)


def test_design_beats_the_papers_rig_on_fresh_seeds(lobula):
    # Rounding decides which of several rigs wins, and some of them hardly notice half a degree.
    sets = {"design.runs": 3, "design.mounting_error": {"sigma_deg": 5, "sigma_m": 0}}
    results = design(lobula, STUDIES / "two_camera_placement.yaml", sets=sets)
    assert results.summary["start"]["error"]["value"] == pytest.approx(0.013, rel=0.15)
    assert results.summary["gain"]["low"] > 0.3
    assert results.summary["mounting_errors"][0]["ratio_to_best"]["value"] > 1.5
    flights = [lobula.run(results.folder / "best.yaml", "--seed", seed) for seed in (101, 102, 103, 104)]
    assert np.sqrt(np.mean([flight.metric("joint", "height_rmse_m") ** 2 for flight in flights])) <= 0.0075
    assert flights[0].metric("joint", "height_bound_m") == pytest.approx(
        results.summary["best"]["search_cost"]
    )
    seeds = {
        name: {row["seed"] for row in rows_of(results.folder) if row["trial"] == name}
        for name in ("start", "best", "finalist 1")
    }
    assert seeds["start"] == seeds["best"]
    assert seeds["best"].isdisjoint(seeds["finalist 1"])
    page = inspect_page(results.folder / "report.html")
    assert page["clipped"] == inspect_page(results.folder / "report.html", width_px=900)["clipped"] == []
    titles = {plot["title"] for plot in page["plots"]}
    assert titles >= {"Before: From above", "After: From above", "Mounting error", "The search"}


def small_design(**keys):
    vary = {f"sensors.side.position_m.{axis}": [-0.5, 0.5] for axis in range(3)}
    return cameras(design={"minimize": ERROR, "vary": vary, "runs": 4, "evaluations": 240, **keys})


def test_design_keeps_to_limits_for_the_worst_case_on_any_threads(lobula):
    limits = {
        "max_boom_m": 0.3,
        "min_spacing_m": 0.1,
        "keep_out": {"min_m": [-1, -1, -1], "max_m": [1, 1, -0.2]},
    }
    cases = {"low": {HEIGHT: 1}, "high": {HEIGHT: 2}}
    path = lobula.scenario(small_design(limits=limits, cases=cases, over="worst"))
    results = design(lobula, path, "--threads", 2)
    position = yaml.safe_load((results.folder / "best.yaml").read_text())["sensors"]["side"]["position_m"]
    assert 0.28 < np.linalg.norm(position) <= 0.3
    assert position[2] >= -0.2
    assert results.summary["best"]["error"]["value"] == results.summary["best"]["cases"]["high"]["value"]
    assert outputs(design(lobula, path, "--threads", 1).folder) == outputs(results.folder)


def test_design_trades_sensors_for_accuracy_by_simulation(lobula):
    scenario = small_design(optional_sensors=["spare", "side"], search="simulation", evaluations=40, runs=10)
    scenario["sensors"]["spare"] = {
        **scenario["sensors"]["front"],
        "grid": [4, 3],
        "position_m": [0, 0, 0.05],
    }
    scenario["estimators"]["joint"]["sensors"] = ["front", "side", "spare"]
    results = design(lobula, scenario)
    (lighter,) = results.summary["fewer_sensors"]
    assert lighter["removed_sensors"] == ["spare"]
    assert "no rig with 1 sensors" in results.stderr
    assert lobula.run(results.folder / lighter["file"]).metric("joint", "valid_fraction") == 1


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"minimize": "jont.height_rmse_m"}, f"Did you mean '{ERROR}'?"),
        ({"minimize": "joint.valid_fraction"}, "better when larger"),
        ({"vary": {"sensors.side.tilt_deg": [0, 200]}}, "from 0 to 180"),
        ({"vary": {"sensors.side.tilt_deg": [0, 20, 40]}}, "is [low, high]"),
        ({"limits": {"max_boom_m": 0.1, "min_spacing_m": 0.2}}, "no rig within the ranges"),
        ({"cases": {"a": {"trajectory.hight_m": 1}}}, "Did you mean 'height_m'?"),
        ({"cases": {"a": {"trajectory.velocity_mps": [0, 0, 0]}}}, "cannot observe"),
        ({"optional_sensors": ["sid"]}, "Did you mean 'side'?"),
    ],
)
def test_bad_designs_are_refused(lobula, keys, cause):
    assert (
        cause
        in lobula(
            "design", lobula.scenario(small_design(**keys)), "-o", lobula.folder / "out", status=2
        ).stderr
    )


@pytest.mark.parametrize("path", sorted(STUDIES.glob("*.yaml")), ids=lambda path: path.stem)
def test_the_worked_studies_run_when_shortened(lobula, path):
    if "study" in yaml.safe_load(path.read_text()):
        assert study(lobula, path, sets={"study.runs": 1}).summary["outcomes"]["error"] == 0
    else:
        sets = {"design.runs": 2, "design.evaluations": 6, "design.finalists": 1, "design.search_runs": 1}
        assert design(lobula, path, sets=sets).summary["best"]["failed_runs"] == 0
