"""The far end of `--mavlink`: pymavlink on a socket or a terminal, and models of what autopilots do with it.

The models follow the receivers of PX4 (main, October 2024) and ArduPilot (4.5, and its flow change of 2025).
Axes are forward, right, down.
"""

import math
import os
import select
import socket
import subprocess
import time
import tty
from dataclasses import dataclass

import numpy as np
from pymavlink.dialects.v20 import common


class Peer:
    """Collects what arrives, and sends requests as a ground station."""

    def __init__(self):
        self.mav = common.MAVLink(self, srcSystem=255, srcComponent=190)
        self.mav.robust_parsing = True
        self.messages = []

    def poll(self, timeout_s):
        """Whether anything came."""
        if not select.select([self], [], [], timeout_s)[0]:
            return False
        for message in self.mav.parse_buffer(self.read()) or []:
            message.wall_s = time.monotonic()
            self.messages.append(message)
        return True

    def of(self, kind):
        return [message for message in self.messages if message.get_type() == kind]

    def wait(self, kind, count=1, where=lambda message: True):
        """The next `count` messages of this kind."""
        start, deadline = len(self.messages), time.monotonic() + 60
        while True:
            found = [m for m in self.messages[start:] if m.get_type() == kind and where(m)]
            if len(found) >= count:
                return found[:count]
            assert time.monotonic() < deadline, f"no {kind}"
            self.poll(0.1)

    def start(self, lobula, scenario, *arguments):
        """Starts a run that sends here."""
        command = [lobula.program, "run", lobula.scenario(scenario), "-o", lobula.folder / "sent"]
        command += ["--overwrite", "--mavlink", self.address, *arguments]
        pipe = subprocess.PIPE
        return subprocess.Popen(list(map(str, command)), cwd=lobula.root, stdout=pipe, stderr=pipe, text=True)

    def finish(self, process):
        while self.poll(0.01) or process.poll() is None or self.poll(0):
            pass
        self.stdout, self.stderr = process.communicate()
        assert process.returncode == 0, self.stderr
        return self

    def settings(self):
        """The autopilot parameters that the run printed."""
        lines = self.stdout.split("Set on ")[1].splitlines()
        return {line.split()[0]: line.split()[1] for line in lines if line.startswith("  ")}


class UdpPeer(Peer):
    def __init__(self):
        super().__init__()
        self.socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 22)
        self.socket.bind(("127.0.0.1", 0))
        self.address = f"udp:127.0.0.1:{self.socket.getsockname()[1]}"
        self.fileno, self.close = self.socket.fileno, self.socket.close

    def read(self):
        data, self.sender = self.socket.recvfrom(4096)
        return data

    def write(self, data):
        self.socket.sendto(data, self.sender)


class TcpPeer(Peer):
    """A server, as ArduPilot's simulator is."""

    def __init__(self):
        super().__init__()
        self.server = socket.create_server(("127.0.0.1", 0))
        self.address = f"tcp:127.0.0.1:{self.server.getsockname()[1]}"
        self.client = None

    def fileno(self):
        return (self.client or self.server).fileno()

    def poll(self, timeout_s):
        if self.client is None and select.select([self.server], [], [], timeout_s)[0]:
            self.client = self.server.accept()[0]
        return self.client is not None and super().poll(timeout_s)

    def read(self):
        data = self.client.recv(4096)
        if not data:
            self.hang_up()
        return data

    def write(self, data):
        self.client.sendall(data)

    def hang_up(self):
        if self.client is not None:
            self.client.close()
        self.client = None

    def close(self):
        self.hang_up()
        self.server.close()


def free_udp_port():
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as holder:
        holder.bind(("127.0.0.1", 0))
        return holder.getsockname()[1]


class CallingPeer(UdpPeer):
    """It sends heartbeats to a port where the program listens."""

    def __init__(self):
        super().__init__()
        self.sender = ("127.0.0.1", free_udp_port())
        self.address = f"udpin:{self.sender[1]}"

    def poll(self, timeout_s):
        self.mav.heartbeat_send(2, 12, 0, 0, 4)
        return super().poll(timeout_s)


class SerialPeer(Peer):
    """A pseudo-terminal behind a link, so that another can take its place."""

    def __init__(self, link):
        super().__init__()
        self.master, self.slave = os.openpty()
        tty.setraw(self.slave)
        link.unlink(missing_ok=True)
        link.symlink_to(os.ttyname(self.slave))
        self.link = link
        self.address = f"serial:{link}"

    def fileno(self):
        return self.master

    def read(self):
        return os.read(self.master, 4096)

    def write(self, data):
        os.write(self.master, data)

    def close(self):
        self.link.unlink()
        os.close(self.master)
        os.close(self.slave)


@dataclass
class Fused:
    """A flow sample that an autopilot's filter takes."""

    time_s: float
    flow_radps: np.ndarray
    gyro_radps: np.ndarray

    def velocity_mps(self, distance_m):
        about_x, about_y = self.flow_radps - self.gyro_radps[:2]
        return np.array([about_y, -about_x]) * distance_m


def arrivals(messages, kind, latency_s):
    """Messages with the flight time of their arrival, which a run faster than real time does not show."""
    return [(1e-6 * m.time_usec + latency_s, m) for m in messages if m.get_type() == kind]


def px4(messages, own_gyro, latency_s=0.0, delay_ms=0.0):
    """`own_gyro(start, end)` is the autopilot's mean body rate."""
    fused, parts, last_s = [], [], -math.inf
    for arrival_s, message in arrivals(messages, "OPTICAL_FLOW_RAD", latency_s):
        interval_s = 1e-6 * message.integration_time_us
        turn = [message.integrated_xgyro, message.integrated_ygyro, message.integrated_zgyro]
        if not np.isfinite(turn).all():
            turn = own_gyro(arrival_s - interval_s, arrival_s) * interval_s if interval_s else [0, 0, 0]
        if arrival_s - last_s >= 2 * interval_s or not any(part[1] for part in parts):
            parts = []
        last_s = arrival_s
        parts.append([interval_s, message.quality, message.integrated_x, message.integrated_y, *turn])
        total = np.sum(parts, axis=0)
        if total[0] < 1 / 70 - 1e-6:
            continue
        quality, rates, parts = total[1] / len(parts), total[2:] / total[0], []
        if total[0] < 1 and quality >= 1 and np.linalg.norm(rates[:2]) <= 8:
            fused.append(Fused(arrival_s - total[0] / 2 - 1e-3 * delay_ms, rates[:2], rates[2:]))
    return fused


def ardupilot(messages, own_gyro, latency_s=0.0, delay_ms=0.0, reads_rates=True):
    fused, previous_s, taken_s, in_radps = [], -math.inf, -math.inf, False
    for arrival_s, message in arrivals(messages, "OPTICAL_FLOW", latency_s):
        elapsed_s, previous_s = arrival_s - previous_s, arrival_s
        rates = np.array([message.flow_rate_x, message.flow_rate_y])
        in_radps = in_radps or (reads_rates and rates.any())
        flow, gyro = np.zeros(2), np.zeros(3)
        if 0 < elapsed_s < 0.5:
            flow = rates if in_radps else np.array([message.flow_x, message.flow_y]) * elapsed_s
            gyro = own_gyro(arrival_s - elapsed_s, arrival_s)
        if arrival_s - taken_s >= 0.05 and message.quality > 0 and np.linalg.norm(flow) < 4.2:
            taken_s = arrival_s
            # Without GPS, the filter looks back by the delay or by 60 ms, and dates nothing earlier.
            age_ms = min(delay_ms + 50, max(delay_ms, 60))
            fused.append(Fused(arrival_s - 1e-3 * age_ms, flow, gyro))
    return fused


def usable_range_m(message):
    """What both autopilots make of a DISTANCE_SENSOR; None if they refuse it."""
    inside = message.min_distance <= message.current_distance <= message.max_distance
    usable = message.orientation == 25 and inside and message.signal_quality != 1
    return message.current_distance / 100 if usable else None
