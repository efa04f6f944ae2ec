"""The firmware on an emulated Nano, through a pseudo-terminal."""

import random
import re
import shutil
import subprocess
import time
import zipfile

import numpy as np
import pytest
from nano import EMULATOR, cable, emulated_nano, needs_emulator

pytestmark = needs_emulator
SCENARIO = "scenarios/closed_loop/board.yaml"
RIG = "scenarios/rigs/arduino.yaml"
INPUT = b"\xc0\x04"


@pytest.fixture
def port(tmp_path):
    with emulated_nano(tmp_path / "nano"):
        yield tmp_path / "nano"


def frame(content):
    """By the description in docs/arduino.md."""
    crc = 0xFFFF
    for byte in content:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (0x8408 if crc & 1 else 0)
    content += crc.to_bytes(2, "little")
    return b"\xc0" + content.replace(b"\xdb", b"\xdb\xdd").replace(b"\xc0", b"\xdb\xdc") + b"\xc0"


def test_a_closed_loop_flight_completes_on_the_board(lobula, port):
    results = lobula.run(SCENARIO, "--target", f"serial:{port}")
    flight = results.summary["flight"]
    assert results.summary["outcome"] == "completed"
    assert flight["board_steps"] == 2000
    assert abs(results.metric("board", "distance_error_pct")) < 5
    assert results.metric("board", "height_rmse_pct") < 12
    on_board, on_desktop = (results.read(f"/estimates/{name}/position_m") for name in ("board", "desktop"))
    np.testing.assert_allclose(on_board, on_desktop, atol=1e-3)
    assert np.isfinite(on_board[-1]).all()
    alone = lobula.run(SCENARIO)
    np.testing.assert_allclose(results.read("/truth/position_m"), alone.read("/truth/position_m"), atol=0.02)


def test_a_noisy_cable_changes_nothing_in_lockstep(lobula, port):
    chance = random.Random(1)

    def damage(data):
        if not data or chance.random() > 0.03:
            return data
        place = chance.randrange(len(data))
        return data[:place] + chance.randbytes(chance.choice([0, 1, 30])) + data[place + 1 :]

    short = {"duration_s": 4, "evaluation.settle_s": 0}
    clean = lobula.run(SCENARIO, "--target", f"serial:{port}", sets=short)
    with cable(port, damage, damage) as noisy_port:
        noisy = lobula.run(SCENARIO, "--target", f"serial:{noisy_port}", sets=short)
    assert noisy.summary["flight"]["board_repeated_inputs"] > 5
    np.testing.assert_array_equal(noisy.read("/truth/position_m"), clean.read("/truth/position_m"))


def test_in_real_time_the_loop_closes_on_late_answers(lobula, port):
    start = time.monotonic()
    results = lobula.run(SCENARIO, "--target", f"serial:{port}", "--real-time", sets={"duration_s": 8})
    assert time.monotonic() - start > 7.9
    assert results.summary["outcome"] == "completed"
    assert 0.009 < results.summary["flight"]["board_delay_s"] < 0.03
    on_board, on_desktop = (
        results.read(f"/estimates/{name}/height_m")[-100:] for name in ("board", "desktop")
    )
    assert 0 < np.abs(on_board - on_desktop).mean() < 0.01


def test_a_board_that_restarts_in_flight_is_reported(lobula, port, tmp_path):
    inputs = 0

    def restart(data):
        nonlocal inputs
        inputs += data.count(INPUT)
        return frame(b"\x01\x00") if inputs == 50 else data  # A hello makes it drop the filter, too.

    with cable(port, restart) as faulty:
        process = lobula("run", SCENARIO, "--target", f"serial:{faulty}", "-o", tmp_path / "out", status=1)
    assert "restarted in flight" in process.stderr


def test_an_unplugged_board_is_reported(lobula, tmp_path):
    command = [lobula.program, "run", SCENARIO, "--target", f"serial:{tmp_path}/nano", "--real-time"]
    with emulated_nano(tmp_path / "nano"):
        run = subprocess.Popen(
            [*command, "-o", tmp_path / "out"], cwd=lobula.root, stderr=subprocess.PIPE, text=True
        )
        while not (tmp_path / "out").exists() and run.poll() is None:
            time.sleep(0.05)
    assert f"error: {tmp_path}/nano" in run.communicate(timeout=60)[1]
    assert run.returncode == 1


@pytest.mark.parametrize(
    "to_host, message",
    [
        (lambda _: b"", "no answer from a Lobula board"),
        (lambda _: frame(b"\x81\x01\x09"), "speaks version 9"),
    ],
)
def test_other_firmware_is_refused_before_any_output(lobula, port, tmp_path, to_host, message):
    with cable(port, to_host=to_host) as other:
        process = lobula("run", SCENARIO, "--target", f"serial:{other}", "-o", tmp_path / "out", status=2)
    assert message in process.stderr
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    "arguments, message",
    [
        (["run", SCENARIO, "--target", "COM3"], "is not serial:PORT"),
        (["run", SCENARIO, "--target", "serial:{tmp}/absent"], "absent"),
        (["run", SCENARIO, "--real-time"], "needs --target"),
        (
            ["run", "scenarios/closed_loop/follow.yaml", "--target", "serial:{tmp}/absent"],
            "only `type: sofia`",
        ),
        (["board", SCENARIO], "--target serial:PORT is missing"),
        (
            ["board", SCENARIO, "--target", "serial:{tmp}/absent", "--set", "sensors.imu.rate_hz=200"],
            "at 100 Hz",
        ),
        (["board", SCENARIO, "--target", "serial:{tmp}/absent", "--seconds", "soon"], "not a number"),
    ],
)
def test_bad_usage(lobula, tmp_path, arguments, message):
    assert message in lobula(*(word.format(tmp=tmp_path) for word in arguments), status=2).stderr


def rig_on(port):
    return [f"--set=sensors.{name}.device.port={port}" for name in ("fore", "aft", "left", "right", "imu")]


def test_the_host_estimates_from_the_boards_samples(lobula, tmp_path):
    with emulated_nano(tmp_path / "nano", "--fly", SCENARIO, "--set", "trajectory.oscillation.amplitude_m=0"):
        sets = {"duration_s": 4, "sensors.imu.device.gyro_bias_radps": [0.5, 0, 0]}
        results = lobula.run(RIG, "--source", "device", *rig_on(tmp_path / "nano"), sets=sets)
    gyro = results.read("/sensors/imu/gyro_radps")
    assert len(gyro) > 100
    np.testing.assert_allclose(np.median(gyro, axis=0), [-0.5, 0, 0.45 / 1.5], atol=0.02)
    # Flying forward moves the ground down the fore chip's image, and to the left in the left chip's.
    fore, left = (np.nanmean(results.read(f"/sensors/{name}/flow"), axis=(0, 1)) for name in ("fore", "left"))
    np.testing.assert_allclose(
        [fore[1], left[0]], np.array([0.75, -0.866]) * 0.45 / 0.55 + [0, 0.15], atol=0.12
    )


def test_the_board_is_given_the_rigs_calibration(lobula, tmp_path):
    errors = ["--set=sensors.imu.noise.gyro_bias_radps=[0.05, -0.1, 0.05]"]
    calibration = ["--set=sensors.imu.device.gyro_bias_radps=[0.05, -0.1, 0.05]"]
    for name in ("fore", "aft", "left", "right"):
        errors += [f"--set=sensors.{name}.noise.scale_error=[0.3, -0.2]"]
        calibration += [f"--set=log.sensors.{name}.calibration.scale_error=[0.3, -0.2]"]
    with emulated_nano(tmp_path / "nano", "--fly", SCENARIO, *errors):
        target = ["--target", f"serial:{tmp_path}/nano"]
        shown = lobula("board", RIG, *target, *calibration, "--store", "--seconds", 8).stdout
    assert "has stored its settings" in shown
    assert float(re.search(r"Second 8: height .* distance (\S+)", shown)[1]) == pytest.approx(
        0.45 * 8, rel=0.1
    )


def test_the_emulator_replaces_no_file_and_cleans_up(tmp_path):
    (tmp_path / "notes").write_text("mine")
    for arguments, message in (
        ([], "cannot be made"),
        (["--firmware", tmp_path / "notes"], "notes:1: not a record"),
    ):
        process = subprocess.run(
            [EMULATOR, tmp_path / "notes", *arguments], capture_output=True, text=True, timeout=60
        )
        assert process.returncode == 2 and message in process.stderr
    assert (tmp_path / "notes").read_text() == "mine"
    with emulated_nano(tmp_path / "nano"):
        assert (tmp_path / "nano").is_char_device()
    assert not (tmp_path / "nano").is_symlink()


@pytest.mark.skipif(not shutil.which("arduino-builder"), reason="arduino-builder is not installed")
@pytest.mark.parametrize("sketch", ["Odometer", "Px4Flow"])
def test_the_arduino_ides_builder_compiles_the_zip(lobula, tmp_path, sketch):
    with zipfile.ZipFile(EMULATOR.parent / "firmware" / "Lobula.zip") as archive:
        archive.extractall(tmp_path / "libraries")
    (tmp_path / "build").mkdir()
    options = [
        "-hardware",
        "/usr/share/arduino/hardware",
        "-hardware",
        "/usr/share/arduino-builder",
        "-tools",
        "/usr/bin",
    ]
    options += ["-libraries", tmp_path / "libraries", "-build-path", tmp_path / "build"]
    # Without this constant Debian 12's core does not compile, whatever the sketch.
    options += [
        "-fqbn",
        "arduino:avr:nano:cpu=atmega328",
        "-prefs",
        "compiler.cpp.extra_flags=-DDECIMAL_DIG=9",
    ]
    source = tmp_path / "libraries" / "Lobula" / "examples" / sketch / f"{sketch}.ino"
    built = subprocess.run(["arduino-builder", *options, source], capture_output=True, text=True)
    assert built.returncode == 0, built.stderr
    if sketch == "Odometer":
        with emulated_nano(tmp_path / "nano", "--firmware", tmp_path / "build" / "Odometer.ino.hex"):
            shown = lobula("board", SCENARIO, "--target", f"serial:{tmp_path}/nano", "--seconds", 2).stdout
        assert re.search(r"right +100 +0.00 +0.00 +1.00 +bright", shown)


def test_the_ide_includes_one_header_and_two_are_refused_in_words(tmp_path):
    library = EMULATOR.parent / "firmware" / "Lobula"
    assert "\nincludes=LobulaOdometer.h\n" in (library / "library.properties").read_text()
    both = "#include <LobulaOdometer.h>\n#include <LobulaPx4Flow.h>\n"
    (tmp_path / "Arduino.h").touch()
    command = ["avr-gcc", "-mmcu=atmega328p", "-I", library / "src", "-I", tmp_path, "-E", "-x", "c++", "-"]
    assert "not both" in subprocess.run(command, input=both, capture_output=True, text=True).stderr
