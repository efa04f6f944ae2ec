"""What autopilots make of `--mavlink`. Expected values are closed forms, in forward-right-down axes."""

import copy
from contextlib import closing

import autopilots
import h5py
import numpy as np
import pytest
from autopilots import UdpPeer, usable_range_m
from pytest import approx

PROFILES = ["px4", "ardupilot", "px4flow"]
HEIGHT_M = 2.0
RIG = {
    "duration_s": 1,
    "trajectory": {"type": "line", "height_m": HEIGHT_M, "velocity_mps": [1, 0, 0]},
    "sensors": {
        "flow": {"type": "point_flow", "rate_hz": 100},
        "imu": {"type": "imu", "rate_hz": 200},
        "range": {"type": "range", "rate_hz": 20, "min_range_m": 0.02, "max_range_m": 5},
    },
}
CHIP = {"type": "point_flow", "preset": "paw3903", "noise": {"sigma_radps": 0}}


def rig(trajectory=None, sensors=None, **keys):
    """RIG with changes. A sensor of None is left out, and one without a type is amended."""
    scenario = copy.deepcopy(RIG) | keys
    scenario["trajectory"] |= trajectory or {}
    for name, sensor in (sensors or {}).items():
        kept = {} if sensor is None or "type" in sensor else scenario["sensors"][name]
        scenario["sensors"][name] = sensor and kept | sensor
    scenario["sensors"] = {name: sensor for name, sensor in scenario["sensors"].items() if sensor}
    return scenario


@pytest.fixture
def send(lobula):
    def send(scenario, profile, *arguments):
        with closing(UdpPeer()) as peer:
            peer.finish(peer.start(lobula, scenario, "--profile", profile, "--speed", "max", *arguments))
        assert not peer.of("BAD_DATA")
        assert [m.get_seq() for m in peer.messages] == [n % 256 for n in range(len(peer.messages))]
        return peer

    return send


def steady(rate_radps):
    return lambda start_s, end_s: np.array(rate_radps, float)


def fuse(peer, profile, own_gyro=None, **timing):
    receiver = autopilots.ardupilot if profile == "ardupilot" else autopilots.px4
    return receiver(peer.messages, own_gyro or steady([0, 0, 0]), **timing)


def velocities(fused, distance_m=HEIGHT_M):
    assert len(fused) >= 3
    return np.array([sample.velocity_mps(distance_m) for sample in fused])


def wobble(axis, amplitude_deg=6, frequency_hz=2):
    """A hover that rocks about x or y: its trajectory keys, and the true mean rate."""
    keys = {"amplitude_deg": amplitude_deg, "frequency_hz": frequency_hz}
    direction = np.array({"roll": [1, 0, 0], "pitch": [0, -1, 0]}[axis])

    def rate(start_s, end_s):
        before, after = np.radians(amplitude_deg) * np.sin(
            2 * np.pi * frequency_hz * np.array([start_s, end_s])
        )
        return direction * (after - before) / (end_s - start_s)

    return {"velocity_mps": [0, 0, 0], "oscillation": {axis: keys}}, rate


# The scenario's body is forward-left-up. The sensor is 0.4 m ahead, so that a yaw moves it sideways.
MOTIONS = {
    "forward": ([1, 0, 0], [0, 0, 0], [0, 0.5], [0, 0, 0]),
    "right": ([0, -1, 0], [0, 0, 0], [-0.5, 0], [0, 0, 0]),
    "roll right": ([0, 0, 0], [0.3, 0, 0], [0.3, 0], [0.3, 0, 0]),
    "pitch up": ([0, 0, 0], [0, -0.3, 0], [0, 0.3], [0, 0.3, 0]),
    "yaw right": ([0, 0, 0], [0, 0, -1], [-0.2, 0], [0, 0, 1]),
}


@pytest.mark.parametrize("profile", PROFILES)
@pytest.mark.parametrize("motion", MOTIONS)
def test_signs(send, profile, motion):
    velocity, rate, flow, gyro = MOTIONS[motion]
    trajectory = {"velocity_mps": velocity, "body_rate_radps": rate}
    peer = send(rig(trajectory, {"flow": {"position_m": [0.4, 0, 0]}}), profile)
    fused = fuse(peer, profile, steady(gyro if profile == "ardupilot" else [9, 9, 9]))
    assert len(fused) == {"px4": 49, "ardupilot": 8, "px4flow": 9}[profile]
    for sample in fused:
        assert sample.flow_radps == approx(flow, abs=1e-4)
        assert sample.gyro_radps == approx(gyro, abs=1e-4)
    if profile == "ardupilot":
        old = autopilots.ardupilot(peer.messages, steady(gyro), reads_rates=False)
        assert np.mean([sample.flow_radps for sample in old], axis=0) == approx(flow, abs=0.01)
    if profile == "px4flow":
        shift_dpx = 10 * 16 / 0.024 * 0.1 * np.array([-flow[1], flow[0]])
        for message in peer.of("OPTICAL_FLOW"):
            assert [message.flow_x, message.flow_y] == approx(shift_dpx, abs=0.51)
            speed_mps = message.ground_distance * np.array([flow[1], -flow[0]])
            assert [message.flow_comp_m_x, message.flow_comp_m_y] == approx(speed_mps, abs=1e-3)


@pytest.mark.parametrize("version", [None, 1, 2])
@pytest.mark.parametrize(
    ("profile", "counts"),
    [
        ("px4", {"HEARTBEAT": 3, "OPTICAL_FLOW_RAD": 124, "DISTANCE_SENSOR": 50}),
        ("ardupilot", {"HEARTBEAT": 3, "OPTICAL_FLOW": 24, "DISTANCE_SENSOR": 50}),
        ("px4flow", {"HEARTBEAT": 3, "OPTICAL_FLOW": 24, "OPTICAL_FLOW_RAD": 24}),
    ],
)
def test_each_profile_sends_its_messages_at_its_rates(send, profile, counts, version):
    peer = send(rig(duration_s=2.5, mavlink={"version": version}), profile)
    kinds = [message.get_type() for message in peer.messages]
    assert {kind: kinds.count(kind) for kind in kinds} == counts
    version = version or (1 if profile == "px4flow" else 2)
    assert {message.get_msgbuf()[0] for message in peer.messages} == {0xFE if version == 1 else 0xFD}
    assert {usable_range_m(message) for message in peer.of("DISTANCE_SENSOR")} <= {HEIGHT_M}
    assert {message.distance for message in peer.of("OPTICAL_FLOW_RAD")} <= {HEIGHT_M}
    if profile == "px4flow":
        known = {1: "FE09005132000000000000000000032CE2", 2: "FD090000005132000000000000000000000003B168"}
        assert bytes(peer.messages[0].get_msgbuf()) == bytes.fromhex(known[version])
        assert kinds[1:3] == ["OPTICAL_FLOW", "OPTICAL_FLOW_RAD"]
        assert {message.sensor_id for message in peer.of("OPTICAL_FLOW_RAD")} == {77}


@pytest.mark.parametrize(
    "sensor",
    [
        {"type": "point_flow", "azimuth_deg": 70, "roll_deg": 25},
        {"type": "pinhole_flow", "grid": [21, 15], "fov_deg": [70, 50], "azimuth_deg": 130, "tilt_deg": 15},
        {"type": "pinhole_flow", "grid": [40, 30], "fov_deg": [60, 50], "tilt_deg": 35},
        {"type": "fisheye_flow", "grid": [20, 20], "fov_deg": [160, 160]},
        {"type": "spherical_flow", "grid": [40, 20]},
    ],
    ids=lambda sensor: sensor["type"],
)
def test_any_mount_and_lens_gives_the_flow_straight_down(send, sensor):
    # Climbing, turning and a slope all bend the field, and none may leak into its centre.
    trajectory = {"velocity_mps": [0.8, 0.3, 0.4], "body_rate_radps": [0.2, -0.3, 0.7]}
    terrain = {"type": "plane", "slope_deg": 10}
    ray, wide = (
        send(rig(trajectory, {"flow": flow | {"rate_hz": 10}}, terrain=terrain), "px4")
        for flow in ({"type": "point_flow"}, sensor)
    )
    assert velocities(fuse(wide, "px4")) == approx(velocities(fuse(ray, "px4")), abs=2e-3)


CAMERA = {"type": "camera", "resolution": [160, 160], "focal_px": 200, "rate_hz": 30, "azimuth_deg": 40}


@pytest.mark.parametrize("flow", [None, "odometry"])
@pytest.mark.parametrize("velocity", [[0.6, -0.3], [0.02, 0]], ids=["brisk", "a fifteenth of a pixel"])
def test_an_image_camera_through_a_front_end_or_odometry(send, flow, velocity):
    trajectory, rate = wobble("roll", 2, 1)
    scenario = rig(trajectory | {"velocity_mps": [*velocity, 0]}, {"flow": CAMERA}, mavlink={"flow": flow})
    scenario |= {"estimators": {"odometry": {"type": "ground_odometry"}}, "scene": {"texel_m": 0.005}}
    peer = send(scenario, "px4")
    assert f"MAVLink flow: {flow or 'flow'};" in peer.stdout
    fused = fuse(peer, "px4")
    assert len(fused) >= 27
    assert velocities(fused).mean(axis=0) == approx([velocity[0], -velocity[1]], rel=0.02, abs=0.005)


def test_tilted_chips_go_through_an_estimator(send):
    chips = {f"chip{n}": {"type": "point_flow", "azimuth_deg": 90 * n, "tilt_deg": 30} for n in range(4)}
    scenario = rig({"velocity_mps": [0.5, -0.2, 0]}, chips | {"flow": None}, duration_s=3)
    scenario["estimators"] = {"fused": {"type": "flow_inertial", "initial_height_m": 1}}
    peer = send(scenario | {"mavlink": {"range": "fused"}}, "ardupilot")
    assert "MAVLink flow: fused; distance: fused" in peer.stdout
    assert velocities(fuse(peer, "ardupilot"))[-1] == approx([0.5, 0.2], abs=0.02)
    assert usable_range_m(peer.of("DISTANCE_SENSOR")[-1]) == approx(HEIGHT_M, abs=0.02)


@pytest.mark.parametrize("profile", ["px4", "px4flow"])
@pytest.mark.parametrize("gyro", [None, {"fault": {"type": "silent", "start_s": 0.3}}])
def test_a_missing_or_dead_gyro_is_nan_so_px4_takes_its_own(send, profile, gyro):
    trajectory, rate = wobble("pitch")
    peer = send(rig(trajectory, {"flow": CHIP | {"counts_per_rad": 1e6}, "imu": gyro}), profile)
    late = [m for m in peer.of("OPTICAL_FLOW_RAD") if m.time_usec > 0.32e6]
    assert np.isnan([[m.integrated_xgyro, m.integrated_ygyro, m.integrated_zgyro] for m in late]).all()
    # The gyro's last rate is carried on for one more period.
    assert velocities(fuse(peer, profile, rate)) == approx(0, abs=0.02)


@pytest.mark.parametrize(("flow_latency_s", "gyro_latency_s"), [(0.2, 0), (0, 0.03)])
def test_the_gyro_is_integrated_over_exactly_the_flow_interval(send, flow_latency_s, gyro_latency_s):
    trajectory, rate = wobble("roll")
    flow = CHIP | {"counts_per_rad": 1e6, "rate_hz": 37, "latency_s": flow_latency_s}
    peer = send(rig(trajectory, {"flow": flow, "imu": {"rate_hz": 230, "latency_s": gyro_latency_s}}), "px4")
    fused = fuse(peer, "px4", steady([9, 9, 9]))
    assert max(abs(sample.gyro_radps[0]) for sample in fused) > 1.2
    assert velocities(fused) == approx(0, abs=0.005)


def test_late_flow_still_cancels_against_ardupilots_own_gyro(send):
    trajectory, rate = wobble("roll")
    flow = CHIP | {"counts_per_rad": 1e6, "latency_s": 0.2}
    with_gyro, without = (
        send(rig(trajectory, {"flow": flow} | imu, duration_s=1.5), "ardupilot")
        for imu in ({}, {"imu": None})
    )
    steady_flow = [
        sample for sample in fuse(with_gyro, "ardupilot", rate, latency_s=0.2) if sample.time_s > 0.3
    ]
    assert velocities(steady_flow[:-2]) == approx(0, abs=0.005)
    assert abs(velocities(fuse(without, "ardupilot", rate, latency_s=0.2))).max() > 2
    assert "only 127 ms" in with_gyro.stderr


@pytest.mark.parametrize("profile", PROFILES)
def test_the_printed_delay_dates_each_sample_rightly(send, profile):
    # At 1 m/s^2 from rest, a sample's velocity is the time that it describes.
    trajectory = {"velocity_mps": [0, 0, 0], "acceleration_mps2": [1, 0, 0]}
    peer = send(rig(trajectory, {"flow": {"rate_hz": 25, "latency_s": 0.08}}), profile)
    delay_ms = float(peer.settings()["EK3_FLOW_DELAY" if profile == "ardupilot" else "EKF2_OF_DELAY"])
    fused = fuse(peer, profile, latency_s=0.08, delay_ms=delay_ms)
    assert velocities(fused)[:, 0] == approx([sample.time_s for sample in fused], abs=0.003)


def test_yaw_with_an_offset_sensor_and_a_biased_gyro_is_no_travel(send):
    sensors = {
        "flow": {"position_m": [0.2, 0.1, -0.05]},
        "imu": {"noise": {"gyro_bias_radps": [0.02, 0.01, 0.03]}},
    }
    peer = send(rig({"velocity_mps": [0, 0, 0], "body_rate_radps": [0, 0, 1]}, sensors), "px4")
    lever_m = [float(peer.settings()["EKF2_OF_POS_" + axis]) for axis in "XYZ"]
    assert lever_m == [0.2, -0.1, 0.05]
    for sample in fuse(peer, "px4"):
        sample.gyro_radps -= [0.02, -0.01, -0.03]  # PX4 learns the bias from its own gyro.
        assert sample.velocity_mps(HEIGHT_M - 0.05) == approx(
            np.cross(sample.gyro_radps, lever_m)[:2], abs=1e-3
        )


def test_old_ardupilot_sees_a_drift_of_less_than_a_count(send):
    peer = send(rig({"velocity_mps": [0.04, 0, 0]}, duration_s=5, mavlink={"version": 1}), "ardupilot")
    assert velocities(fuse(peer, "ardupilot")).mean(axis=0) == approx([0.04, 0], abs=0.003)


@pytest.mark.parametrize("profile", PROFILES)
@pytest.mark.parametrize("fault", ["silent", "blind"])
def test_a_gap_in_the_flow_is_reported_and_never_fused(send, profile, fault):
    sensors = {"flow": {"fault": {"type": fault, "start_s": 0.55, "end_s": 1.85}}}
    peer = send(rig(None, sensors, duration_s=2.6), profile)
    fused = fuse(peer, profile)
    assert velocities(fused) == approx(np.tile([1, 0], (len(fused), 1)), abs=1e-3)
    assert fused[-1].time_s > 2.3
    reports = peer.of("OPTICAL_FLOW" if profile == "ardupilot" else "OPTICAL_FLOW_RAD")
    gap = [message for message in reports if 0.7e6 < message.time_usec < 1.8e6]
    assert len(gap) >= 10
    assert {message.quality for message in gap} == {0}
    for message in peer.of("OPTICAL_FLOW_RAD"):
        assert message.integration_time_us <= 100_000
        assert (message.integration_time_us == 0) == (message.quality == 0)


def test_px4flow_shortens_its_interval_by_the_frames_without_flow(send):
    sensors = {"flow": CHIP | {"fault": {"type": "blind", "start_s": 0.435, "end_s": 0.495}}}
    reports = send(rig(None, sensors), "px4flow").of("OPTICAL_FLOW_RAD")
    assert [message.integration_time_us for message in reports[3:6]] == [100_000, 40_000, 100_000]


def test_false_motion_on_the_ground_has_no_quality(send):
    peer = send(rig({"height_m": 0.03, "velocity_mps": [0, 0, 0.2]}, {"flow": CHIP}), "px4")
    fused = fuse(peer, "px4")
    assert 0.25 < fused[0].time_s < 0.35  # The chip focuses from 0.08 m.
    assert velocities(fused) == approx(0, abs=0.01)


def test_both_autopilots_can_start_on_a_chip_that_is_too_near_to_focus(send):
    standing = rig({"height_m": 0.05, "velocity_mps": [0, 0, 0]}, {"flow": CHIP})
    reports = send(standing, "px4").of("OPTICAL_FLOW_RAD")
    assert {(message.quality, message.integration_time_us) for message in reports} == {(0, 20_000)}
    peer = send(standing, "ardupilot")
    assert velocities(fuse(peer, "ardupilot")) == approx(0)
    assert peer.settings()["EK3_SRC1_VELZ"] == "0" and "needs an origin" in peer.stdout


@pytest.mark.parametrize(("height_m", "climb_mps"), [(0.05, 0), (0.45, -0.2)], ids=["standing", "landing"])
def test_a_range_that_is_too_near_is_not_sent_as_too_far(send, height_m, climb_mps):
    trajectory = {"height_m": height_m, "velocity_mps": [0, 0, climb_mps]}
    peer = send(rig(trajectory, {"flow": CHIP, "range": {"min_range_m": 0.3}}, duration_s=2), "px4")
    last = peer.of("DISTANCE_SENSOR")[-1]
    assert last.current_distance < last.min_distance and usable_range_m(last) is None
    assert {message.quality for message in peer.of("OPTICAL_FLOW_RAD") if message.time_usec > 1e6} == {0}


@pytest.mark.parametrize(("sigma_radps", "least"), [(0.01, "0.15"), (0.28, "0.3")])
def test_px4_is_told_the_flows_noise(send, sigma_radps, least):
    peer = send(rig(None, {"flow": {"noise": {"sigma_radps": sigma_radps}}}), "px4")
    assert peer.settings()["EKF2_OF_N_MIN"] == least


def test_quality_follows_the_texture(send):
    def qualities(texture):
        peer = send(rig(None, {"flow": CHIP}, scene={"texture": texture}), "px4")
        return {message.quality for message in peer.of("OPTICAL_FLOW_RAD")}

    assert [qualities(texture) for texture in (1, 0.4, 0)] == [{255}, {102}, {0}]


@pytest.mark.parametrize("profile", PROFILES)
def test_ground_out_of_reach_is_never_a_distance(send, profile):
    peer = send(rig({"height_m": 4.5, "velocity_mps": [0, 0, 1]}, duration_s=2), profile)
    if profile != "px4flow":
        ranges_m = [usable_range_m(message) for message in peer.of("DISTANCE_SENSOR")]
        assert ranges_m[0] == 4.5 and ranges_m[-4:] == [None] * 4
    if profile != "ardupilot":
        assert {m.distance for m in peer.of("OPTICAL_FLOW_RAD") if m.time_usec > 0.9e6} == {-1}


def test_px4flow_can_send_the_real_sensors_zero(send):
    peer = send(rig({"height_m": 6}, mavlink={"zero_for_unknown_distance": True}), "px4flow")
    assert {message.distance for message in peer.of("OPTICAL_FLOW_RAD")} == {0}


def test_range_spikes_and_brief_dropouts_stay_off_the_link(send):
    spike = {"type": "offset", "value": 1.5, "start_s": 1.49, "end_s": 1.51}
    peer = send(
        rig(None, {"range": {"fault": spike, "noise": {"dropout_fraction": 0.1}}}, duration_s=2), "px4"
    )
    assert {usable_range_m(message) for message in peer.of("DISTANCE_SENSOR")} == {HEIGHT_M}
    step = send(rig(None, {"range": {"fault": spike | {"end_s": 9}}}, duration_s=2), "px4")
    assert next(m.time_boot_ms for m in step.of("DISTANCE_SENSOR") if m.current_distance == 350) <= 1550


@pytest.mark.parametrize("profile", ["px4", "ardupilot"])
def test_odometry_is_the_estimate_in_forward_right_down_axes(send, lobula, profile):
    trajectory = {"velocity_mps": [0.5, -0.2, 0.1], "body_rate_radps": [0, 0, -0.2]}
    scenario = rig(trajectory, duration_s=2, mavlink={"odometry": "Fused"})
    scenario["estimators"] = {"fused": {"type": "flow_inertial", "initial_height_m": 2}}
    messages = send(scenario, profile).of("ODOMETRY")
    last = messages[-1]
    time_s = 1e-6 * last.time_usec
    assert 20 <= len(messages) <= 45
    assert (last.frame_id, last.child_frame_id) == (20, 12)
    assert [last.x, last.y, last.z] == approx(time_s * np.array([0.5, 0.2, -0.1]), abs=0.05)
    yaw = 0.2 * time_s
    assert last.q == approx([np.cos(yaw / 2), 0, 0, np.sin(yaw / 2)], abs=0.01)
    turn = np.array([[np.cos(yaw), np.sin(yaw), 0], [-np.sin(yaw), np.cos(yaw), 0], [0, 0, 1]])
    assert [last.vx, last.vy, last.vz] == approx(turn @ [0.5, 0.2, -0.1], abs=0.02)
    assert [last.rollspeed, last.pitchspeed, last.yawspeed] == approx([0, 0, 0.2], abs=0.005)
    with h5py.File(lobula.folder / "sent" / "run.h5") as file:
        stored = file["estimates/fused"]
        covariance = stored["velocity_covariance"][np.argmin(abs(stored["time_s"][()] - time_s))]
    sent = np.zeros((6, 6))
    sent[np.triu_indices(6)] = last.velocity_covariance
    flip = np.diag([1, -1, -1])
    assert sent[:3, :3] == approx(np.triu(flip @ covariance.reshape(3, 3) @ flip), rel=1e-5, abs=1e-30)


def test_a_real_flight_gives_px4_the_velocity_that_gps_saw(lobula, real_data):
    archive = real_data / "flightlogs/px4flow_outdoor/quadOptFlowLogData.zip"
    arguments = ["--source", archive, "--set", "estimators=null", "--speed", "300"]
    with closing(UdpPeer()) as peer:
        peer.finish(peer.start(lobula, "scenarios/rigs/px4flow_outdoor.yaml", *arguments))
    with h5py.File(lobula.folder / "sent" / "run.h5") as file:
        time_s, truth_mps = file["truth/time_s"][()], file["truth/velocity_body_mps"][()] * [1, -1, -1]
    errors = []
    for message in peer.of("OPTICAL_FLOW_RAD"):
        for sample in autopilots.px4([message], steady([np.nan] * 3)) if message.distance > 0.8 else []:
            true_mps = [np.interp(sample.time_s, time_s, axis) for axis in truth_mps.T[:2]]
            errors.append(sample.velocity_mps(message.distance) - true_mps)
    rms_mps = np.sqrt(np.nanmean(np.sum(np.square(errors), axis=1)))
    print(f"{len(errors)} messages, {rms_mps:.3f} m/s")
    assert len(errors) > 500 and rms_mps < 0.27
