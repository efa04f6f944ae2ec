"""Bags of every kind, written by `rosbags`."""

import dataclasses
import sqlite3
from contextlib import closing

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.interfaces import Nodetype
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

KINDS = [
    "ros1",
    "ros1-bz2",
    "ros1-lz4",
    "mcap",
    "mcap-storage",
    "mcap-message",
    "mcap-file",
    "sqlite3",
    "sqlite3-message",
    "sqlite3-file",
    "sqlite3-undefined",  # As before ROS 2 Iron, without the messages' definitions.
]
EPOCH_NS = 1_700_000_000 * 10**9
OTHER_TYPES = {
    "mavros_msgs/msg/OpticalFlowRad": "std_msgs/Header header;uint32 integration_time_us;"
    "float32 integrated_x;"
    "float32 integrated_y;float32 integrated_xgyro;float32 integrated_ygyro;float32 integrated_zgyro;"
    "int16 temperature;uint8 quality;uint32 time_delta_distance_us;float32 distance",
    "mavros_msgs/msg/OpticalFlow": "std_msgs/Header header;int16 flow_x;int16 flow_y;uint8 quality;"
    "float32 ground_distance;float32 flow_rate_x;float32 flow_rate_y",
    "px4_msgs/msg/SensorCombined": "uint64 timestamp;float32[3] gyro_rad;uint32 gyro_integral_dt;"
    "int32 accelerometer_timestamp_relative;float32[3] accelerometer_m_s2;uint32 accelerometer_integral_dt;"
    "uint8 accelerometer_clipping;uint8 gyro_clipping;uint8 accel_calibration_count;"
    "uint8 gyro_calibration_count",
    "px4_msgs/msg/VehicleOpticalFlow": "uint64 timestamp;uint64 timestamp_sample;uint32 device_id;"
    "float32[2] pixel_flow;float32[3] delta_angle;float32 distance_m;uint32 integration_timespan_us;"
    "uint8 quality;float32 max_flow_rate;float32 min_ground_distance;float32 max_ground_distance",
    "px4_msgs/msg/DistanceSensor": "uint64 timestamp;uint32 device_id;float32 min_distance;"
    "float32 max_distance;"
    "float32 current_distance;float32 variance;int8 signal_quality;uint8 type;float32 h_fov;float32 v_fov;"
    "float32[4] q;uint8 orientation;uint8 mode",
    "test_msgs/msg/Part": "uint8 flag;string note;float64 size",
    "test_msgs/msg/Odd": "uint8 KIND=3 # A constant;bool on;string name;int16 a;float64[] many;Part[] parts;"
    "int64 b;float32[100] long;Part[2] pair;int8 c;float64[] none;uint16 d",
}


class Recorder:
    """Collects messages, whose fields are given by dotted names and are otherwise zero."""

    def __init__(self, kind):
        self.storage, _, self.variant = kind.partition("-")
        self.types = get_typestore(Stores.EMPTY)
        standard = get_typestore(
            Stores.ROS1_NOETIC if self.storage == "ros1" else Stores.ROS2_JAZZY
        ).fielddefs
        packages = ("builtin_interfaces", "std_msgs", "geometry_msgs", "nav_msgs/msg/Odo", "sensor_msgs")
        self.types.register({name: fields for name, fields in standard.items() if name.startswith(packages)})
        for name, fields in OTHER_TYPES.items():
            self.types.register(get_types_from_msg(fields.replace(";", "\n"), name))
        self.messages = []

    def blank(self, kind, detail):
        if kind == Nodetype.NAME:
            return self.types.types[detail](
                *[self.blank(*field) for _, field in self.types.fielddefs[detail][1]]
            )
        if kind == Nodetype.BASE:
            return "" if detail[0] == "string" else 0
        element, count = detail
        count = count if kind == Nodetype.ARRAY else 0
        if element[0] == Nodetype.BASE:
            return np.zeros(count, element[1][0])
        return [self.blank(*element) for _ in range(count)]

    def add(self, topic, type_name, arrival_ns, fields, stamp_ns=None):
        type_name = type_name.replace("/", "/msg/")
        message = self.blank(Nodetype.NAME, type_name)
        if any(field.name == "header" for field in dataclasses.fields(message)):
            stamp = message.header.stamp
            stamp.sec, stamp.nanosec = divmod(arrival_ns if stamp_ns is None else stamp_ns, 10**9)
        for name, value in fields.items():
            owner, (*path, last) = message, name.split(".")
            for part in path:
                owner = getattr(owner, part)
            old = getattr(owner, last)
            setattr(owner, last, np.array(value, old.dtype) if isinstance(old, np.ndarray) else value)
        self.messages.append((topic, type_name, arrival_ns, message))

    def write(self, folder, little_endian=True):
        if self.storage == "ros1":
            path = folder / "flight.bag"
            writer = rosbag1.Writer(path)
            writer.chunk_threshold = 8192
            if self.variant:
                writer.set_compression(writer.CompressionFormat[self.variant.upper()])
        else:
            path = folder / "flight"
            writer = rosbag2.Writer(
                path, version=9, storage_plugin=rosbag2.StoragePlugin[self.storage.upper()]
            )
            if self.variant not in ("", "undefined"):
                writer.set_compression(
                    rosbag2.CompressionMode[self.variant.upper()], rosbag2.CompressionFormat.ZSTD
                )
        with writer:
            connections = {}
            for topic, type_name, arrival_ns, message in self.messages:
                if topic not in connections:
                    connections[topic] = writer.add_connection(topic, type_name, typestore=self.types)
                if self.storage == "ros1":
                    data = self.types.serialize_ros1(message, type_name)
                else:
                    data = self.types.serialize_cdr(message, type_name, little_endian=little_endian)
                writer.write(connections[topic], arrival_ns, data)
        if self.variant == "undefined":
            with closing(sqlite3.connect(path / "flight.db3")) as database:
                database.executescript("DROP TABLE message_definitions; UPDATE schema SET schema_version = 3")
        return path


def xyz(prefix, values):
    return {f"{prefix}.{axis}": float(value) for axis, value in zip("xyzw", values, strict=False)}


def mavros_flight(kind, ticks=50):
    """Random readings at 50 Hz, which arrive in bursts."""
    recorder = Recorder(kind)
    random = np.random.default_rng(3)
    for tick in range(ticks):
        stamp_ns = EPOCH_NS + tick * 20_000_000
        arrival_ns = EPOCH_NS + (tick // 5 + 1) * 100_000_000 + tick
        right, down = random.normal(0, 0.01, 2)
        flow = {"integrated_x": right, "integrated_y": down, "integration_time_us": 19_000 + tick}
        inertial = xyz("angular_velocity", random.normal(size=3)) | xyz(
            "linear_acceleration", random.normal(size=3)
        )
        range_m = np.inf if tick == 7 else random.uniform(0, 5)
        pose = xyz("pose.pose.position", [tick / 25, 1, 2]) | xyz(
            "pose.pose.orientation", [0, 0, 0.5**0.5, 0.5**0.5]
        )
        for topic, type_name, fields in [
            (
                "/mavros/px4flow/raw/optical_flow_rad",
                "mavros_msgs/OpticalFlowRad",
                flow | {"quality": 255 - tick},
            ),
            ("/mavros/imu/data_raw", "sensor_msgs/Imu", inertial | {"header.frame_id": "base_link"}),
            ("/lidar", "sensor_msgs/Range", {"min_range": 0.5, "max_range": 4, "range": range_m}),
            ("/ground_truth/state", "nav_msgs/Odometry", pose),
            ("/pressure", "sensor_msgs/FluidPressure", {"fluid_pressure": 101_000 + tick / 4}),
            ("/compass", "sensor_msgs/MagneticField", xyz("magnetic_field", random.normal(0, 3e-5, 3))),
        ]:
            recorder.add(topic, type_name, arrival_ns, fields, stamp_ns)
    return recorder
