"""What the manual says can be done, and every shipped scenario runs."""

import os
import re
import shutil
import subprocess

import pytest
import yaml
from conftest import PROGRAM, ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
SCENARIOS = sorted((ROOT / "scenarios").rglob("*.yaml"))


def anchors_of(page):
    titles = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_named_files_exist(page):
    text = page.read_text()
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", text):
        path = page.parent / target if target else page
        assert path.exists(), target
        assert not anchor or anchor in anchors_of(path), anchor
    for name in re.findall(r"(?<![\w/])(?:scenarios|tools|tests|bench)/[\w/-]+\.(?:yaml|sh|py|txt)\b", text):
        assert (ROOT / name).exists(), name


def test_the_readme_leads_to_every_page():
    for page in PAGES[1:]:
        assert f"({page.relative_to(ROOT)})" in PAGES[0].read_text()


@pytest.mark.parametrize("path", SCENARIOS, ids=lambda path: str(path.relative_to(ROOT / "scenarios")))
def test_every_shipped_scenario_flies(lobula, path):
    """A rig for logs or devices is flown in the simulator here, and on its own input in other tests."""
    results = lobula.run(path, sets={"duration_s": 1, "evaluation.settle_s": 0})
    assert results.summary["outcome"] == "completed"
    assert list(results.summary["estimators"]) == list(yaml.safe_load(path.read_text()).get("estimators", {}))
    assert (results.folder / "report.html").stat().st_size > 0


def follow_tutorial(folder, programs, steps=slice(None)):
    """Its `sh` blocks, in order, away from the checkout. The block without a language builds a program."""
    blocks = re.findall(r"```sh\n(.*?)```", (ROOT / "docs" / "tutorial.md").read_text(), re.DOTALL)
    script = "trap 'kill $(jobs -p) 2>/dev/null || true' EXIT\n" + "".join(blocks[steps])
    (folder / "bin").mkdir()
    for name in programs:
        (folder / "bin" / name).symlink_to(PROGRAM.parent / name)
    for name in ("bash", "cat", "sleep"):
        (folder / "bin" / name).symlink_to(shutil.which(name))
    return subprocess.run(
        ["bash", "-ec", script],
        cwd=folder,
        env=os.environ | {"PATH": str(folder / "bin")},
        capture_output=True,
        text=True,
        timeout=900,
    )


def test_the_tutorial_runs_as_written(tmp_path):
    done = follow_tutorial(tmp_path, ["lobula", "lobula-emulate"])
    assert done.returncode == 0, done.stderr
    assert len(list(tmp_path.glob("results/*/report.html"))) >= 11


def test_the_tutorials_last_step_ends_without_the_emulator(tmp_path):
    done = follow_tutorial(tmp_path, ["lobula"], slice(-1, None))
    assert done.returncode == 2 and "lobula-emulate: command not found" in done.stderr
