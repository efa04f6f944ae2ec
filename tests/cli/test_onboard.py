"""The on-board build, if `tools/build.sh onboard` has made it, and its systemd unit."""

import shlex
import shutil
import subprocess

import conftest
import pytest
from debian_package import make_package
from emulated import Bench

ONBOARD = conftest.ROOT / "build-onboard" / "lobula"


@pytest.fixture
def onboard(lobula, monkeypatch):
    if not ONBOARD.exists():
        pytest.skip("build-onboard/lobula is absent")
    monkeypatch.setattr(conftest, "PROGRAM", ONBOARD)
    return lobula


def test_it_loads_none_of_the_heavy_libraries(onboard):
    libraries = subprocess.check_output(["ldd", ONBOARD], text=True).lower()
    assert "libhdf5" in libraries
    assert not [
        name for name in ("gdal", "embree", "libmpi", "nlopt", "opencv", "libav") if name in libraries
    ]


@pytest.mark.skipif(not shutil.which("dpkg-shlibdeps"), reason="this is no Debian or Ubuntu machine")
def test_its_package_holds_the_program_and_the_unit_and_no_libraries(onboard, tmp_path):
    deb, prefix = make_package(ONBOARD.parent, tmp_path)
    assert deb.name.startswith("lobula-onboard_")
    assert (prefix / "lib/systemd/system/lobula.service").exists() and not list(prefix.rglob("*.a"))
    rig = prefix / "share/lobula/scenarios/rigs/crazyflie_csv.yaml"
    command = [prefix / "bin/lobula", "check", rig, "--source", conftest.ROOT / "tests/samples/flight.csv"]
    assert "is valid" in subprocess.check_output(command, text=True)


@pytest.mark.parametrize("command", ["run", "study", "design"])
def test_it_says_what_it_lacks(onboard, command):
    process = onboard(command, "scenarios/sofia_circle.yaml", "-o", onboard.folder, status=2)
    assert "this on-board build has no" in process.stderr


def test_the_services_command_flies_the_pi_rig(onboard, monkeypatch):
    unit = (conftest.ROOT / "tools/onboard/lobula.service").read_text()
    command = next(line for line in unit.splitlines() if line.startswith("ExecStart="))
    places = {"/etc/lobula/rig.yaml": "scenarios/rigs/pi.yaml", "/var/lib/lobula": onboard.folder / "state"}
    arguments = [places.get(word, word) for word in shlex.split(command)[1:] if word != "$OPTIONS"]
    with Bench(onboard, monkeypatch) as bench:
        bench.pi_camera()
        sets = {
            "duration_s": 2,
            "sensors.gyro.device.bus": bench.node("i2c-1", l3gd20h={"address": 0x6B}).path,
            "sensors.sonar.device.port": bench.serial("serial0", 10, lambda _: b"R1500\r").path,
        }
        process = onboard(*arguments, *(f"--set={key}={value}" for key, value in sets.items()), "--json")
    results = conftest.Results(onboard.folder / "state", process)
    velocities = results.read("estimates/odometry/velocity_body_mps")[
        results.read("estimates/odometry/valid") > 0
    ]
    assert velocities[-1] == pytest.approx([3 * 30 * 1.5 / 265, 0, 0], abs=0.02)
