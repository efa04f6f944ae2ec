"""report.html in a browser, and `lobula report`."""

import json
import re
import shutil

import h5py
import numpy as np
import pytest
from browser import inspect_page
from recorded import add_map, every_sensor


def plots_titled(page, title):
    return [plot for plot in page["plots"] if plot["title"] == title]


def row(page, heading):
    return next(cells[1:] for cells in page["rows"] if cells[0].startswith(heading))


def test_a_run_shows_everything_and_answers_the_reader(lobula):
    results = lobula.run(every_sensor(), sets={"terrain": {"type": "fractal"}})
    action = """
        const misses = ['front', 'side'].map((name) => all('.misses', figure(name + ' at')).length);
        const slider = all('input[type=range]')[0];
        slider.value = slider.max;
        slider.dispatchEvent(new Event('input'));
        await null;
        const canvas = figure('imu: specific force').querySelector('svg');
        point(canvas, 'pointerdown', 0.5);
        point(canvas, 'pointerup', 1);
        all('button', canvas.parentNode)[0].click();
        const frame = figure('side at').querySelector('b').textContent;
        return {misses, frame, zoomed: hover(canvas.parentNode)};"""
    page = inspect_page(results.folder / "report.html", action)

    expected = {
        "Terrain and path": ["heat", "line", "line", "scatter"],
        "The ground as estimated": ["band", "line", "line", "line"],
        "front at 0 s": ["flow"],
        "eye at 0 s": ["flow"],
        "chip: flow": ["line", "line"],
        "imu: angular rate": ["line", "line", "line"],
        "sonar: range": ["line"],
    }
    for title, marks in expected.items():
        assert [plot["marks"] for plot in plots_titled(page, title)] == [marks], title
    assert plots_titled(page, "From above")[0]["marks"].count("shape") == 4  # The body and three cameras.
    errors = plots_titled(page, "Forward velocity error")
    assert [plot["marks"][-3:] for plot in errors] == [["band", "rule", "line"]] * 3
    assert {"Time (s)", "m/s"} <= set(errors[0]["labels"])

    assert row(page, "Taken from truth") == ["heightattitude", "attitude", "nothing"]
    assert row(page, "Height RMS error")[1] == f"{results.metric('joint', 'height_rmse_m'):.3g} m"
    time_text, range_text = plots_titled(page, "sonar: range")[0]["hover"]
    sample = np.argmin(abs(results.read("sensors/sonar/time_s") - float(time_text.split()[1])))
    assert abs(float(range_text.split()[0]) - results.read("sensors/sonar/range_m")[sample]) < 1e-4

    assert page["answer"]["misses"] == [1, 0]
    assert page["answer"]["frame"] == "side at 3.9 s"
    assert abs(float(page["answer"]["zoomed"][0].split()[1]) - 3) < 0.05
    assert [text[0] for text in page["answer"]["zoomed"][1:]] == ["y", "z"]


@pytest.mark.parametrize("webgl", [False, True])
def test_odd_runs_are_compared_and_names_stay_text(lobula, tmp_path, webgl):
    name = "<img src=x onerror=throw+1><!--<script>&lt;\"'"
    hostile = every_sensor()
    hostile["sensors"] = {name: hostile["sensors"]["side"], "__proto__": hostile["sensors"]["chip"]}
    hostile["estimators"] = {name: {"type": "joint_altitude"}, "constructor": {"type": "wfi"}}
    one_camera = lobula.run(hostile)
    folder = one_camera.folder.rename(tmp_path / name)
    at_once = lobula.run(every_sensor(), sets={"duration_s": 0.001}).folder

    empty = shutil.copytree(at_once, tmp_path / "empty")
    with h5py.File(empty / "run.h5", "r+") as file:
        del file.attrs["summary"]
        file.visititems(lambda _, node: node.resize(0, axis=0) if getattr(node, "chunks", None) else None)

    recording = lobula.run(every_sensor()).folder / "run.h5"
    with h5py.File(recording, "r+") as file:
        del file["truth"]
        file["batches/has_truth"][:] = False
    only_fused = {**every_sensor(), "estimators": {"fused": {"type": "flow_inertial"}}}
    no_truth = lobula.run(only_fused, "--source", recording).folder

    lobula("report", folder, at_once, empty, no_truth / "run.h5", "-o", tmp_path / "new" / "all.html")
    page = inspect_page(tmp_path / "new" / "all.html", webgl=webgl)
    assert not {"img", "script"} & set(page["tags"])
    assert row(page, "Run") == [name, at_once.name, "empty", no_truth.name]
    assert row(page, "Outcome") == ["Completed", "Completed", "Cut short", "Completed"]
    assert row(page, "duration_s") == ["4", "0.001", "0.001", "4"]
    assert plots_titled(page, f"{name} at 0 s")
    assert one_camera.summary["estimators"][name]["reason"] in row(page, "Invalid")[0]
    assert "spans" in plots_titled(page, "Rate about x")[0]["marks"]
    assert "has no truth" in page["text"]
    assert [plot["marks"] for plot in plots_titled(page, "Path")] == [["line"]]


def test_the_marks_for_studies_draw_and_answer(lobula):
    action = """
        const marks = {
          bars: barsMark({values: [0.2, 0.7, null], low: [0.1, 0.6], high: [0.3, 0.8]}),
          histogram: histogramMark({edges: [0, 1, 2, 3], counts: [4, 9, 2]}),
          heat: heatMark({x: [1, 2, 3], y: [10, 20, 30], values: [1, 2, null, 4, 5, 6, 7, 8, 9], unit: 'm'}),
          scatter: scatterMark({x: [1, 10, 100], y: [1, 2, 3], describe: (index) => `run ${index}`}),
        };
        const axes = {bars: {y: {categories: ['a', 'b', 'c']}}, scatter: {x: {log: true}}};
        const plots = Object.entries(marks).map(
            ([title, mark]) => plot(PAGE, {title, marks: [mark], ...axes[title]}));
        await null;
        return plots.map((one) => [all('.mark > *', one.figure).length, ...hover(one.figure)]);"""
    results = lobula.run("scenarios/nakata_case1.yaml", sets={"duration_s": 0.2, "estimators": {}})
    assert inspect_page(results.folder / "report.html", action)["answer"] == [
        [4, "b, 0.7 (0.6 to 0.8)"],
        [3, "9 from 1 to 2"],
        [1, "5 m at 2, 20"],
        [3, "10, 2; run 1"],
    ]


def test_the_page_is_offline_small_and_comes_from_run_h5_alone(lobula, tmp_path):
    folder = lobula.run(every_sensor(), sets={"duration_s": 120}).folder
    page = (folder / "report.html").read_text()
    assert len(page) < 4_000_000
    assert set(re.findall(r"https?://[^\s'\"]*", page)) <= {
        "http://www.w3.org/2000/svg",
        "http://www.w3.org/1999/xhtml",
        "https://graphics.stanford.edu/papers/envmap/envmap.pdf",  # A comment in a shader of three.js.
    }
    assert "default-src 'none'" in page
    assert "three.js authors" in page

    alone = tmp_path / "elsewhere" / folder.name
    alone.mkdir(parents=True)
    shutil.move(folder / "run.h5", alone)
    assert lobula("report", alone).stdout == f"{alone / 'report.html'}\n"
    assert (alone / "report.html").read_text() == page


def test_mistakes_are_named_and_lose_nothing(lobula, tmp_path):
    path = lobula.run(every_sensor()).folder / "run.h5"
    assert "holds no run.h5" in lobula("report", tmp_path, status=2).stderr
    assert "no such file" in lobula("report", tmp_path / "absent", status=2).stderr
    assert "will not replace it" in lobula("report", path, "-o", path, status=2).stderr
    with h5py.File(path, "r+") as file:
        del file["estimates/joint/velocity_covariance"]
        file["estimates/joint/velocity_covariance"] = np.zeros((40, 2))
    assert "velocity_covariance: has 2 numbers in a row" in lobula("report", path, status=2).stderr


def test_a_map_lies_on_the_true_ground_and_is_exported(lobula):
    slope = np.tan(np.radians(10))
    results = lobula.run(every_sensor(), sets={"terrain": {"type": "plane", "slope_deg": 10}})
    rows = add_map(results.folder / "run.h5", "fused", lambda east, _: slope * east, cell_m=0.04, reach_m=1)
    lobula("report", results.folder)
    page = inspect_page(results.folder / "report.html")

    mapped, true = (plots_titled(page, title)[0] for title in ("Mapped by fused", "True ground"))
    assert mapped["marks"] == true["marks"] == ["heat", "line"]
    assert mapped["labels"] == true["labels"]  # The axes and the colour bar.
    data = json.loads(re.search('id="data">(.*?)</script>', (results.folder / "report.html").read_text())[1])
    fused = data["runs"][0]["estimators"][2]
    picture = fused["map"]
    elevation = np.array(picture["elevation"], dtype=float).reshape(-1, len(picture["x"]))
    assert np.isfinite(elevation).mean() > 0.9
    assert np.nanmax(abs(elevation - slope * np.array(picture["x"]))) < 0.01
    profile = plots_titled(page, "The map under the path")[0]
    assert profile["marks"] == ["band", "line", "line", "line"]
    readings = dict(text.split(": ") for text in profile["hover"][1:])
    stored, ground = (float(readings[name].split()[0]) for name in ("map, with drift", "true ground"))
    time_s = float(profile["hover"][0].split()[1])
    believed_east = np.interp(time_s, fused["time"], np.array(fused["path"]["x"], dtype=float))
    true_east = np.interp(time_s, results.read("truth/time_s"), results.read("truth/position_m")[:, 0])
    assert (stored, ground) == pytest.approx((slope * believed_east, slope * true_east), abs=0.01)

    lobula("export", results.folder, "--only", "csv")
    table = results.folder / "export" / "csv" / "maps" / "fused.csv"
    assert table.read_text().startswith("x_m,y_m,elevation_m,sigma_m\n")
    np.testing.assert_array_equal(np.loadtxt(table, delimiter=",", skiprows=1), rows)
