"""Writes a small valid input for each parser of parsers.cpp: seeds.py PROGRAM FOLDER."""

import io
import subprocess
import sys
import tempfile
import zipfile
import zlib
from pathlib import Path
from struct import pack

import av
import numpy as np
from pymavlink.dialects.v20 import common as mavlink

ROOT = Path(__file__).resolve().parents[2]
sys.path.append(str(ROOT / "tests" / "cli"))
import flight_logs  # noqa: E402
import ros_bags  # noqa: E402

SAMPLES = ROOT / "tests" / "samples"
PLY_HEADER = (
    b"ply\nformat %s 1.0\nelement vertex 4\nproperty float x\nproperty float y\nproperty float z\n"
    b"element face 1\nproperty list uchar int vertex_indices\nend_header\n"
)
TIMES_US = range(1_000_000, 1_060_000, 10_000)


def samples(*names):
    return [(SAMPLES / name).read_bytes() for name in names]


def pieces(parts):
    """The form that parsers.cpp seals with checksums."""
    return b"".join(bytes([len(part)]) + part for part in parts)


def zipped(method):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", method) as archive:
        archive.writestr("a/flow.csv", "t,x\n0,1\n1,2\n")
        archive.writestr("imu.csv", "t;y\n0;1,5\n")
    return buffer.getvalue()


def usd_log():
    names = "motion.deltaX motion.deltaY motion.squal gyro.x gyro.y gyro.z acc.x acc.y acc.z range.zrange"
    log = pack("<BHHH", 0xBC, 2, 1, 7) + b"fixedFrequency\0" + pack("<H", 10)
    log += b"".join(f"{name}(f)\0".encode() for name in names.split())
    log += b"".join(pack("<HQ10f", 7, time, 1, 2, 150, 0, 0, 1, 0, 0, 1, time / 1e3) for time in TIMES_US)
    return log + pack("<I", zlib.crc32(log))


def ulog():
    def message(kind, body):
        return pack("<Hc", len(body), kind) + body

    topics = {
        "sensor_optical_flow": "float[2] pixel_flow;float integration_timespan_us;"
        "float quality;float distance_m;",
        "sensor_combined": "float[3] gyro_rad;float[3] accelerometer_m_s2;",
        "vehicle_local_position": "float x;float y;float z;float vx;float vy;float vz;",
        "vehicle_attitude": "float[4] q;",
    }
    values = [(0.01, 0.02, 1e4, 200, 1.5), (0, 0, 0.1, 0, 0, -9.8), (0, 0, -1, 1, 0, 0), (1, 0, 0, 0)]
    log = b"ULog\x01\x12\x35\x01" + bytes(8) + message(b"B", bytes(40))
    for index, (name, fields) in enumerate(topics.items()):
        log += message(b"F", f"{name}:uint64_t timestamp;{fields}".encode())
        log += message(b"A", pack("<BH", 0, index) + name.encode())
    for time in TIMES_US:
        log += b"".join(message(b"D", pack(f"<HQ{len(row)}f", i, time, *row)) for i, row in enumerate(values))
    return log


def dataflash_logs():
    formats = {
        "FMTU": ("QBNN", "TimeUS,FmtType,UnitIds,MultIds"),
        "OF": ("QBfg", "TimeUS,Qual,flowX,flowY"),
        "IMU": ("QBffffff", "TimeUS,I,GyrX,GyrY,GyrZ,AccX,AccY,AccZ"),
        "RFND": ("QBCBBn", "TimeUS,Instance,Dist,Stat,Orient,Note"),
    }
    rows = [("OF", 90, 0.5, 1), ("IMU", 0, 0, 0, 0.1, 0, 0, -9.8), ("RFND", 0, 1.5, 4, 25, "a")]
    records = [("FMTU", 1, 131, "s#", "F-")] + [
        (name, time, *row) for time in TIMES_US for name, *row in rows
    ]
    return [flight_logs.dataflash(formats, records, as_text) for as_text in (False, True)]


def bags(*kinds):
    for kind in kinds:
        with tempfile.TemporaryDirectory() as folder:
            path = ros_bags.mavros_flight(kind, ticks=3).write(Path(folder))
            yield (path if path.is_file() else next(path.glob("flight.*"))).read_bytes()


def ros_messages():
    image = b"uint32 height\nuint32 width\nstring encoding\nuint32 step\nuint8[] data\0"
    nested = b"time t\nB[] many\nB[2] two\n===\nMSG: a/B\nint8 K=1\nstring<=4 s\nfloat64 x\0"
    return [image + pack("<3I4s2I6s", 1, 2, 4, b"rgb8", 6, 6, b"abcdef"), nested + b"\0\1" + bytes(60)]


def mavlink_frames():
    link = mavlink.MAVLink(None)
    for time in TIMES_US:
        for message in (
            link.optical_flow_rad_encode(time, 0, 10_000, 0.01, 0.02, 0, 0, 0.1, 20, 200, 0, 1.5),
            link.scaled_imu_encode(time // 1000, 0, 0, -1000, 1, 2, 3, 0, 0, 0),
            link.distance_sensor_encode(time // 1000, 10, 900, 150, 0, 0, 25, 0),
            link.attitude_encode(time // 1000, 0, 0, 1, 0, 0, 0.1),
            link.local_position_ned_encode(time // 1000, 0, 0, -1, 1, 0, 0),
        ):
            yield pack(">Q", time + 10**15), message.pack(link)


def h264(container):
    picture = np.random.default_rng(1).integers(0, 255, (12, 20), np.uint8).repeat(4, 0).repeat(4, 1)
    with av.open(buffer := io.BytesIO(), "w", format=container) as video:
        stream = video.add_stream("libx264", 30, {"bf": "0", "refs": "1", "crf": "45"}, width=64, height=48)
        for shift in range(3):
            video.mux(stream.encode(av.VideoFrame.from_ndarray(picture[:, shift:][:, :64].copy(), "gray")))
        video.mux(stream.encode())
    return buffer.getvalue()


def run_file(program):
    with tempfile.TemporaryDirectory() as folder:
        command = [
            program,
            "run",
            SAMPLES / "scenario.yaml",
            "--set",
            "estimators=null",
            "-o",
            f"{folder}/run",
        ]
        subprocess.run(command, check=True, capture_output=True)
        return Path(folder, "run", "run.h5").read_bytes()


def device_journal():
    shapes = {b"imu": (1, 0, 0), b"flow": (0, 1, 0), b"range": (2, 0, 0), b"camera": (3, 2, 2)}
    sensors = pack("<II", 1, len(shapes))
    for name, shape in shapes.items():
        sensors += pack("<I", len(name)) + name + pack("<4Id", *shape, 1, 2)
    inertial = pack("<dI17d", 1, 1, *range(17)) + pack("<I8d", 0, *range(8))
    others = pack("<dIIdd3fIdd", 2, 0, 1, 2, 0.1, 1, 2, 1, 2, 2, 1.5) + pack(
        "<Id3I3f", 3, 2, 2, 0, 1, 1, 2, 3
    )
    return pieces([sensors, inertial, others])


def seeds(program):
    frames = list(mavlink_frames())
    mavlog = "".join(f"{time},106,{time},10000,0.01,0.02,0,0,0.1,0,1.5,20,0,200\n" for time in TIMES_US)
    return {
        "table": [*samples("flight.csv", "poses.tum"), 'Höhe\r\n"t";x\r\n0;1,5\r\n'.encode("utf-16")],
        "poses": samples("poses.tum", "euroc.csv"),
        "yaml": [b"a: &b {c: [1, '2']}\nd:\n  <<: *b\n  e: |\n    f\n  g:\n  - ~ # h\n"],
        "scenario": [path.read_bytes() for path in sorted((ROOT / "scenarios").rglob("*.yaml"))],
        "calibration": samples("ros.yaml", "kalibr.yaml", "opencv.yaml", "opencv.xml"),
        "pgm": [b"P5\n# a\n3 2\n255\nabcdef", b"P5 1 2 1023 abcd"],
        "grid": samples("grid.asc"),
        "obj": [b"v 0 0 0\nv 2 0 0\nv 2 2 0\nv 1 1 0\nv 0 2 1\nf 1/1 2//1 3 \\\n 4 -1 # roof\n"],
        "ply": [
            PLY_HEADER % b"ascii" + b"0 0 0\n2 0 0\n2 2 1\n0 2 1\n4 0 1 2 3\n",
            PLY_HEADER % b"binary_big_endian"
            + pack(">12fB4i", *[0, 0, 0, 2, 0, 0, 2, 2, 1, 0, 2, 1], 4, *range(4)),
        ],
        "stl": [
            b"solid\nfacet\nvertex 0 0 0\nvertex 1 0 0\nvertex 0 1 0\nendloop\nendfacet\nendsolid\n",
            pack("<80xI12f2x", 1, *range(12)),
        ],
        "csv_log": samples("flight.csv"),
        "zip": [zipped(zipfile.ZIP_STORED), zipped(zipfile.ZIP_DEFLATED)],
        "usd": [usd_log()],
        "ulog": [ulog()],
        "dataflash": dataflash_logs(),
        "ros1_bag": bags("ros1", "ros1-bz2", "ros1-lz4"),
        "mcap": bags("mcap", "mcap-storage", "mcap-message", "mcap-file"),
        "sqlite_bag": bags("sqlite3", "sqlite3-undefined"),
        "ros_message": ros_messages(),
        "tlog": [
            b"".join(stamp + frame for stamp, frame in frames),
            pieces(stamp + frame[7:8] + frame[10:-2] for stamp, frame in frames),
        ],
        "mavlink": [frame for _, frame in frames[:5]],
        "mavlog": [mavlog.encode()],
        "nmea": [
            b"$GPRMC,235959.5,A,4807.03,N,01131.00,E,2.4,84.4,230324,,*00\r\n"
            b"$GNGGA,000000.5,4807.04,S,01131.01,W,1,08,0.9,545.4,M,46.9,M,,*00\r\n"
        ],
        "pi_vectors": [bytes(60) + (pack("<bbH", 2, -4, 300) * 4 + bytes(4)) * 6],
        "h264": [h264("h264"), h264("mp4"), h264("matroska")],
        "study_journal": [pieces([pack("<4I2s3d", 2, 2, 2, 1, b"no", 1, 2, 3)] * 2)],
        "run_file": [run_file(program)],
        "device_journal": [device_journal()],
        "rangefinders": [b"R1234\rR0300\r" + b"T\x01\x02\x94" * 3],
        "board": [
            pieces(bytes([kind]) + bytes(size) for kind in range(0x80, 0x85) for size in (11, 49, 121))
        ],
    }


if __name__ == "__main__":
    for parser, inputs in seeds(sys.argv[1]).items():
        corpus = Path(sys.argv[2], parser)
        corpus.mkdir(parents=True, exist_ok=True)
        for number, content in enumerate(inputs):
            (corpus / f"seed{number}").write_bytes(content)
