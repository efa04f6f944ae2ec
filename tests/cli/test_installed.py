"""What a stranger gets: the Debian package with its install tree, `lobula init`, the schema and the help."""

import json
import re
import shutil
import subprocess
from pathlib import Path

import jsonschema
import pytest
import yaml
from conftest import PROGRAM, ROOT
from debian_package import make_package


def call(*command, cwd=None, status=0):
    process = subprocess.run(list(map(str, command)), cwd=cwd, capture_output=True, text=True, timeout=900)
    assert process.returncode == status, process.stdout + process.stderr
    return process.stdout if status == 0 else process.stderr


def load_yaml(text):
    """As an editor reads it: in YAML 1.2, unlike PyYAML's 1.1, 1e-06 is a number."""

    class Loader(yaml.SafeLoader):
        pass

    Loader.add_implicit_resolver("tag:yaml.org,2002:float", re.compile(r"^-?[\d.]+e[-+]?\d+$"), "-0123456789")
    return yaml.load(text, Loader)


def check_package(deb):
    depends = {entry.split()[0] for entry in call("dpkg-deb", "--field", deb, "Depends").split(",")}
    for library in ("libavformat", "libhdf5", "libtbb", "libc6"):
        assert any(name.startswith(library) for name in depends), depends
    assert not any(name.endswith("-dev") for name in depends)
    installed = call("dpkg-query", "--show", "--showformat=${db:Status-Status}\n", *depends)
    assert set(installed.split()) == {"installed"}


def check_headers(prefix):
    headers = list((prefix / "include").rglob("*.hpp"))
    assert 0 < len(headers) <= 18, "each installed header is a promise"
    for header in headers:
        for included in re.findall(r'#include "(.*)"', header.read_text()):
            assert (prefix / "include" / included).is_file(), f"{header} needs {included}"


def check_examples(prefix, folder):
    examples = prefix / "share/doc/lobula/examples"
    options = [f"-DCMAKE_PREFIX_PATH={prefix}", "-DCMAKE_CXX_FLAGS=-march=native"]
    call("cmake", "-G", "Ninja", "-S", examples, "-B", folder, *options)
    call("cmake", "--build", folder, "--parallel", 1)

    assert call(folder / "estimators_alone") == "forward at 1.000 m/s\n"
    link = call("ninja", "-C", folder, "-t", "commands", "estimators_alone").splitlines()[-1]
    assert set(re.findall(r"/lib(\w+)\.(?:a|so)\b", link)) == {"lobula_estimators", "hwy"}

    assert call(folder / "sources") == "0.0 s: 2.00 m\n0.5 s: 2.25 m\n"
    (folder / "log.csv").write_text("time_s,lidar_m\n0,1.5\n0.5,1.75\n1,1.8\n")
    assert call(folder / "sources", folder / "log.csv").startswith("0.0 s: 1.50 m\n0.5 s: 1.75 m\n")

    def ventral(command, *arguments):
        return json.loads(
            call("./ventral", command, examples / "ventral.yaml", "--json", *arguments, cwd=folder)
        )

    run = ventral("run")
    assert run["outcome"] == "completed" and run["flight"]["tracking_rmse_m"] < 0.3
    assert run["estimators"]["mine"]["velocity_rmse_mps"] < 0.15
    assert "ventral" in (folder / "results/ventral/report.html").read_text()
    assert ventral("study", "--set", "study.runs=4")["metrics"]["mine.velocity_rmse_mps"]["count"] == 4
    assert "The weight of each new sample." in call(folder / "ventral", "reference")


# One test, as the package takes a while to make and parallel workers would each make their own.
@pytest.mark.skipif(not shutil.which("dpkg-shlibdeps"), reason="this is no Debian or Ubuntu machine")
def test_the_debian_package_works_away_from_the_checkout(tmp_path):
    deb, prefix = make_package(PROGRAM.parent, tmp_path)
    assert deb.name.startswith("lobula_")
    check_package(deb)
    for file in prefix.rglob("*.cmake"):
        assert str(ROOT) not in file.read_text()

    demo = prefix / "share/lobula/scenarios/demo.yaml"
    output = call(prefix / "bin/lobula", "run", demo, "--set", "duration_s=6", "--json", cwd=tmp_path)
    assert json.loads(output)["estimators"]["fused"]["valid_fraction"] > 0.5
    assert (prefix / "share/lobula/lobula.schema.json").read_text() == call(PROGRAM, "schema")
    check_headers(prefix)
    check_examples(prefix, tmp_path / "examples")


def test_init_writes_a_scenario_that_runs_and_loses_nothing(tmp_path):
    call(PROGRAM, "init", "my rig", cwd=tmp_path)
    text = (tmp_path / "my rig.yaml").read_text()
    assert (tmp_path / text.splitlines()[0].split("$schema=")[1]).read_text() == call(PROGRAM, "schema")
    (tmp_path / "closed.yaml").write_text(re.sub(r"# (control|wind):", r"\1:", text))
    for name in ("my rig.yaml", "closed.yaml"):
        summary = json.loads(call(PROGRAM, "run", name, "--json", cwd=tmp_path))
        assert summary["outcome"] == "completed" and not summary["warnings"]
        assert summary["estimators"]["no_lidar"]["height_rmse_pct"] < 10

    assert "is there already" in call(
        PROGRAM, "init", "my rig.yaml", "--from", "demo", cwd=tmp_path, status=2
    )
    assert (tmp_path / "my rig.yaml").read_text() == text
    assert "Did you mean 'demo'" in call(PROGRAM, "init", "x", "--from", "dmeo", cwd=tmp_path, status=2)
    assert "no name for a file" in call(PROGRAM, "init", "folder/", cwd=tmp_path, status=2)


def test_init_writes_a_log_whose_fault_a_calibration_finds(tmp_path):
    assert "8 % high and 20 ms late" in call(PROGRAM, "init", "flight", "--log", cwd=tmp_path)
    source = ("--source", "flight.csv")
    call(PROGRAM, "calibrate", "flow", "flight.yaml", *source, "-o", "better.yaml", cwd=tmp_path)
    found = yaml.safe_load((tmp_path / "better.yaml").read_text())["log"]["sensors"]["flow"]["calibration"]
    assert found["scale_error"] == pytest.approx([0.08, 0.08], abs=0.015)
    assert found["delay_s"] == pytest.approx(0.02, abs=0.003)
    before, after = (
        json.loads(call(PROGRAM, "run", rig, *source, "--json", cwd=tmp_path))["estimators"]["fused"]
        for rig in ("flight.yaml", "better.yaml")
    )
    assert after["velocity_rmse_mps"] < 0.5 * before["velocity_rmse_mps"]
    (tmp_path / "flight.yaml").unlink()
    assert "flight.csv: is there already" in call(PROGRAM, "init", "flight", "--log", cwd=tmp_path, status=2)


def test_init_carries_every_shipped_scenario(tmp_path):
    names = [line.split()[0] for line in call(PROGRAM, "init", "--list").splitlines()]
    assert {ROOT / "scenarios" / f"{name}.yaml" for name in names} == set(
        (ROOT / "scenarios").rglob("*.yaml")
    )
    for name, shipped in [("landing", "closed_loop/landing"), ("rigs/video", "rigs/video"), ("demo", "demo")]:
        call(PROGRAM, "init", name, cwd=tmp_path)
        assert (
            (tmp_path / f"{name}.yaml").read_text().endswith((ROOT / f"scenarios/{shipped}.yaml").read_text())
        )


@pytest.fixture(scope="module")
def validator():
    schema = json.loads(call(PROGRAM, "schema"))
    jsonschema.Draft7Validator.check_schema(schema)
    return jsonschema.Draft7Validator(schema)


def test_the_schema_accepts_every_shipped_scenario_and_every_default(validator, lobula):
    paths = [*(ROOT / "scenarios").rglob("*.yaml")]
    paths.append(
        lobula.run("scenarios/demo.yaml", sets={"duration_s": 0.1}).folder / "scenario.resolved.yaml"
    )
    for path in paths:
        errors = validator.iter_errors(load_yaml(Path(path).read_text()))
        assert not [f"{path}: {error.json_path}: {error.message}" for error in errors]


@pytest.mark.parametrize(
    "wrong",
    [
        "sensors: {a: {type: imu, tilt_deg: 3}}",
        "sensors: {a: {type: range, tilt_deg: 181}}",
        "sensors: {a: {type: pinhole_flow, grid: [3, 2.5]}}",
        "sensors: {a: {type: pinhole_flow, fov_deg: [30]}}",
        "sensors: {a: {rate_hz: 5}}",
        "sensors: {a: {type: imu, noise: {sigma: 1}}}",
        "sensors: {a: {type: imu}}\nterrain: {relief_m: 1}",
        "sensors: {a: {type: imu}}\nduration_s: 0",
        "sensors: {a: {type: imu}}\nestimators: {b: {type: sofia, strategy: best}}",
    ],
)
def test_the_schema_refuses_what_the_program_refuses(validator, tmp_path, wrong):
    (tmp_path / "wrong.yaml").write_text(wrong)
    call(PROGRAM, "check", tmp_path / "wrong.yaml", status=2)
    assert not validator.is_valid(load_yaml(wrong))


def test_every_command_has_an_example_with_files_that_exist():
    commands = re.findall(r"^  ([a-z]+)  ", call(PROGRAM, "--help"), re.MULTILINE)
    assert {"init", "run", "study", "calibrate"} <= set(commands)
    for command in commands:
        example = call(PROGRAM, command, "--help").split("Example:\n")[1]
        assert f"lobula {command}" in example
        assert all((ROOT / path).is_file() for path in re.findall(r"scenarios/\S+", example))


@pytest.mark.skipif(not shutil.which("apt-get"), reason="there is no apt here")
def test_a_missing_list_of_packages_stops_the_installer(lobula):
    missing = lobula.folder / "packages.txt"
    script = lobula.root / "tools/install-packages.sh"
    process = subprocess.run([script, missing], capture_output=True, text=True, check=False)
    assert process.returncode != 0
    assert str(missing) in process.stderr
