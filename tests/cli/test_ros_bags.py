"""ROS bags as a source, against `rosbags`."""

import shutil
import sqlite3
import struct
import zipfile
from collections import defaultdict
from contextlib import closing
from operator import attrgetter

import cv2
import lz4.frame
import numpy as np
import pytest
from flight_logs import RIG
from numpy.testing import assert_allclose, assert_array_equal
from ros_bags import EPOCH_NS, KINDS, Recorder, mavros_flight, xyz
from rosbags.highlevel import AnyReader

GYRO = {"type": "imu", "rate_hz": 50, "accelerometer": False}
TICKS_S = np.arange(50) / 50


def by_rosbags(path, types):
    messages = defaultdict(list)
    with AnyReader([path], default_typestore=types) as reader:
        for connection, _, data in reader.messages():
            messages[connection.topic].append(reader.deserialize(data, connection.msgtype))
    return lambda topic, *fields: np.array([attrgetter(*fields)(message) for message in messages[topic]])


def axes(name):
    return [f"{name}.{axis}" for axis in "xyz"]


def refusal(lobula, path, rig=RIG):
    return lobula("check", lobula.scenario(rig), "--source", path, status=2).stderr


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_bag_agrees_with_rosbags(lobula, tmp_path, kind):
    recorder = mavros_flight(kind)
    path = recorder.write(tmp_path)
    # Pressure and field have no sensor of their own, so they are read through ones that take any number.
    rig = {
        "sensors": RIG["sensors"]
        | {"field": GYRO, "pressure": {"type": "range", "rate_hz": 50, "max_range_m": 200}},
        "log": {
            "sensors": {
                "field": {"series": "/compass", "gyro": {"columns": axes("magnetic_field")}},
                "pressure": {"range": {"column": "/pressure/fluid_pressure", "unit": "mm"}},
            }
        },
    }
    results = lobula.run(rig, "--source", path)
    assert results.stderr == ""
    read = by_rosbags(path, recorder.types)

    flow = read(
        "/mavros/px4flow/raw/optical_flow_rad",
        "integrated_x",
        "integrated_y",
        "integration_time_us",
        "quality",
    )
    assert_allclose(
        results.read("sensors/flow/flow")[:, 0], flow[:, :2] * [1e6, -1e6] / flow[:, 2:3], rtol=1e-6
    )
    assert_allclose(results.read("sensors/flow/quality")[:, 0], flow[:, 3] / 255, rtol=1e-6)
    assert_allclose(results.read("sensors/flow/time_s"), TICKS_S, atol=1e-6)
    assert_array_equal(
        results.read("sensors/imu/gyro_radps"), read("/mavros/imu/data_raw", *axes("angular_velocity"))
    )
    assert_array_equal(
        results.read("sensors/imu/accel_mps2"), read("/mavros/imu/data_raw", *axes("linear_acceleration"))
    )
    range_m = read("/lidar", "range")
    assert_array_equal(
        results.read("sensors/range/range_m"), np.where((range_m >= 0.5) & (range_m <= 4), range_m, np.nan)
    )
    assert_array_equal(results.read("sensors/field/gyro_radps"), read("/compass", *axes("magnetic_field")))
    assert_allclose(
        results.read("sensors/pressure/range_m"), read("/pressure", "fluid_pressure") / 1000, rtol=1e-12
    )
    assert_array_equal(
        results.read("truth/position_m"), read("/ground_truth/state", *axes("pose.pose.position"))
    )
    # East at 2 m/s with the nose to the north is to the right.
    assert_allclose(results.read("truth/velocity_body_mps"), [[0, -2, 0]] * 50, atol=1e-4)


@pytest.mark.parametrize("kind", ["mcap", "sqlite3-undefined"])
def test_px4s_messages_read_as_its_ulog_does(lobula, tmp_path, kind):
    recorder = Recorder(kind)
    for tick in range(50):
        stamp_us = 30_000_000 + 20_000 * tick
        flow = {"timestamp_sample": stamp_us, "pixel_flow": [0.01, 0.02], "integration_timespan_us": 20_000}
        for name, fields in {
            "SensorCombined": {"gyro_rad": [1, 2, 3], "accelerometer_m_s2": [0.5, 1, -9]},
            "VehicleOpticalFlow": flow | {"quality": 255, "timestamp": stamp_us + 15_000},
            "DistanceSensor": {"current_distance": 1.5, "signal_quality": -(tick != 3), "orientation": 25},
        }.items():
            recorder.add(
                f"/fmu/out/{name}",
                f"px4_msgs/{name}",
                EPOCH_NS + 1000 * stamp_us,
                {"timestamp": stamp_us} | fields,
            )
    results = lobula.run(RIG, "--source", recorder.write(tmp_path))
    assert_allclose(results.read("sensors/flow/time_s"), TICKS_S, atol=1e-9)
    assert_allclose(results.read("sensors/flow/flow")[:, 0], [[0.5, 1]] * 50, rtol=1e-6)
    assert_array_equal(results.read("sensors/imu/gyro_radps")[9], [1, -2, -3])
    assert_array_equal(results.read("sensors/imu/accel_mps2")[9], [0.5, -1, 9])
    assert_array_equal(results.read("sensors/range/range_m")[2:5], [1.5, np.nan, 1.5])


def test_ardupilots_flow_through_mavros(lobula, tmp_path):
    recorder = Recorder("mcap")
    for tick in range(50):
        time_ns = EPOCH_NS + 20_000_000 * tick
        rates = {"flow_rate_x": 0.25, "flow_rate_y": -0.5, "quality": 255}
        recorder.add("/mavros/optical_flow/raw/optical_flow", "mavros_msgs/OpticalFlow", time_ns, rates)
        recorder.add("/mavros/optical_flow/ground_distance", "sensor_msgs/Range", time_ns, {"range": 3})
        if tick % 5 == 0:
            recorder.add("/mavros/rangefinder/rangefinder", "sensor_msgs/Range", time_ns, {"range": 1.5})
    sensors = {name: RIG["sensors"][name] for name in ("flow", "range")}
    results = lobula.run({"sensors": sensors}, "--source", recorder.write(tmp_path))
    assert_array_equal(results.read("sensors/flow/flow")[:, 0], [[0.25, 0.5]] * 50)
    assert_array_equal(results.read("sensors/range/range_m"), [1.5] * 10)
    assert "can name '/mavros/optical_flow/ground_distance'" in results.stderr


@pytest.mark.parametrize(("kind", "little_endian"), [("ros1", True), ("mcap", True), ("sqlite3", False)])
def test_any_message_is_a_series(lobula, tmp_path, kind, little_endian):
    recorder = Recorder(kind)
    part = recorder.types.types["test_msgs/msg/Part"]
    for tick in range(9):
        fields = {
            "name": "x" * tick,
            "a": -tick,
            "many": range(tick),
            "parts": [part(1, "y" * tick, 5)] * tick,
        }
        fields |= {"b": -7, "pair": [part(0, "", 1.5), part(1, "z" * tick, 2.5)], "c": -3, "d": 900}
        recorder.add("/odd", "test_msgs/Odd", EPOCH_NS + 20_000_000 * tick, fields)
    columns = {"one": ["a", "b", "c"], "two": ["pair[0].size", "pair[1].size", "d"]}
    rig = {
        "sensors": dict.fromkeys(columns, GYRO),
        "log": {"sensors": {name: {"gyro": {"columns": names}} for name, names in columns.items()}},
    }
    results = lobula.run(rig, "--source", recorder.write(tmp_path, little_endian))
    assert_array_equal(results.read("sensors/one/gyro_radps"), [[-tick, -7, -3] for tick in range(9)])
    assert_array_equal(results.read("sensors/two/gyro_radps"), [[1.5, 2.5, 900]] * 9)


def test_topics_on_other_clocks_or_none_are_brought_into_step(lobula, tmp_path):
    recorder = Recorder("mcap")
    for tick in range(50):
        time_ns = 20_000_000 * tick
        for topic, stamp_ns in [("/a", EPOCH_NS + time_ns), ("/boot", 90 * 10**9 + time_ns), ("/none", 0)]:
            recorder.add(topic, "sensor_msgs/Imu", EPOCH_NS + time_ns + 5_000_000, {}, stamp_ns)
    names = ["a", "boot", "none"]
    rig = {
        "sensors": dict.fromkeys(names, GYRO),
        "log": {"sensors": {name: {"series": "/" + name} for name in names}},
    }
    results = lobula.run(rig, "--source", recorder.write(tmp_path))
    for name in names:
        assert_allclose(results.read(f"sensors/{name}/time_s"), TICKS_S, atol=2e-6)


@pytest.mark.parametrize(
    ("type_name", "position", "rotation"),
    [
        ("PoseStamped", "pose.position", "pose.orientation"),
        ("TransformStamped", "transform.translation", "transform.rotation"),
    ],
)
def test_a_pose_is_truth_only_if_its_name_or_the_rig_says_so(lobula, tmp_path, type_name, position, rotation):
    recorder = Recorder("sqlite3-undefined")
    for tick in range(10):
        time_ns = EPOCH_NS + 20_000_000 * tick
        recorder.add("/imu", "sensor_msgs/Imu", time_ns, {})
        recorder.add(
            "/pose",
            f"geometry_msgs/{type_name}",
            time_ns,
            xyz(position, [1, 2, 3]) | xyz(rotation, [0, 0, 0.6, 0.8]),
        )
    path, rig = recorder.write(tmp_path), {"sensors": {"imu": GYRO}}
    with pytest.raises(KeyError):
        lobula.run(rig, "--source", path).read("truth/position_m")
    results = lobula.run(rig, "--source", path, sets={"log.truth.series": "/pose"})
    assert_array_equal(results.read("truth/position_m")[4], [1, 2, 3])
    assert_allclose(results.read("truth/quaternion_wxyz")[4], [0.8, 0, 0, 0.6])
    assert "no pose in '/imu'" in refusal(lobula, path, rig | {"log": {"truth": {"series": "/imu"}}})


def camera_bag(folder, encoding, kind="mcap-storage"):
    recorder = Recorder(kind)
    colours = np.random.default_rng(4).integers(0, 256, (4, 24, 32, 3), np.uint8)
    greys = np.array([cv2.cvtColor(colour, cv2.COLOR_BGR2GRAY) for colour in colours])
    for index, (colour, grey) in enumerate(zip(colours, greys, strict=True)):
        time_ns = EPOCH_NS + 100_000_000 * index
        recorder.add("/imu", "sensor_msgs/Imu", time_ns, {})
        if encoding == "png":
            fields = {"format": "png", "data": cv2.imencode(".png", grey)[1].ravel()}
            recorder.add("/camera/compressed", "sensor_msgs/CompressedImage", time_ns + 30_000_000, fields)
            continue
        pixels = {
            "bgr8": colour,
            "rgb8": colour[..., ::-1],
            "mono16": (grey.astype("<u2") * 256 + 7).view(np.uint8),
        }
        rows = np.pad(pixels.get(encoding, grey).reshape(24, -1), [(0, 0), (0, 3)])
        fields = {
            "height": 24,
            "width": 32,
            "encoding": encoding,
            "step": rows.shape[1],
            "data": rows.ravel(),
        }
        recorder.add("/camera/image_raw", "sensor_msgs/Image", time_ns + 30_000_000, fields)
    return recorder.write(folder), greys


CAMERA_RIG = {"sensors": {"imu": GYRO, "camera": {"type": "camera", "resolution": [32, 24]}}}


@pytest.mark.parametrize(
    ("encoding", "kind"),
    [
        ("mono8", "ros1-lz4"),
        ("mono16", "mcap"),
        ("rgb8", "sqlite3"),
        ("bgr8", "mcap-storage"),
        ("png", "ros1"),
    ],
)
def test_images_feed_a_camera(lobula, tmp_path, encoding, kind):
    path, greys = camera_bag(tmp_path, encoding, kind)
    results = lobula.run(CAMERA_RIG, "--source", path)
    assert_allclose(
        results.read("sensors/camera/frames/image"), greys, atol=int(encoding in ("rgb8", "bgr8"))
    )
    assert_allclose(results.read("sensors/camera/time_s"), [0.03, 0.13, 0.23, 0.33], atol=1e-6)


def test_images_that_do_not_suit_are_refused_before_the_run(lobula, tmp_path):
    path, _ = camera_bag(tmp_path, "bayer_rggb8")
    assert "message 1 of '/camera/image_raw': its pixels are 'bayer_rggb8'" in refusal(
        lobula, path, CAMERA_RIG
    )
    shutil.rmtree(path)
    path, _ = camera_bag(tmp_path, "mono8")
    assert "32 x 24" in refusal(
        lobula, path, {"sensors": {"camera": {"type": "camera", "resolution": [64, 48]}}}
    )


def imu_rows(lobula, path):
    results = lobula.run({"sensors": {"imu": GYRO}}, "--source", path)
    return results.read("sensors/imu/gyro_radps"), results.stderr


def test_a_split_bag_is_joined_in_order_without_its_metadata(lobula, tmp_path):
    recorder = mavros_flight("mcap", ticks=30)
    everything, folder = recorder.messages, tmp_path / "split"
    folder.mkdir()
    whole, _ = imu_rows(lobula, recorder.write(tmp_path) / "metadata.yaml")
    for part, number in enumerate([2, 9, 10]):
        recorder.messages = everything[60 * part : 60 * part + 60]
        (tmp_path / str(part)).mkdir()
        shutil.copy(recorder.write(tmp_path / str(part)) / "flight.mcap", folder / f"flight_{number}.mcap")
    assert_array_equal(imu_rows(lobula, folder)[0], whole)
    shutil.copy(folder / "flight_2.mcap", folder / "other.mcap")
    assert "4 bags" in refusal(lobula, folder)


@pytest.mark.parametrize("kind", ["ros1", "ros1-bz2", "mcap", "sqlite3"])
def test_a_bag_that_was_cut_short_gives_what_is_there(lobula, tmp_path, kind):
    path = mavros_flight(kind, ticks=100).write(tmp_path)
    path = path if path.is_file() else next(path.glob("flight.*"))
    whole, _ = imu_rows(lobula, path)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3 + 1])
    rows, warnings = imu_rows(lobula, path)
    assert 30 < len(rows) < 100 and "truncated" in warnings
    assert_array_equal(rows, whole[: len(rows)])


def test_messages_in_a_killed_recorders_write_ahead_log_are_read(lobula, tmp_path):
    path = mavros_flight("sqlite3").write(tmp_path) / "flight.db3"
    with closing(sqlite3.connect(path)) as database:
        late = database.execute("SELECT * FROM messages WHERE id > 120").fetchall()
        database.executescript("DELETE FROM messages WHERE id > 120; PRAGMA journal_mode = WAL")
        database.executemany("INSERT INTO messages VALUES (?, ?, ?, ?)", late)
        database.commit()
        killed = shutil.copytree(path.parent, tmp_path / "what? #1", ignore=shutil.ignore_patterns("*-shm"))
    assert len(imu_rows(lobula, killed)[0]) == 50


def mcap_with_chunk(path, compression, change):
    """Packs the one chunk of a plain file anew."""
    data = path.read_bytes()
    start = 8 + 9 + struct.unpack_from("<Q", data, 9)[0]
    end = start + 9 + struct.unpack_from("<Q", data, start + 1)[0]
    packed = change(data[start + 49 : end])
    body = data[start + 9 : start + 37] + struct.pack("<I", len(compression)) + compression
    body += struct.pack("<Q", len(packed)) + packed
    path.write_bytes(data[:start] + struct.pack("<BQ", 6, len(body)) + body + data[end:])
    return path


def test_an_mcap_of_lz4_chunks(lobula, tmp_path):
    path = mavros_flight("mcap").write(tmp_path) / "flight.mcap"
    plain, _ = imu_rows(lobula, path)
    assert_array_equal(imu_rows(lobula, mcap_with_chunk(path, b"lz4", lz4.frame.compress))[0], plain)


@pytest.mark.parametrize(
    ("compression", "change", "cause"),
    [
        (b"lz4", lambda _: lz4.frame.compress(bytes(1 << 20)) * 257, "more than 256 MiB"),
        (b"snappy", bytes, "'snappy'"),
    ],
)
def test_a_chunk_that_cannot_be_unpacked_is_refused(lobula, tmp_path, compression, change, cause):
    path = mavros_flight("mcap", ticks=2).write(tmp_path) / "flight.mcap"
    assert cause in refusal(lobula, mcap_with_chunk(path, compression, change))


def test_what_cannot_be_read_is_named(lobula, tmp_path):
    recorder = Recorder("sqlite3-undefined")
    recorder.add("/imu", "sensor_msgs/Imu", EPOCH_NS, {})
    recorder.add("/odd", "test_msgs/Odd", EPOCH_NS, {})
    path = recorder.write(tmp_path) / "flight.db3"
    message = refusal(lobula, path)
    assert "'/imu' (1)" in message and "no .msg definition of 'test_msgs/Odd'" in message
    with zipfile.ZipFile(tmp_path / "flight.zip", "w") as archive:
        archive.write(path, "flight.db3")
    assert "Unpack it first" in refusal(lobula, tmp_path / "flight.zip")

    with closing(sqlite3.connect(path)) as database:
        database.executescript(
            "DROP TABLE messages; CREATE VIEW messages AS "
            "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i FROM n) "
            "SELECT i AS topic_id, i AS timestamp, i AS data FROM n WHERE i = 0"
        )
    assert "no ROS 2 bag" in refusal(lobula, path)
    (tmp_path / "old.bag").write_bytes(b"#ROSBAG V1.2\n" + bytes(50))
    assert "another format than 2.0" in refusal(lobula, tmp_path / "old.bag")
