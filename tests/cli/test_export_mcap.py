"""`export --only mcap`, read back by `rosbags` with its own definitions of the standard messages."""

from collections import defaultdict

import numpy as np
import pytest
from conftest import Lobula
from numpy.testing import assert_allclose, assert_array_equal
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_typestore
from scipy.spatial.transform import Rotation

SCENARIO = {
    "duration_s": 2,
    "trajectory": {"type": "circle", "height_m": 2},
    "sensors": {
        "1st chip": {"type": "point_flow", "rate_hz": 20},
        "imu": {"type": "imu", "rate_hz": 50},
        "lidar": {"type": "range", "rate_hz": 10, "position_m": [0.1, 0, -0.05]},
        "field": {"type": "pinhole_flow", "rate_hz": 2, "grid": [3, 2]},
        "camera": {"type": "camera", "rate_hz": 2, "resolution": [32, 24]},
    },
    "estimators": {"fused": {"type": "flow_inertial", "sensors": ["1st chip", "imu", "lidar"]}},
}
STANDARD = get_typestore(Stores.ROS2_JAZZY)


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    lobula = Lobula(tmp_path_factory.mktemp("mcap"))
    results = lobula.run(SCENARIO)
    lobula("export", results.folder, "--only", "mcap")
    path = results.folder / "export/mcap"
    messages = defaultdict(list)
    with AnyReader([path]) as reader:
        for connection, _, data in reader.messages():
            messages[connection.topic].append(STANDARD.deserialize_cdr(data, connection.msgtype))
    return results, path, messages


def xyz(vector):
    return np.array([vector.x, vector.y, vector.z])


def rotation(quaternion):
    return Rotation.from_quat([*xyz(quaternion), quaternion.w])


def fixed(messages, child):
    return next(each for each in messages["/tf_static"][0].transforms if each.child_frame_id == child)


@pytest.mark.parametrize("name", [".", "run_0.mcap"])
def test_the_bag_is_indexed_and_its_types_are_the_standard_ones(exported, name):
    _, path, messages = exported
    with AnyReader([path / name]) as reader:
        for connection in reader.connections:
            assert reader.typestore.hash_rihs01(connection.msgtype) == STANDARD.hash_rihs01(
                connection.msgtype
            )
            assert connection.msgcount == len(messages[connection.topic]) > 0
        assert (
            reader.topics["/tf_static"].connections[0].ext.offered_qos_profiles[0].durability.name
            == "TRANSIENT_LOCAL"
        )
        imu = reader.topics["/sensors/imu"].connections
        assert len(list(reader.messages(imu, start=10**9, stop=11 * 10**8))) == 5


def test_sensors_keep_every_value(exported):
    results, _, messages = exported
    imu = messages["/sensors/imu"]
    stamps_s = [each.header.stamp.sec + each.header.stamp.nanosec / 1e9 for each in imu]
    assert_allclose(stamps_s, results.read("sensors/imu/time_s"), atol=1e-9)
    assert_array_equal([xyz(each.angular_velocity) for each in imu], results.read("sensors/imu/gyro_radps"))
    assert_array_equal(
        [xyz(each.linear_acceleration) for each in imu], results.read("sensors/imu/accel_mps2")
    )
    assert_allclose(
        [each.range for each in messages["/sensors/lidar"]], results.read("sensors/lidar/range_m"), rtol=1e-6
    )
    chip = np.array([xyz(each.vector) for each in messages["/sensors/n1st_chip"]])
    assert_array_equal(chip[:, :2], results.read("sensors/1st chip/flow")[:, 0])
    assert_array_equal(chip[:, 2], results.read("sensors/1st chip/quality")[:, 0])
    cloud = messages["/sensors/field"][1]
    points = cloud.data.view([(field.name, "<f4") for field in cloud.fields])
    assert_array_equal(points["flow_y"], results.read("sensors/field/flow")[1, :, 1])
    assert_allclose(points["x"], results.read("sensors/field/bearing")[:, 0], rtol=1e-6)
    images = [each.data.reshape(each.height, each.step) for each in messages["/sensors/camera"]]
    assert_array_equal(images, results.read("sensors/camera/frames/image"))


def test_the_transforms_put_the_range_on_the_ground_and_the_estimate_on_the_truth(exported):
    results, _, messages = exported
    poses = {
        (each.child_frame_id, each.header.stamp.sec, each.header.stamp.nanosec): each.transform
        for message in messages["/tf"]
        for each in message.transforms
    }
    mount, reading = fixed(messages, "lidar").transform, messages["/sensors/lidar"][15]
    body = poses["base_link", 1, 500_000_000]
    spot_m = xyz(mount.translation) + rotation(mount.rotation).apply([reading.range, 0, 0])
    assert (xyz(body.translation) + rotation(body.rotation).apply(spot_m))[2] == pytest.approx(0, abs=1e-5)

    origin, estimate = fixed(messages, "fused/odom").transform, poses["fused/base_link", 1, 500_000_000]
    row = np.flatnonzero(np.isclose(results.read("estimates/fused/time_s"), 1.5))[-1]
    assert_array_equal(xyz(estimate.translation), results.read("estimates/fused/position_m")[row])
    in_world_m = rotation(origin.rotation).apply(results.read("estimates/fused/true_position_m")[row])
    assert_allclose(xyz(origin.translation) + in_world_m, xyz(body.translation), atol=1e-6)


def test_an_estimate_keeps_its_covariance_and_status(exported):
    results, _, messages = exported
    last = messages["/estimates/fused/odometry"][-1]
    assert_array_equal(xyz(last.twist.twist.linear), results.read("estimates/fused/velocity_body_mps")[-1])
    assert_allclose(
        last.twist.covariance.reshape(6, 6)[:3, :3], results.read("estimates/fused/velocity_covariance")[-1]
    )
    assert_allclose(
        last.pose.covariance.reshape(6, 6)[3:, 3:], results.read("estimates/fused/attitude_covariance")[-1]
    )
    assert messages["/estimates/fused/height"][-1].data == results.read("estimates/fused/height_m")[-1]
    assert messages["/estimates/fused/status"][-1].data == "ok"


def test_lobula_reads_its_own_bag(lobula, exported):
    results, path, _ = exported
    rig = {"sensors": {name: SCENARIO["sensors"][name] for name in ("imu", "lidar", "camera")}}
    again = lobula.run(rig, "--source", path)
    for dataset in ("sensors/imu/gyro_radps", "sensors/camera/frames/image"):
        assert_array_equal(again.read(dataset), results.read(dataset))
    assert_allclose(again.read("truth/position_m")[0], results.read("truth/position_m")[0])
