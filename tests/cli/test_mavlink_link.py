"""`--mavlink` as a connection: addresses, pace, serial ports, and a PX4Flow's parameters."""

import signal
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress

import numpy as np
import pytest
from autopilots import CallingPeer, SerialPeer, TcpPeer, UdpPeer, free_udp_port, usable_range_m
from emulated import Bench
from pytest import approx

SCENARIO = "scenarios/autopilot.yaml"
REAL32 = 9


@pytest.fixture(params=["udp", "udpin", "tcp", "serial"])
def peer(request, tmp_path):
    kinds = {
        "udp": UdpPeer,
        "udpin": CallingPeer,
        "tcp": TcpPeer,
        "serial": lambda: SerialPeer(tmp_path / "port"),
    }
    with closing(kinds[request.param]()) as peer:
        yield peer


@pytest.fixture
def start(lobula):
    """Starts a long run, and ends it with the test."""
    processes = []

    def start(peer, *arguments):
        processes.append(peer.start(lobula, SCENARIO, "--set", "duration_s=600", *arguments))
        peer.wait("HEARTBEAT")
        return processes[-1]

    yield start
    for process in processes:
        process.kill()
        process.communicate()


def set_parameter(peer, name, value):
    peer.mav.param_set_send(81, 50, name.encode(), value, REAL32)
    return peer.wait("PARAM_VALUE", where=lambda message: message.param_id == name)[0].param_value


def test_px4flow_lists_reads_and_sets_its_parameters(peer, start):
    start(peer, "--profile", "px4flow", "--speed", "4")
    peer.mav.param_request_list_send(81, 50)
    listed = peer.wait("PARAM_VALUE", 8)
    assert [(m.param_index, m.param_count, m.param_type) for m in listed] == [
        (n, 8, REAL32) for n in range(8)
    ]
    values = {message.param_id: message.param_value for message in listed}
    assert values.items() >= {"SYS_ID": 81, "SYS_COMP_ID": 50, "LENS_FOCAL_LEN": 16, "BFLOW_RATE": 10}.items()

    peer.mav.param_request_read_send(81, 50, b"", 2)
    assert peer.wait("PARAM_VALUE")[0].param_id == "SYS_SENSOR_ID"
    peer.mav.param_request_read_send(81, 0, b"BFLOW_RATE", -1)
    assert peer.wait("PARAM_VALUE")[0].param_value == 10

    assert set_parameter(peer, "BFLOW_RATE", 25) == 25
    assert set_parameter(peer, "LENS_FOCAL_LEN", 8) == 8
    assert set_parameter(peer, "SYS_SENSOR_ID", 5) == 5
    radians = peer.wait("OPTICAL_FLOW_RAD", 3)[-1]
    pixels = next(m for m in peer.of("OPTICAL_FLOW") if m.time_usec == radians.time_usec)
    assert (radians.integration_time_us, radians.sensor_id) == (40_000, 5)
    assert pixels.flow_x == approx(-10 * 8 / 0.024 * radians.integrated_y, abs=0.51)
    assert set_parameter(peer, "SYS_ID", 9) == 9
    assert peer.wait("HEARTBEAT")[0].get_srcSystem() == 9
    assert not peer.of("BAD_DATA")


def test_px4flow_keeps_its_parameters_from_bad_requests_and_noise(peer, start):
    start(peer, "--profile", "px4flow")
    for value in (float("nan"), float("inf"), 0, -3):
        assert set_parameter(peer, "BFLOW_RATE", value) == 10
    assert set_parameter(peer, "SYS_ID", 1.5) == 81

    for system, component, name in [(7, 50, b"BFLOW_RATE"), (0, 0, b"BFLOW_RATE"), (81, 1, b"BFLOW_RATE")]:
        peer.mav.param_set_send(system, component, name, 30, REAL32)
    peer.mav.param_set_send(81, 50, b"SIXTEEN_LETTERS_", 30, REAL32)
    peer.mav.param_request_read_send(81, 50, b"", 99)
    peer.write(np.random.default_rng(1).bytes(1000) + b"\xfe\xff")
    request = peer.mav.param_request_read_encode(81, 50, b"", 4).pack(peer.mav, force_mavlink1=True)
    peer.write(request[:7])
    time.sleep(0.05)
    peer.write(request[7:])
    answer = peer.wait("PARAM_VALUE")[0]
    assert (answer.param_id, answer.param_value) == ("BFLOW_RATE", 10)


@pytest.mark.parametrize("kind", [UdpPeer, CallingPeer])
def test_only_the_one_peer_is_heard_and_answered(start, kind):
    with closing(kind()) as peer, closing(UdpPeer()) as stranger:
        start(peer, "--profile", "px4flow")
        stranger.sender = peer.sender
        stranger.mav.param_set_send(81, 50, b"BFLOW_RATE", 30, REAL32)
        peer.mav.param_request_read_send(81, 50, b"BFLOW_RATE", -1)
        assert peer.wait("PARAM_VALUE")[0].param_value == 10
        assert not stranger.poll(0.05)


def test_a_listening_port_is_on_loopback_alone(start):
    with closing(CallingPeer()) as peer:
        start(peer)
        # This would clash with a socket on all addresses.
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as beside:
            beside.bind(("127.0.0.2", peer.sender[1]))


def test_a_tcp_peer_that_hangs_up_is_called_again(start):
    with closing(TcpPeer()) as peer:
        process = start(peer)
        peer.hang_up()
        peer.wait("OPTICAL_FLOW_RAD", 5)
        assert process.poll() is None


def test_odometry_and_timesync_share_unix_time(start):
    with closing(UdpPeer()) as peer:
        start(peer, "--set", "mavlink.odometry=fused")
        peer.mav.timesync_send(0, 111)  # A ground station's is not ours to answer.
        peer.mav.srcSystem = peer.mav.srcComponent = 1
        asked_s = time.time()
        peer.mav.timesync_send(0, 123_456_789_001)
        answer = peer.wait("TIMESYNC")[0]
        assert answer.ts1 == 123_456_789_001 and asked_s - 1e-3 <= answer.tc1 / 1e9 <= time.time()
        assert asked_s - 1 < peer.wait("ODOMETRY")[0].time_usec / 1e6 <= time.time()


@pytest.mark.parametrize("kind", ["tcp", "udpin"])
def test_the_mavlink_device_hears_the_network(lobula, kind):
    with closing(TcpPeer() if kind == "tcp" else UdpPeer()) as peer:
        peer.sender = ("127.0.0.1", free_udp_port())
        port = peer.address if kind == "tcp" else f"udpin:{peer.sender[1]}"
        sensors = {"down": {"type": "range", "rate_hz": 20, "device": {"type": "mavlink", "port": port}}}
        with ThreadPoolExecutor() as pool:
            run = pool.submit(lobula.run, {"duration_s": 0.5, "sensors": sensors}, "--source", "device")
            while not run.done():
                with suppress(ConnectionError):
                    peer.poll(0.05)
                    if kind == "udpin" or peer.client:
                        peer.mav.distance_sensor_send(0, 20, 700, 150, 0, 0, 25, 255)
    ranges_m = run.result().read("sensors/down/range_m")
    assert set(ranges_m[np.isfinite(ranges_m)]) == {1.5} and not peer.messages


@pytest.mark.parametrize(("arguments", "speed"), [((), 1), (("--speed", "3"), 3)])
def test_a_simulation_does_not_run_ahead_of_the_clock(lobula, arguments, speed):
    with closing(UdpPeer()) as peer:
        began_s = time.monotonic()
        peer.finish(peer.start(lobula, SCENARIO, "--set", f"duration_s={speed}", *arguments))
    reports = peer.of("OPTICAL_FLOW_RAD")
    assert len(reports) == 50 * speed - 1
    assert all(message.wall_s - began_s >= 1e-6 * message.time_usec / speed for message in reports)


def test_the_delay_includes_the_time_on_the_wire(lobula, tmp_path):
    with closing(SerialPeer(tmp_path / "port")) as peer:
        peer.address += ":19200"
        sets = ["--set", "duration_s=2", "--set", "mavlink={range: none, rate_hz: 10}", "--speed", "max"]
        peer.finish(peer.start(lobula, SCENARIO, *sets))
    # The chip's latency, and 56 bytes at 1.92 a millisecond.
    assert float(peer.settings()["EKF2_OF_DELAY"]) == approx(8 + 56 / 1.92, abs=1.5)


def test_an_unplugged_port_is_opened_again_and_ctrl_c_still_prints_the_settings(start, tmp_path):
    with closing(SerialPeer(tmp_path / "port")) as first:
        process = start(first)
    time.sleep(0.1)
    with closing(SerialPeer(tmp_path / "port")) as second:
        second.wait("OPTICAL_FLOW_RAD", 5)
        process.send_signal(signal.SIGINT)
        stdout, stderr = process.communicate(timeout=60)
    assert "MAVLink messages were lost" in stderr
    assert "EKF2_OF_DELAY" in stdout


def test_devices_reach_the_autopilot_and_an_unplugged_chip_is_no_flow(lobula, monkeypatch):
    with Bench(lobula, monkeypatch) as bench, closing(UdpPeer()) as peer:
        spi = bench.node("spidev0.0", pmw3901={"down": 0.5})
        i2c = bench.node("i2c-1", mpu6050={"address": 0x68}, lidar_lite={"address": 0x62, "range": 2})
        sensors = {
            "chip": {
                "type": "point_flow",
                "preset": "pmw3901",
                "device": {"type": "pmw3901", "bus": spi.path},
            },
            "imu": {"type": "imu", "rate_hz": 200, "device": {"type": "mpu6050", "bus": i2c.path}},
            "lidar": {"type": "range", "rate_hz": 50, "device": {"type": "lidar_lite", "bus": i2c.path}},
        }
        flight = bench.start({"sensors": sensors}, "--mavlink", peer.address)
        peer.wait("OPTICAL_FLOW_RAD", 50, where=lambda message: message.quality > 0)
        spi.change("pmw3901", plugged=0)
        peer.wait("OPTICAL_FLOW_RAD", 10, where=lambda message: message.quality == 0)
        spi.change("pmw3901", plugged=1)
        peer.wait("OPTICAL_FLOW_RAD", 20, where=lambda message: message.quality > 0)
        results = flight.stop()
    good = [message for message in peer.of("OPTICAL_FLOW_RAD") if message.quality > 0]
    angle_rad = np.sum([[message.integrated_x, message.integrated_y] for message in good], axis=0)
    assert angle_rad / sum(1e-6 * message.integration_time_us for message in good) == approx(
        [0, 0.5], abs=0.03
    )
    assert {usable_range_m(message) for message in peer.of("DISTANCE_SENSOR")} - {None} == {2}
    assert results.summary["flight"]["mavlink_flow_delay_s"] > 0


def test_a_port_that_nobody_reads_drops_whole_frames_and_holds_nothing_up(lobula, tmp_path):
    with closing(SerialPeer(tmp_path / "port")) as peer:
        results = lobula.run(SCENARIO, "--mavlink", peer.address, "--speed", "max", sets={"duration_s": 40})
        while peer.poll(0):
            pass
    assert results.summary["flight"]["mavlink_dropped"] > 0
    assert "did not keep up" in results.stderr
    assert peer.of("OPTICAL_FLOW_RAD") and not peer.of("BAD_DATA")


def test_a_port_where_nobody_listens_is_a_warning(lobula):
    # The test holds the port, but is connected elsewhere, so the kernel refuses the program's datagrams.
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as holder:
        holder.bind(("127.0.0.1", 0))
        holder.connect(holder.getsockname())
        address = f"udp:127.0.0.1:{holder.getsockname()[1]}"
        results = lobula.run(SCENARIO, "--mavlink", address, "--speed", "max", sets={"duration_s": 1})
    assert "nothing was listening" in results.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--profile", "px4"], "--profile needs --mavlink"),
        (["--speed", "2"], "--speed needs --mavlink"),
        (["--mavlink", ""], "udp:HOST:PORT or serial:PORT"),
        (["--mavlink", "udp:14550"], "both host and port"),
        (["--mavlink", "tcp:5760"], "tcp:HOST:PORT"),
        (["--mavlink", "udpin:0"], "from 1 to 65535"),
        (["--mavlink", "udp::14550"], "both host and port"),
        (["--mavlink", "udp:127.0.0.1:70000"], "from 1 to 65535"),
        (["--mavlink", "serial:{port}-absent"], "port-absent"),
        (["--mavlink", "serial:{port}:9600"], "need at least"),
        (["--mavlink", "serial:{port}", "--speed", "0"], "--speed must be"),
        (["--mavlink", "serial:{port}", "--profile", "px5"], "px4flow"),
        (["--mavlink", "serial:{port}", "--set", "mavlink.flow=chp"], "Did you mean 'chip'"),
        (["--mavlink", "serial:{port}", "--set", "mavlink.range=imu"], "no range sensor"),
        (["--mavlink", "serial:{port}", "--set", "mavlink={odometry: fused, version: 1}"], "MAVLink 2"),
        (["--mavlink", "serial:{port}", "--set", "mavlink.rate_hz=30", "--profile", "ardupilot"], "18"),
        (["--mavlink", "serial:{port}", "--set", "sensors.chip.rate_hz=1"], "at least 2.5 Hz"),
        (
            ["--mavlink", "serial:{port}", "--set", "sensors.chip.tilt_deg=30", "--set", "estimators=null"],
            "does not show the flow straight down",
        ),
    ],
)
def test_bad_usage_is_refused_before_anything_is_sent_or_written(lobula, tmp_path, arguments, message):
    with closing(SerialPeer(tmp_path / "port")) as peer:
        arguments = [argument.replace("{port}", str(peer.link)) for argument in arguments]
        assert message in lobula("run", SCENARIO, "-o", tmp_path / "out", *arguments, status=2).stderr
        assert not peer.poll(0)
    assert not (tmp_path / "out").exists()
