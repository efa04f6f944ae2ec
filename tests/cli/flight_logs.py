"""A flight with a known answer, and writers of the logs that autopilots would keep of it."""

import struct

import numpy as np
from pymavlink.dialects.v20 import ardupilotmega

HEIGHT_M = 2.0
RIG = {
    "sensors": {
        "flow": {"type": "point_flow", "rate_hz": 50, "noise": {"sigma_radps": 0.05}},
        "imu": {"type": "imu", "rate_hz": 50, "noise": {"accel_sigma_mps2": 0.1, "gyro_sigma_radps": 0.005}},
        "range": {"type": "range", "rate_hz": 50, "max_range_m": 40, "noise": {"sigma_m": 0.02}},
    }
}


class Swaying:
    """North at 1 m/s over level ground, rolling to and fro. All is in forward-right-down axes."""

    def __init__(self, time_s):
        self.roll = 0.2 * np.sin(5 * time_s)
        self.gyro = [np.cos(5 * time_s), 0, 0]
        self.accel = [0, -9.81 * np.sin(self.roll), -9.81 * np.cos(self.roll)]
        self.range_m = HEIGHT_M / np.cos(self.roll)
        self.flow = [self.gyro[0], 1 / self.range_m]
        self.quaternion = [np.cos(self.roll / 2), np.sin(self.roll / 2), 0, 0]


def tlog(path, messages_at, seconds=2, stamped=True):
    """`messages_at(link, tick, time_ms)` gives each 20 ms's messages, or (system, component, message)."""
    link = ardupilotmega.MAVLink(None)
    with path.open("wb") as file:
        for tick in range(50 * seconds):
            for entry in messages_at(link, tick, 30_000 + 20 * tick):
                link.srcSystem, link.srcComponent, message = (
                    entry if isinstance(entry, tuple) else (1, 1, entry)
                )
                # Each kind of message waits for its own turn on the radio.
                arrival_us = 1_700_000_000_000_000 + 20_000 * tick + 100 * message.get_msgId()
                file.write(struct.pack(">Q", arrival_us) * stamped + message.pack(link))
    return path


def ulog(path, topics, parameters=()):
    """`topics` maps a name to its fields, their struct codes, and rows that start with a timestamp."""

    def message(kind, body):
        return struct.pack("<Hc", len(body), kind) + body

    log = b"ULog\x01\x12\x35\x01" + bytes(8) + message(b"B", bytes(40))
    for name, (fields, _, _) in topics.items():
        log += message(b"F", f"{name}:uint64_t timestamp;{fields}".encode())
    for name, value in dict(parameters).items():
        key, code = (f"int32_t {name}", "<i") if isinstance(value, int) else (f"float {name}", "<f")
        log += message(b"P", bytes([len(key)]) + key.encode() + struct.pack(code, value))
    for number, (name, (_, codes, rows)) in enumerate(topics.items()):
        log += message(b"A", struct.pack("<BH", 0, number) + name.encode())
        log += b"".join(message(b"D", struct.pack("<HQ" + codes, number, *row)) for row in rows)
    path.write_bytes(log)
    return path


STRUCT_CODES = dict(zip("cCeELMg", "hHiIibe", strict=True)) | {"n": "4s", "N": "16s", "Z": "64s", "a": "64s"}
SCALES = {"c": 100, "C": 100, "e": 100, "E": 100, "L": 1e7}


def dataflash(formats, records, as_text=False):
    """`formats` maps a name to its letters and columns; each record is a name and its values."""
    formats = {"FMT": ("BBnNZ", "Type,Length,Name,Format,Columns")} | formats
    ids = {name: 128 + index for index, name in enumerate(formats)}
    codes = {
        name: "<" + "".join(STRUCT_CODES.get(letter, letter) for letter in letters)
        for name, (letters, _) in formats.items()
    }
    heads = [("FMT", ids[name], 3 + struct.calcsize(codes[name]), name, *formats[name]) for name in formats]
    if as_text:
        return "".join(", ".join(map(str, record)) + "\r\n" for record in heads + records).encode()

    def stored(letter, value):
        if letter in SCALES:
            return round(value * SCALES[letter])
        return value.encode() if isinstance(value, str) else value

    return b"".join(
        bytes([0xA3, 0x95, ids[name]]) + struct.pack(codes[name], *map(stored, formats[name][0], values))
        for name, *values in heads + records
    )
