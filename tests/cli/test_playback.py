"""A run's page as it opens: the verdict, the playback, and the time that all its plots share."""

import re

import numpy as np
import pytest
from browser import inspect_page
from recorded import add_map, every_sensor

CASE1 = "scenarios/nakata_case1.yaml"


def test_a_sound_run_says_so_on_a_short_page(lobula):
    page = inspect_page(lobula.run(CASE1, sets={"duration_s": 3}).folder / "report.html")
    assert page["first_text"].split("\n\n")[1].startswith("Nothing is wrong")
    assert page["height"] < 1500
    assert "Rate about x" not in page["first_text"]
    assert "Rate about x" in page["text"]


def test_the_verdict_says_what_is_wrong_and_leads_there(lobula):
    """A box passes under the vehicle from 2 to 2.5 s, and the cameras look past it."""
    sets = {
        "duration_s": 3.2,
        "terrain": {"type": "steps", "boxes_m": [[2.25, 0, 0.5, 0.1, 0.4]]},
        "trajectory.velocity_mps": [1, 0, 0],
        "estimators": {"joint": {"type": "joint_altitude", "attitude": "truth"}},
    }
    action = """
        all('.verdict button')[0].click();
        const plot = figure('Error in height');
        return [0.01, 0.99].map((across) => parseFloat(hover(plot, across)[0].split(' ')[1]));"""
    page = inspect_page(lobula.run(CASE1, sets=sets).folder / "report.html", action)
    assert "joint cannot be trusted" in page["first_text"]
    found = re.search(r"height is wrong for longest: from (\S+) to (\S+) s, by up to (\S+) m", page["text"])
    assert [float(number) for number in found.groups()] == pytest.approx([2, 2.5, 0.4], abs=0.11)
    first_s, last_s = page["answer"]
    assert 1.5 < first_s < 2.1
    assert 2.5 < last_s < 3


def test_one_cursor_and_one_zoom_serve_every_plot_without_webgl(lobula):
    action = """
        const canvas = figure('sonar: range').querySelector('svg');
        point(canvas, 'pointerdown', 0.25);
        point(canvas, 'pointerup', 0.75);
        point(canvas, 'pointerdown', 0.8);
        point(canvas, 'pointerup', 0.8);
        await null;
        const cursors = all('.now line').map((line) => {
          const {x, width} = line.closest('figure').querySelector('.frame');
          return (line.x1.baseVal.value - x.baseVal.value) / width.baseVal.value;
        });
        const above = figure('The flight from above');
        const dot = all('.now circle', above)[0].getBoundingClientRect();
        const centre = {clientX: dot.x + dot.width / 2, clientY: dot.y + dot.height / 2};
        above.querySelector('svg').dispatchEvent(new PointerEvent('pointermove', centre));
        return {
          cursors,
          time: TIMELINE.time,
          underDot: TOOLTIP.textContent,
          frame: figure('side at').querySelector('b').textContent,
        };"""
    page = inspect_page(lobula.run(every_sensor()).folder / "report.html", action)
    answer = page["answer"]
    assert "has no WebGL" in page["first_text"]
    assert "The flight from above" in page["first_text"]
    assert answer["time"] == pytest.approx(2.6, abs=0.1)
    assert len(answer["cursors"]) > 50
    assert answer["cursors"] == pytest.approx([0.8] * len(answer["cursors"]), abs=0.01)
    assert float(re.search(r"at (\S+) s", answer["underDot"])[1]) == pytest.approx(answer["time"], abs=0.1)
    assert answer["frame"] == f"side at {answer['time']:.1f} s"


def test_every_layer_of_the_playback_is_drawn_and_it_moves(lobula):
    results = lobula.run(every_sensor())
    add_map(results.folder / "run.h5", "fused", lambda east, _: 0 * east, cell_m=0.06, reach_m=0.5)
    lobula("report", results.folder)
    action = """
        const scene = all('canvas.scene')[0];
        const pixels = () => scene.getContext('2d').getImageData(0, 0, scene.width, scene.height).data;
        const changedBy = (change) => {
          const before = pixels();
          change();
          return pixels().filter((value, index) => value !== before[index]).length;
        };
        const changes = {time: changedBy(() => TIMELINE.advance(3))};
        changes.nothing = changedBy(() => TIMELINE.advance(0));
        for (const button of all('.legend button'))
          changes[button.textContent] = changedBy(() => button.click());
        return changes;"""
    changes = inspect_page(results.folder / "report.html", action, webgl=True)["answer"]
    assert changes.pop("nothing") == 0
    layers = {"ground", "true path", "path of fused", "map of fused", "fields of view", "flow"}
    assert {name for name, count in changes.items() if count > 100} == {"time", "whole flight", *layers}


def test_the_playback_puts_flow_on_the_ground_against_the_motion(lobula):
    """Seen from a vehicle that does not turn, level ground moves back along its velocity."""
    scenario = every_sensor()
    del scenario["trajectory"]["oscillation"]
    for sensor in scenario["sensors"].values():
        sensor.pop("noise", None)
    action = """
        const [run] = DATA.runs;
        const pose = poseOn(vehicleTrack(run), 2, NaN);
        return run.rig.slice(0, 4).map((mount, index) => {
          const {object, update} = flowPart(mount, flowOf(mount, run.sensors[index]), INK, run.terrain);
          update(2, pose);
          return [...object.geometry.attributes.position.array];
        });"""
    for corners in inspect_page(lobula.run(scenario).folder / "report.html", action)["answer"]:
        tail, tip = np.reshape(corners, (-1, 6, 3)).transpose(1, 0, 2)[:2]
        assert abs(tail[:, 2]).max() < 1e-3
        along = (tip - tail) @ [-0.6, -0.8, 0] / np.linalg.norm(tip - tail, axis=1)
        assert np.median(along) > 0.99
