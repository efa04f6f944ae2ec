"""Writes what rpicam-vid does for `--codec yuv420` with text metadata, of a picture that slides down."""

import argparse
import math
import os
import random
import sys
import time
from pathlib import Path

parser = argparse.ArgumentParser(allow_abbrev=False)
for flag in ("nopreview", "flush"):
    parser.add_argument("--" + flag, action="store_true", required=True)
for number in ("width", "height", "camera", "verbose", "shutter"):
    parser.add_argument("--" + number, type=int)
parser.add_argument("--timeout", choices=["0"], required=True)
parser.add_argument("--codec", choices=["yuv420"], required=True)
parser.add_argument("--output", choices=["-"], required=True)
parser.add_argument("--metadata-format", choices=["txt"], required=True)
parser.add_argument("--metadata", required=True)
parser.add_argument("--framerate", type=float)
parser.add_argument("--mode")
parser.add_argument("--denoise", choices=["off"], required=True)
parser.add_argument("--lens-position", required=True)
options = parser.parse_args()

UNPLUGGED = Path(os.environ["FAKE_CAMERA_UNPLUGGED"])
ALIGNMENT = int(os.environ.get("FAKE_CAMERA_ALIGNMENT", 64))
ROWS_PER_FRAME = 3
ROWS = 600

draw = random.Random(1).random
waves = [(1.2 * draw() - 0.6, 2 * math.pi * round(100 * draw() - 50) / ROWS, 6 * draw()) for _ in range(8)]
padding = b"A" * (-options.width % ALIGNMENT)  # Letters, to pass for the start of the metadata.
rows = [
    bytes(int(128 + 15 * sum(math.sin(a * x + b * y + c) for a, b, c in waves)) for x in range(options.width))
    + padding
    for y in range(ROWS)
]
chroma = b"\x80" * (len(rows[0]) * options.height // 2)

with open(options.metadata, "w") as metadata:
    while not UNPLUGGED.exists():
        number = math.floor(time.clock_gettime(time.CLOCK_BOOTTIME) * options.framerate)
        time.sleep(max((number + 1.01) / options.framerate - time.clock_gettime(time.CLOCK_BOOTTIME), 0))
        frame = b"".join(rows[(y - ROWS_PER_FRAME * number) % ROWS] for y in range(options.height)) + chroma
        for part in (frame[:1000], frame[1000:]):
            sys.stdout.buffer.write(part)
            sys.stdout.buffer.flush()
        # The middles of the exposures are evenly spaced, and the stamp is at an exposure's end.
        exposure_us = 200 + 300 * (number % 3)
        stamp_ns = round(1e9 * number / options.framerate) + 500 * exposure_us
        for line in (
            "ColourGains=[ 1.5, 1.7 ]",
            f"ExposureTime={exposure_us}",
            f"SensorTimestamp={stamp_ns}",
            "Lux=400.0",
            "",
        ):
            print(line, file=metadata, flush=True)
sys.exit("ERROR: *** no cameras available ***")
