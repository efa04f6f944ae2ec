"""`--source device` on emulated hardware. The tests wait for events, as the machine may be busy."""

import math
import resource
import time
from contextlib import closing
from functools import reduce
from struct import pack

import numpy as np
import pytest
import yaml
from autopilots import UdpPeer
from emulated import Bench
from pymavlink.dialects.v10 import common as mavlink1
from pymavlink.dialects.v20 import common as mavlink2

IMU_NOISE = {"accel_sigma_mps2": 0.1, "gyro_sigma_radps": 0.003}
# For sensors that are to go on while another fails.
PATIENT = {"timeout_s": 30}


@pytest.fixture
def bench(lobula, monkeypatch):
    with Bench(lobula, monkeypatch) as made:
        yield made


def interrupt(flight, name, unplug, plug):
    time.sleep(0.7)
    unplug()
    flight.expect(f"'{name}' is stale")
    time.sleep(0.3)
    plug()
    flight.expect(f"'{name}' is back")
    time.sleep(0.7)


def outage_of(results, name):
    """When the sensor was stale, checking that it has valid samples on both sides of that and none within."""
    warning = next(text for text in results.summary["warnings"] if text.startswith(f"'{name}' was stale"))
    start, end = float(warning.split()[4]), float(warning.split()[6])
    times = results.read(f"sensors/{name}/time_s")
    assert (np.diff(times) > 0).all() and times[0] < start and times[-1] > end
    return start + 0.01, end - 0.01


def valid_flow(results, name):
    valid = results.read(f"sensors/{name}/quality")[:, 0] > 0
    flow = results.read(f"sensors/{name}/flow")[:, 0]
    assert np.isnan(flow[~valid]).all()
    return flow[valid], *(results.read(f"sensors/{name}/{key}")[valid] for key in ("interval_s", "time_s"))


def straight_flight(bench):
    """A rig of chips, 2 m up and moving forward at 1 m/s."""
    spi = bench.node("spidev0.0", pmw3901={"down": 0.5})
    i2c = bench.node("i2c-1", mpu6050={"address": 0x68}, lidar_lite={"address": 0x62, "range": 2})
    sensors = {
        "chip": {"type": "point_flow", "preset": "pmw3901", "device": {"type": "pmw3901", "bus": spi.path}},
        "imu": {
            "type": "imu",
            "rate_hz": 200,
            "noise": IMU_NOISE,
            "device": {"type": "mpu6050", "bus": i2c.path},
        },
        "lidar": {"type": "range", "rate_hz": 50, "noise": {"sigma_m": 0.02}},
    }
    sensors["lidar"]["device"] = {"type": "lidar_lite", "bus": i2c.path}
    estimators = {"fused": {"type": "flow_inertial", "initial_height_m": 1}}
    return {"sensors": sensors, "estimators": estimators}, i2c


def test_a_rig_of_chips_gives_the_velocity_and_replays_exactly(bench, lobula):
    scenario, i2c = straight_flight(bench)
    flight = bench.start(scenario)
    stall = lambda stalled: lambda: i2c.change("lidar_lite", stalled=stalled)  # noqa: E731
    interrupt(flight, "lidar", stall(1), stall(0))
    live = flight.stop()
    outage_of(live, "lidar")
    assert live.read("estimates/fused/valid")[-1]
    assert live.read("estimates/fused/velocity_body_mps")[-1] == pytest.approx([1, 0, 0], abs=0.15)
    assert live.read("estimates/fused/height_m")[-1] == pytest.approx(2, abs=0.03)

    assert not flight.journal.exists()
    replay = lobula.run(scenario, "--source", flight.folder / "run.h5")
    np.testing.assert_array_equal(*(run.read("estimates/fused/position_m") for run in (live, replay)))


def test_an_autopilot_gets_the_chips_flow_and_no_range_from_a_lidar_that_is_gone(bench):
    scenario, i2c = straight_flight(bench)
    with closing(UdpPeer()) as peer:
        flight = bench.start(scenario, "--mavlink", peer.address)
        flows = peer.wait("OPTICAL_FLOW_RAD", 20, lambda flow: flow.quality > 0 and flow.distance > 0)
        angle_rad = sum(flow.integrated_y for flow in flows)
        assert angle_rad / sum(1e-6 * flow.integration_time_us for flow in flows) == pytest.approx(
            0.5, rel=0.1
        )
        assert flows[-1].distance == pytest.approx(2, abs=0.01)
        i2c.change("lidar_lite", plugged=0)
        peer.wait("OPTICAL_FLOW_RAD", 5, lambda flow: flow.quality > 0 and flow.distance < 0)
        flight.stop()


def test_four_flow_chips_go_through_a_replug_and_the_wrap_of_the_timer(bench):
    bench.setenv("LOBULA_WRAP_IN_S", "1.5")
    scenario = yaml.safe_load((bench.lobula.root / "scenarios/sofia_circle.yaml").read_text())
    scenario = {key: scenario[key] for key in ("sensors", "estimators", "trajectory")}
    chips = [name for name, sensor in scenario["sensors"].items() if sensor["type"] == "point_flow"]
    imu = next(name for name, sensor in scenario["sensors"].items() if sensor["type"] == "imu")
    scenes = {name: {"right": 0.4 * index - 1, "down": 0.8} for index, name in enumerate(chips)}
    nodes = {name: bench.node(name, paw3903=scenes[name]) for name in chips}
    i2c = bench.node("i2c-1", mpu6050={"address": 0x68, "gyro_x": 0.01, "gyro_y": -0.02, "gyro_z": 0.3})
    for name in chips:
        scenario["sensors"][name] |= {"preset": "paw3903", "counts_per_rad": 469.06}
        scenario["sensors"][name]["device"] = {"type": "paw3903", "bus": nodes[name].path} | PATIENT
    scenario["sensors"][imu]["device"] = {"type": "mpu6050", "bus": i2c.path} | PATIENT

    flight = bench.start(scenario)
    plug = lambda plugged: lambda: nodes[chips[0]].change("paw3903", plugged=plugged)  # noqa: E731
    interrupt(flight, chips[0], plug(0), plug(1))
    results = flight.stop()

    start, end = outage_of(results, chips[0])
    assert len(chips) == 4 and results.summary["flight"]["outages"] == 1
    for name in chips:
        flow, interval, times = valid_flow(results, name)
        error_rad = (flow - list(scenes[name].values())) * interval[:, None]
        # One count, and the motion in the milliseconds for which a read may be held up.
        assert np.abs(error_rad).max() < 1 / 469 + 0.005 and interval.max() <= 0.25
        assert np.abs(error_rad.sum(axis=0)).max() < 0.02 * interval.sum()
        assert ((times > start) & (times < end)).any() == (name != chips[0])
        assert times[-1] > results.summary["end_time_s"] - 0.5
    assert np.abs(results.read(f"sensors/{imu}/gyro_radps") - [0.01, -0.02, 0.3]).max() < 0.001
    age = results.read(f"sensors/{imu}/arrival_s") - results.read(f"sensors/{imu}/time_s")
    assert 0 <= age.min() and age.max() < 1


def test_a_dark_floor_gives_no_flow(bench, lobula):
    spi = bench.node("spidev0.0", paw3903={"right": 1, "quality": 0})
    chip = {"type": "point_flow", "preset": "paw3903", "device": {"type": "paw3903", "bus": spi.path}}
    results = lobula.run({"duration_s": 0.5, "sensors": {"chip": chip}}, "--source", "device")
    assert len(results.read("sensors/chip/time_s")) > 0 and len(valid_flow(results, "chip")[0]) == 0


def test_gyro_calibration_takes_out_the_bias_and_notices_motion(bench, lobula):
    bias = {"gyro_x": 0.05, "gyro_y": -0.2, "gyro_z": 0.01}
    i2c = bench.node("i2c-1", l3gd20h={"address": 0x6B} | bias)
    device = {"type": "l3gd20h", "bus": i2c.path, "gyro_bias_radps": [1, 1, 1]}
    gyro = {"type": "imu", "rate_hz": 200, "accelerometer": False, "device": device}
    rig = lobula.scenario({"duration_s": 1.5, "sensors": {"gyro": gyro}})
    calibrated = lobula.folder / "calibrated.yaml"
    lobula("calibrate", "gyro", rig, "--duration", 1.5, "-o", calibrated)
    found = yaml.safe_load(calibrated.read_text())["sensors"]["gyro"]["device"]["gyro_bias_radps"]
    assert found == pytest.approx(list(bias.values()), abs=0.0002)

    results = lobula.run(calibrated, "--source", "device")
    assert np.abs(results.read("sensors/gyro/gyro_radps")).max() < 1e-5
    # The emulated chip runs 5.3 % slow.
    assert np.median(np.diff(results.read("sensors/gyro/time_s"))) == pytest.approx(1 / 189.4, rel=0.02)

    i2c.change("l3gd20h", sway=0.1)
    assert "'gyro' moved" in lobula("calibrate", "gyro", rig, "--duration", 1, status=2).stderr


RANGEFINDERS = {
    "hrlv": lambda number: b"R1500\r" if number % 3 else b"R5000\r",
    "teraranger_evo": lambda number: bytes.fromhex("5405DCD4" * 2 if number % 3 else "54FFFFAB" * 2),
    "tfmini": lambda number: bytes.fromhex("595996003200070081" if number % 3 else "5959FFFF0A000700C1"),
    "tf_luna": lambda number: bytes.fromhex("59599600E80300093C" if number % 3 else "595996003200000983"),
}


@pytest.mark.parametrize("kind", RANGEFINDERS)
def test_a_serial_rangefinder_goes_through_garbage_and_a_replug(bench, kind):
    serial = bench.serial("port", 50, RANGEFINDERS[kind], noisy=True)
    sensor = {"type": "range", "rate_hz": 100, "device": {"type": kind, "port": serial.path}}
    flight = bench.start({"sensors": {"down": sensor}})
    interrupt(flight, "down", serial.unplug, serial.plug)
    results = flight.stop()
    outage_of(results, "down")
    ranges = results.read("sensors/down/range_m")
    assert set(ranges[np.isfinite(ranges)]) == {1.5} and np.isnan(ranges).sum() > 3
    assert "unplugged" in results.stderr


def msp_frame(message, payload):
    """Version 2, as INAV defines it; the CRC is that of DVB-S2, by long division."""
    body = pack("<BHH", 0, message, len(payload)) + payload
    rest = int.from_bytes(body + b"\0", "big")
    while rest > 0xFF:
        rest ^= 0x1D5 << (rest.bit_length() - 9)
    return b"$X<" + body + bytes([rest])


def test_an_msp_module_gives_flow_and_range_through_damage_and_a_replug(bench):
    assert msp_frame(100, b"").hex() == "24583c00640000008f"  # The example of the protocol's description.

    def frames(number):
        flow = msp_frame(0x1F02, pack("<Bii", 204, -6, 3))
        distance = msp_frame(0x1F01, pack("<Bi", 255, 1500 if number % 7 < 4 else -1))
        return distance + (flow if number % 25 else flow[:10] + b"\x55" + flow[11:])

    serial = bench.serial("port", 50, frames)
    device = {"type": "msp", "port": serial.path}
    sensors = {
        "flow": {"type": "point_flow", "rate_hz": 10, "counts_per_rad": 600, "device": device},
        "lidar": {"type": "range", "rate_hz": 25, "device": device},
    }
    flight = bench.start({"sensors": sensors})
    interrupt(flight, "flow", serial.unplug, serial.plug)
    time.sleep(1)
    results = flight.stop()

    outage_of(results, "flow")
    flow, interval, _ = valid_flow(results, "flow")
    assert np.median(interval) == pytest.approx(0.1, abs=0.021)
    assert np.median(flow, axis=0) == pytest.approx([0.5, -0.25], rel=0.05)
    quality = results.read("sensors/flow/quality")[:, 0]
    assert set(quality) == {0, np.float32(0.8)} and (quality == 0).sum() >= 4
    ranges = results.read("sensors/lidar/range_m")
    assert set(ranges[np.isfinite(ranges)]) == {1.5} and np.isnan(ranges).sum() > 3


@pytest.mark.parametrize(("kind", "chip_id"), [("mpu6050", 0x98), ("mpu6500", 0x70)])
def test_a_board_with_a_newer_chip_is_read(bench, lobula, kind, chip_id):
    i2c = bench.node("i2c-1", mpu6500={"address": 0x68, "id": chip_id, "gyro_z": 0.3})
    imu = {"type": "imu", "device": {"type": kind, "bus": i2c.path}}
    results = lobula.run({"duration_s": 0.3, "sensors": {"imu": imu}}, "--source", "device")
    assert results.read("sensors/imu/gyro_radps")[-1] == pytest.approx([0, 0, 0.3], abs=0.001)
    assert "violation" not in results.stderr


def test_a_px4flow_goes_through_garbage_its_timers_wrap_and_a_replug(bench):
    link = mavlink1.MAVLink(None, 81, 50)

    def frames(number):
        stamp = (2**32 - 600_000 + 20_000 * number) % 2**32
        # It loses the ground, reports an absurd interval, and loses the echo.
        interval, quality = {3: (0, 0), 5: (4_000_000_000, 255)}.get(number % 7, (20_000, 255))
        distance, age = {1: (0, 0), 2: (3, 900_000)}.get(number % 5, (1.5, 5000))
        angles = [0.02 * rate for rate in (0.25, -0.5, 0.1, 0.2, 0.3)]
        return link.optical_flow_rad_encode(stamp, 77, interval, *angles, 2500, quality, age, distance).pack(
            link
        )

    serial = bench.serial("port", 50, frames, noisy=True)
    device = {"type": "px4flow", "port": serial.path}
    sensors = {
        "flow": {"type": "point_flow", "rate_hz": 50, "device": device},
        "gyro": {"type": "imu", "rate_hz": 50, "device": device | {"assume_hover": True}},
        "sonar": {"type": "range", "rate_hz": 50, "device": device},
    }
    log = {"sensors": {"flow": {"calibration": {"scale_error": [0.25, 0]}}}}
    flight = bench.start({"sensors": sensors, "log": log})
    interrupt(flight, "flow", serial.unplug, serial.plug)
    results = flight.stop()

    outage_of(results, "flow")
    flow, interval, times = valid_flow(results, "flow")
    assert np.abs(flow - [0.25 / 1.25, -0.5]).max() < 1e-6 and interval == pytest.approx(0.02)
    assert np.median(np.diff(times)) == pytest.approx(0.02, abs=0.001)
    assert np.abs(results.read("sensors/gyro/gyro_radps") - [0.1, -0.2, -0.3]).max() < 1e-6
    assert (results.read("sensors/gyro/accel_mps2") == [0, 0, 9.81]).all()
    ranges = results.read("sensors/sonar/range_m")
    assert set(ranges[np.isfinite(ranges)]) == {1.5}
    assert results.summary["flight"]["rejected_readings"] > 0


def test_an_autopilots_imu_and_range_are_picked_from_its_stream(bench, lobula):
    link = mavlink2.MAVLink(None, 1, 1)

    def frames(number):
        messages = [link.sys_status_encode(*[0xFD] * 6, 50, *[0xFE] * 6)]
        for instance, scale in ((0, 5), (1, 1)):
            values = [scale * value for value in (1, 2, -9, 0.1, 0.2, 0.3)]
            messages.append(
                link.highres_imu_encode(10**15 + 10_000 * number, *values, *[0] * 7, 63, instance)
            )
        for orientation, distance in ((0, 400), (25, 150 if number % 2 else 900)):
            messages.append(
                link.distance_sensor_encode(10 * number + 1, 20, 700, distance, 0, 0, orientation, 255)
            )
        return b"".join(message.pack(link) for message in messages)

    serial = bench.serial("port", 100, frames, noisy=True)
    device = {"type": "mavlink", "port": serial.path}
    sensors = {
        "imu": {"type": "imu", "device": device | {"id": 1}},
        "down": {"type": "range", "device": device},
    }
    results = lobula.run({"duration_s": 1, "sensors": sensors}, "--source", "device")
    assert np.abs(results.read("sensors/imu/accel_mps2") - [1, -2, 9]).max() < 1e-6
    assert np.abs(results.read("sensors/imu/gyro_radps") - [0.1, -0.2, -0.3]).max() < 1e-6
    ranges = results.read("sensors/down/range_m")
    assert set(ranges[np.isfinite(ranges)]) == {1.5} and serial.heard == b""


@pytest.mark.parametrize("stamp_per_ms", [1, 1000])
def test_ardupilots_flow_is_dated_by_its_stamps_in_either_unit(bench, lobula, stamp_per_ms):
    link = mavlink2.MAVLink(None, 1, 1)

    def frames(number):
        # Two at a time, so that their arrival cannot date them.
        stamps_ms = (30_000 + 100 * number, 30_050 + 100 * number)
        return b"".join(
            link.optical_flow_encode(stamp_per_ms * stamp, 0, 0, 0, 0, 0, 255, 9, 0.25, -0.5).pack(link)
            for stamp in stamps_ms
        )

    device = {"type": "mavlink", "port": bench.serial("port", 10, frames).path}
    sensors = {"flow": {"type": "point_flow", "rate_hz": 20, "roll_deg": 90, "device": device}}
    results = lobula.run({"duration_s": 1.5, "sensors": sensors}, "--source", "device")
    # The autopilot has turned the flow into body axes, and a rolled sensor's own are a right angle on.
    assert np.abs(results.read("sensors/flow/flow")[:, 0] - [-0.5, -0.25]).max() < 1e-6
    assert np.median(np.diff(results.read("sensors/flow/time_s"))) == pytest.approx(0.05, abs=0.005)
    assert np.percentile(np.diff(results.read("sensors/flow/time_s")), 25) > 0.03


def test_a_gps_receiver_gives_truth_across_midnight(bench, lobula):
    def frames(number):
        seconds = (86399.5 + number / 10) % 86400
        clock = f"{seconds // 3600:02.0f}{seconds // 60 % 60:02.0f}{seconds % 60:05.2f}"
        # Northward at 10 m/s: a minute of latitude at 45 degrees is 1852.2 m.
        body = f"GNRMC,{clock},A,45{number / 1852.2:09.6f},N,00700.000000,E,19.438,0.0,010126,,,A"
        return f"${body}*{reduce(lambda total, letter: total ^ ord(letter), body, 0):02X}\r\n".encode()

    scenario, _ = straight_flight(bench)
    receiver = bench.serial("gps", 10, frames, noisy=True)
    scenario |= {"duration_s": 2, "gps": {"port": receiver.path, "nose_first": True}}
    results = lobula.run(scenario, "--source", "device")
    times, positions = results.read("truth/time_s"), results.read("truth/position_m")
    assert np.polyfit(times, positions, 1)[0] == pytest.approx([0, 10, 0], abs=0.5)
    assert np.abs(results.read("truth/velocity_body_mps") - [10, 0, 0]).max() < 0.001
    assert results.metric("fused", "velocity_rmse_mps") == pytest.approx(9, abs=0.5)


@pytest.mark.parametrize("alignment", [64, 128])
def test_the_pi_camera_has_its_stride_found_and_is_started_again(bench, alignment):
    unplugged = bench.pi_camera(alignment)
    camera = {"type": "camera", "resolution": [144, 96], "focal_px": 120, "rate_hz": 20}
    camera["device"] = {"type": "rpicam"} | PATIENT
    odometry = {"type": "ground_odometry", "front_end": "block_matching", "height_m": 2}
    flight = bench.start({"sensors": {"camera": camera}, "estimators": {"odometry": odometry}})
    interrupt(flight, "camera", unplugged.touch, unplugged.unlink)
    results = flight.stop()

    outage_of(results, "camera")
    assert "no cameras available" in results.stderr
    frames = np.diff(results.read("sensors/camera/time_s")) * 20
    assert np.abs(frames - frames.round()).max() < 1e-4
    valid = results.read("estimates/odometry/valid") > 0
    velocities = results.read("estimates/odometry/velocity_body_mps")[valid]
    assert len(velocities) > 5 and np.abs(velocities - [3 * 20 * 2 / 120, 0, 0]).max() < 0.05


def test_a_v4l2_camera_gives_whole_frames_with_the_drivers_stamps(bench):
    node = bench.node("video0", webcam={"width": 48, "height": 32})
    camera = {"type": "camera", "resolution": [48, 32], "rate_hz": 32}
    camera["device"] = {"type": "v4l2", "path": node.path} | PATIENT
    flight = bench.start({"sensors": {"camera": camera}})
    interrupt(
        flight, "camera", lambda: node.change("webcam", plugged=0), lambda: node.change("webcam", plugged=1)
    )
    results = flight.stop()
    outage_of(results, "camera")
    assert (results.read("sensors/camera/frames/image") == np.arange(48) + 2 * np.arange(32)[:, None]).all()
    frames = np.diff(results.read("sensors/camera/time_s")) * 32
    assert np.median(np.abs(frames - frames.round())) < 0.001


def test_a_v4l2_stamp_is_moved_to_the_middle_of_the_exposure(bench, lobula):
    """All drivers stamp the same instants. The exposure takes 6 ms and the read-out 10 ms."""
    cameras = {
        "at_end": ({}, {}, -8),
        "at_start": ({"flags_start": 1}, {}, 8),
        "usb": ({"flags_start": 1, "usb": 1}, {}, 2),
        "usb_with_own_clock": ({"flags_start": 1, "usb": 1}, {"stamp": "exposure_start"}, 8),
    }
    sensors = {}
    for name, (driver, keys, _) in cameras.items():
        node = bench.node(name, webcam={"width": 16, "height": 16, "late_s": 0.01} | driver)
        sensors[name] = {"type": "camera", "resolution": [16, 16], "exposure_s": 0.006, "readout_s": 0.01}
        sensors[name] |= {"rate_hz": 32, "device": {"type": "v4l2", "path": node.path} | keys}
    results = lobula.run({"duration_s": 1, "sensors": sensors}, "--source", "device")
    stamp_s = results.read("sensors/at_end/time_s")[-1] + 0.008
    for name, (_, _, shift_ms) in cameras.items():
        shifts_s = (results.read(f"sensors/{name}/time_s") - stamp_s + 1 / 64) % (1 / 32) - 1 / 64
        assert 1000 * np.median(shifts_s) == pytest.approx(shift_ms, abs=0.5), name


def test_every_fault_of_a_new_rig_is_told_with_its_remedy(bench, lobula):
    bench.setenv("PATH", str(lobula.folder))
    i2c = bench.node("i2c-1", mpu6050={"address": 0x68, "id": 0xEA})
    chip = {"type": "point_flow", "preset": "paw3903"}
    faults = {
        "0xA2, where a PAW3903": (chip, "paw3903", {"bus": bench.node("a", paw3903={"id": 0xA2}).path}),
        "SCLK, MOSI, MISO": (chip, "paw3903", {"bus": bench.node("b", paw3903={"plugged": 0}).path}),
        "Turn SPI on": (chip, "pmw3901", {"bus": str(lobula.folder / "missing")}),
        "0xEA, where an MPU-6050": ({"type": "imu"}, "mpu6050", {"bus": i2c.path}),
        "0x69: no chip answers": ({"type": "imu"}, "mpu6050", {"bus": i2c.path, "address": "0x69"}),
        "is not a serial port": ({"type": "range"}, "hrlv", {"port": i2c.path}),
        "RS232 polarity": (
            {"type": "range"},
            "hrlv",
            {"port": bench.serial("c", 10, lambda _: b"\x2b\x06").path},
        ),
        "apt install rpicam-apps": ({"type": "camera"}, "rpicam", {}),
        "--list-formats-ext": (
            {"type": "camera"},
            "v4l2",
            {"path": bench.node("d", webcam={"width": 16}).path},
        ),
    }
    sensors = {
        f"sensor{index}": sensor | {"device": {"type": kind} | keys}
        for index, (sensor, kind, keys) in enumerate(faults.values())
    }
    folder = lobula.folder / "results"
    process = lobula(
        "run", lobula.scenario({"sensors": sensors}), "--source", "device", "-o", folder, status=2
    )
    for remedy, line in zip(faults, process.stderr.splitlines(), strict=True):
        assert remedy in line
    assert not folder.exists()


@pytest.mark.parametrize(
    "sensor, message",
    [
        ({"type": "imu"}, "sensors.one: has no `device:` block"),
        ({"type": "imu", "device": {"type": "hrlv"}}, "feeds a sensor of type range, not imu"),
        ({"type": "imu", "device": {"type": "l3gd20h"}}, "a gyro alone"),
        ({"type": "imu", "device": {"type": "mpu6050", "address": "0x168"}}, "from 0x08 to 0x77"),
        ({"type": "point_flow", "device": {"type": "paw3903"}}, "needs a preset or counts_per_rad"),
    ],
)
def test_a_device_that_cannot_feed_its_sensor_is_refused(lobula, sensor, message):
    rig = lobula.scenario({"sensors": {"one": sensor}})
    assert message in lobula("check", rig, "--source", "device", status=2).stderr


def test_a_power_cut_loses_less_than_a_second(bench, lobula):
    scenario, _ = straight_flight(bench)
    flight = bench.start(scenario)
    started = time.monotonic()
    time.sleep(2.5)
    flight.process.kill()
    flown_s = time.monotonic() - started
    flight.process.wait()

    # All that was not synced is lost, and the file system leaves zeros in its place.
    safe = int((bench.folder / "synced").read_text().split()[-1])
    flight.journal.write_bytes(flight.journal.read_bytes()[:safe] + bytes(5000))
    replay = lobula.run(scenario, "--source", flight.journal)
    print(f"lost {flown_s - replay.summary['end_time_s']:.2f} s")
    assert replay.summary["end_time_s"] > flown_s - 1
    assert "last 5000 bytes are damaged" in replay.stderr
    assert replay.read("estimates/fused/velocity_body_mps")[-1] == pytest.approx([1, 0, 0], abs=0.15)

    again = lobula(
        "run", lobula.scenario(scenario | {"duration_s": 0.1}), "--source", "device", "-o", flight.folder
    )
    assert (flight.folder / "earlier-1" / "run.journal").exists(), again.stderr


def test_a_full_disk_ends_the_recording_but_not_the_flight(bench):
    node = bench.node("video0", webcam={"width": 320, "height": 240})
    camera = {"type": "camera", "resolution": [320, 240], "device": {"type": "v4l2", "path": node.path}}
    limit = lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (1_000_000, 1_000_000))  # noqa: E731
    flight = bench.start({"sensors": {"camera": camera}}, preexec_fn=limit)
    flight.expect("run.journal: ends here")
    flight.expect("the run goes on without it")
    node.change("webcam", plugged=0)
    flight.expect("'camera' is stale")
    flight.stop(status=1)
    assert flight.journal.exists()


def test_a_real_sensor_joins_a_simulated_closed_loop_in_real_time(bench, lobula):
    serial = bench.serial("port", 20, lambda _: b"R1234\r")
    sonar = {"type": "range", "tilt_deg": 180, "device": {"type": "hrlv", "port": serial.path}}
    scenario = "scenarios/closed_loop/follow.yaml"
    simulated = lobula.run(scenario, sets={"duration_s": 2})
    started = time.monotonic()
    mixed = lobula.run(scenario, "--source", "up=device", sets={"duration_s": 2, "sensors.up": sonar})
    assert time.monotonic() - started > 1.9
    assert mixed.summary["source"] == "up=device + sim" and mixed.summary["outcome"] == "completed"
    assert set(mixed.read("sensors/up/range_m")) == {1.234}
    ends = [run.read("truth/position_m")[-1] for run in (mixed, simulated)]
    assert math.dist(*ends) < 0.02 < math.dist(ends[1], simulated.read("truth/position_m")[0])

    sets = {"sensors.up": sonar, "control": None}
    replayed = lobula.run(
        scenario, "--source", "up=device", "--source", simulated.folder / "run.h5", sets=sets
    )
    assert (
        replayed.summary["end_time_s"] == pytest.approx(2, abs=0.1)
        and len(replayed.read("sensors/up/time_s")) > 5
    )


@pytest.mark.parametrize("rig", ["pi", "pi_chips"])
def test_the_rigs_for_a_pi_also_fly_in_simulation(lobula, rig):
    results = lobula.run(f"scenarios/rigs/{rig}.yaml", sets={"duration_s": 2})
    assert all(entry["valid_fraction"] > 0.5 for entry in results.summary["estimators"].values())
