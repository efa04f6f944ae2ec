"""Logs as autopilots and ground stations really write them: each must read right with an unedited rig."""

import gzip
import json
import struct
import zlib

import numpy as np
import pytest
from flight_logs import RIG, Swaying, tlog, ulog
from numpy.testing import assert_allclose

RIGS = "scenarios/rigs/"
TICKS_S = np.arange(100) * 0.02
FLOW = np.array([Swaying(time_s).flow for time_s in TICKS_S])


def raw_imu(link, time_ms, sign=1):
    now = Swaying(time_ms / 1e3 - 30)
    values = [round(1000 * value) for value in (*np.divide(now.accel, 9.80665), *np.multiply(now.gyro, sign))]
    return link.raw_imu_encode(1000 * time_ms, *values, 0, 0, 0)


def optical_flow(link, time_ms, stamp_per_ms=1, quality=255):
    """As ArduPilot sends it, with its own, wrong estimate of the height."""
    rates = Swaying(time_ms / 1e3 - 30).flow
    return link.optical_flow_encode(stamp_per_ms * time_ms, 0, 0, 0, 0, 0, quality, 5 + time_ms / 1e6, *rates)


def distance(link, time_ms):
    return link.distance_sensor_encode(
        time_ms, 2, 800, round(100 * Swaying(time_ms / 1e3 - 30).range_m), 0, 0, 25, 0
    )


def ardupilot(link, _tick, time_ms):
    return [raw_imu(link, time_ms), optical_flow(link, time_ms), distance(link, time_ms)]


def flow_of(results):
    return results.read("sensors/flow/flow")[:, 0]


@pytest.mark.parametrize("stamp_per_ms", [1, 1000])
def test_flow_stamps_in_either_unit_keep_step_with_the_imu(lobula, tmp_path, stamp_per_ms):
    def messages(link, _tick, time_ms):
        return [raw_imu(link, time_ms), optical_flow(link, time_ms, stamp_per_ms), distance(link, time_ms)]

    results = lobula.run(RIG, "--source", tlog(tmp_path / "a.tlog", messages))
    assert_allclose(results.read("sensors/flow/time_s"), TICKS_S, atol=1e-6)
    assert_allclose(results.read("sensors/imu/time_s"), TICKS_S, atol=1e-6)
    assert results.stderr == ""


@pytest.mark.parametrize(("component", "interval_s"), [(1, 0), (197, 0.2)])
def test_only_an_autopilots_flow_rate_is_an_instant(lobula, tmp_path, component, interval_s):
    def messages(link, tick, time_ms):
        flow = [(1, component, optical_flow(link, time_ms))] if tick % 10 == 0 else []
        return [raw_imu(link, time_ms), distance(link, time_ms), *flow]

    results = lobula.run(RIG, "--source", tlog(tmp_path / "a.tlog", messages))
    assert_allclose(results.read("sensors/flow/interval_s"), interval_s, atol=1e-6)


def test_an_estimated_height_is_the_last_resort_for_a_range(lobula, tmp_path):
    def without(link, _tick, time_ms):
        return [raw_imu(link, time_ms), optical_flow(link, time_ms)]

    def with_sparse_range(link, tick, time_ms):
        return without(link, tick, time_ms) + [link.rangefinder_encode(1.5, 0)] * (tick % 25 == 0)

    results = lobula.run(RIG, "--source", tlog(tmp_path / "a.tlog", with_sparse_range))
    assert list(results.read("sensors/range/range_m")) == [1.5] * 4
    assert "own estimate" in lobula.run(RIG, "--source", tlog(tmp_path / "b.tlog", without)).stderr


def test_two_vehicles_are_never_mixed(lobula, tmp_path):
    def one_with_flow(link, tick, time_ms):
        return [(1, 1, raw_imu(link, time_ms, -1))] + [
            (2, 1, each) for each in ardupilot(link, tick, time_ms)
        ]

    def both_with_flow(link, tick, time_ms):
        others = [(1, 1, optical_flow(link, time_ms)), (1, 1, distance(link, time_ms))]
        return one_with_flow(link, tick, time_ms) + others

    def first_gyro(path, **sets):
        return lobula.run(RIG, "--source", path, sets=sets).read("sensors/imu/gyro_radps")[0, 0]

    assert first_gyro(tlog(tmp_path / "one.tlog", one_with_flow)) == 1
    both = tlog(tmp_path / "both.tlog", both_with_flow)
    refusal = lobula("check", lobula.scenario(RIG), "--source", both, status=2).stderr
    assert "1 and 2" in refusal and "log.system_id" in refusal
    assert first_gyro(both, **{"log.system_id": 1}) == -1
    assert first_gyro(both, **{"log.sensors.flow.series": "OPTICAL_FLOW:1"}) == 1


def test_a_sensor_with_its_own_system_id_is_no_vehicle(lobula, tmp_path):
    def messages(link, _tick, time_ms):
        flow = link.optical_flow_rad_encode(1000 * time_ms, 0, 20000, 0.02, 0, 0, 0, 0, 0, 255, 0, 2)
        return [raw_imu(link, time_ms), (81, 50, flow)]

    # It has not been through the autopilot either, so it is in the sensor's own axes.
    results = lobula.run(
        RIG, "--source", tlog(tmp_path / "a.tlog", messages), sets={"sensors.flow.roll_deg": 90}
    )
    assert_allclose(flow_of(results)[5], [1, 0], atol=1e-6)
    assert results.stderr == ""


def test_the_refusal_of_integer_flow_gives_a_mapping_that_works(lobula, tmp_path):
    def messages(link, _tick, time_ms):
        flow = link.optical_flow_encode(time_ms, 0, 3, -5, 0, 0, 255, 2)
        return [raw_imu(link, time_ms), flow, distance(link, time_ms)]

    path = tlog(tmp_path / "a.tlog", messages)
    refusal = lobula("check", lobula.scenario(RIG), "--source", path, status=2).stderr
    assert "flow_rate_x and flow_rate_y empty" in refusal
    mapping = refusal[refusal.index("{series") : refusal.index("}}.") + 2].replace("K", "0.002")
    results = lobula.run(RIG, "--source", path, "--set", f"log.sensors.flow={mapping}")
    assert_allclose(flow_of(results)[5], [0.3, -0.5], atol=1e-5)


def test_the_fuller_range_is_taken_and_named(lobula, tmp_path):
    def messages(link, tick, time_ms):
        flow = link.optical_flow_rad_encode(
            1000 * time_ms, 0, 20000, 0, 0, 0, 0, 0, 0, 255, 0, 3 + tick / 100
        )
        return [raw_imu(link, time_ms), flow] + [distance(link, time_ms)] * (tick % 50 == 0)

    results = lobula.run(RIG, "--source", tlog(tmp_path / "a.tlog", messages))
    assert_allclose(results.read("sensors/range/range_m"), 3 + np.arange(100) / 100, rtol=1e-6)
    assert "'OPTICAL_FLOW_RAD', which has 100 readings where 'DISTANCE_SENSOR' has 2" in results.stderr


def test_a_slow_log_gives_its_rates_to_the_rig_and_to_a_replay(lobula, tmp_path):
    def messages(link, tick, time_ms):
        level = link.raw_imu_encode(1000 * time_ms, 0, 0, -1000, 0, 0, 0, 0, 0, 0)
        flow = link.optical_flow_encode(time_ms, 0, 0, 0, 0, 0, 255, 2, 0, 0.5)
        return [level, flow, link.distance_sensor_encode(time_ms, 2, 800, 200, 0, 0, 25, 0)] * (
            tick % 15 == 0
        )

    path = tlog(tmp_path / "a.tlog", messages, seconds=20)
    results = lobula.run(RIGS + "px4.yaml", "--source", path)
    assert results.metric("fused", "valid_fraction") > 0.8
    assert "'imu' is logged at 3.33 Hz, not 200" in results.stderr
    velocity = results.read("estimates/fused/velocity_body_mps")
    assert_allclose(velocity[-1], [1, 0, 0], atol=0.1)
    replay = lobula.run(RIGS + "px4.yaml", "--source", results.folder / "run.h5")
    np.testing.assert_array_equal(replay.read("estimates/fused/velocity_body_mps"), velocity)

    assert "67 'RAW_IMU' rows at 3.33 Hz" in lobula("check", RIGS + "px4.yaml", "--source", path).stdout
    kept = lobula("check", RIGS + "px4.yaml", "--source", path, "--set", "log.rates=rig")
    assert "200 Hz" in kept.stdout and "its rate_hz is 200" in kept.stderr


def px4_log(path, flow_topics, parameters=(), late_us=0, quality=lambda _tick: 255):
    """`flow_topics` maps a name to how many ticks apart it is logged, and a matrix on its flow."""
    stamps_us = [30_000_000 + 20_000 * tick for tick in range(100)]
    flight = [Swaying(time_s) for time_s in TICKS_S]
    topics = {
        "sensor_combined": (
            "float[3] gyro_rad;float[3] accelerometer_m_s2;",
            "6f",
            [(stamp, *now.gyro, *now.accel) for stamp, now in zip(stamps_us, flight, strict=True)],
        ),
        "distance_sensor": ("float current_distance;", "f", [(stamp, 2) for stamp in stamps_us]),
    }
    for name, (stride, matrix) in flow_topics.items():
        fields = "float[2] pixel_flow;uint32_t integration_timespan_us;"
        if name == "optical_flow":
            fields = "float pixel_flow_x_integral;float pixel_flow_y_integral;uint32_t integration_timespan;"
        rows = [
            (stamp + late_us, stamp, *(0.02 * np.dot(matrix, FLOW[tick])), 20_000, quality(tick))
            for tick, stamp in enumerate(stamps_us)
        ]
        topics[name] = (f"uint64_t timestamp_sample;{fields}uint8_t quality;", "Q2fIB", rows[::stride])
    return ulog(path, topics, parameters)


SAME = np.eye(2)


def test_ulog_flow_is_dated_by_its_sample(lobula, tmp_path):
    path = px4_log(tmp_path / "a.ulg", {"vehicle_optical_flow": (1, SAME)}, late_us=35_000)
    assert_allclose(lobula.run(RIG, "--source", path).read("sensors/flow/time_s"), TICKS_S, atol=1e-6)


@pytest.mark.parametrize("source", ["optical_flow", "vehicle_optical_flow", "telemetry"])
def test_flow_in_body_axes_is_not_turned_twice(lobula, tmp_path, source):
    path = tmp_path / "log"
    path = tlog(path, ardupilot) if source == "telemetry" else px4_log(path, {source: (1, SAME)})
    results = lobula.run(RIG, "--source", path, sets={"sensors.flow.roll_deg": 90})
    # A sensor that is rolled by a right angle has its right where the image's down was.
    assert_allclose(flow_of(results), FLOW @ [[0, -1], [1, 0]], atol=1e-5)


def test_the_fuller_ulog_topic_gives_what_the_vehicle_would(lobula, tmp_path):
    # PX4's yaw of 90 degrees makes (x, y) into (-y, x).
    topics = {
        "vehicle_optical_flow": (25, SAME),
        "sensor_optical_flow": (1, np.array([[0, 1], [-1, 0]]) / 1.25),
    }
    path = px4_log(tmp_path / "a.ulg", topics, {"SENS_FLOW_ROT": 2, "SENS_FLOW_SCALE": 1.25})
    results = lobula.run(RIG, "--source", path)
    assert_allclose(flow_of(results), FLOW, atol=1e-5)
    assert "read from 'sensor_optical_flow'" in results.stderr and "SDLOG_PROFILE" not in results.stderr


def test_a_thinned_ulog_names_the_setting(lobula, tmp_path):
    path = px4_log(tmp_path / "a.ulg", {"vehicle_optical_flow": (25, SAME)})
    warnings = lobula("check", lobula.scenario(RIG), "--source", path).stderr
    assert "only 4 %" in warnings and "SDLOG_PROFILE" in warnings


@pytest.mark.parametrize(("best", "nominal"), [(110, 110), (250, 255), (20, 50)])
def test_a_chips_raw_count_of_features_sets_its_own_scale(lobula, tmp_path, best, nominal):
    path = px4_log(
        tmp_path / "a.ulg", {"sensor_optical_flow": (1, SAME)}, quality=lambda tick: best if tick > 9 else 10
    )
    quality = lobula.run(RIG, "--source", path).read("sensors/flow/quality")[:, 0]
    assert_allclose(quality[[5, 50]], [10 / nominal, best / nominal], rtol=1e-6)
    stated = lobula.run(RIG, "--source", path, sets={"log.sensors.flow.quality.nominal_at": 400})
    assert_allclose(stated.read("sensors/flow/quality")[50], best / 400, rtol=1e-6)


def test_a_crazyflie_log_needs_no_quality(lobula, tmp_path):
    events = {
        "estTOF": (["range.zrange(H)"], [1500]),
        "estFlow": (["motion.deltaX(h)", "motion.deltaY(h)"], [0, -5]),
        "estGyroscope": ([f"gyro.{axis}(f)" for axis in "xyz"], [0, 0, 0]),
        "estAcceleration": ([f"acc.{axis}(f)" for axis in "xyz"], [0, 0, 1]),
    }
    log = struct.pack("<BHH", 0xBC, 2, len(events))
    for number, (name, (variables, _)) in enumerate(events.items()):
        log += struct.pack("<H", number) + name.encode() + b"\0" + struct.pack("<H", len(variables))
        log += "".join(variable + "\0" for variable in variables).encode()
    for tick in range(100):
        for number, (variables, values) in enumerate(events.values()):
            codes = "".join(variable[-2] for variable in variables)
            log += struct.pack("<HQ" + codes, number, 10_000 * tick + 10**6, *values)
    (tmp_path / "log00").write_bytes(log + struct.pack("<I", zlib.crc32(log)))
    results = lobula.run(
        RIGS + "crazyflie_usd.yaml", "--source", tmp_path / "log00", sets={"estimators": None}
    )
    assert_allclose(flow_of(results)[1:], [[0, 5 / 4.883]] * 99, rtol=1e-5)
    assert list(results.read("sensors/tof/range_m")) == [1.5] * 100
    assert "no motion.squal" in results.stderr


@pytest.mark.parametrize("imu_has_own_rows", [False, True])
def test_lost_radio_packets_are_not_zero_flow(lobula, tmp_path, imu_has_own_rows):
    lines = ["t,deltaX,deltaY,squal,gx,gy,gz,ax,ay,az,range"]
    for tick in range(0, 400, 2 if imu_has_own_rows else 1):
        lost = tick % 20 in (8, 9, 10)
        if imu_has_own_rows:
            lines += [f"{(tick + part) / 100 - 0.003},,,,0,0,0,0,0,9.8," for part in (-0.5, 0)]
        if not lost:
            lines.append(f"{tick / 100},0,-5,180,0,0,0,0,0,9.8,1")
    (tmp_path / "radio.csv").write_text("\n".join(lines) + "\n")
    results = lobula.run(
        RIGS + "crazyflie_csv.yaml", "--source", tmp_path / "radio.csv", sets={"estimators": None}
    )
    assert_allclose(flow_of(results)[:, 1], 5 / 4.883, rtol=1e-5)
    assert "20 place(s). They are taken as lost" in results.stderr


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (gzip.compress(b"t,x\n0,1\n"), "gzip"),
        (b"H Product:Blackbox flight data recorder\nH Data version:2\n", "Betaflight"),
        (b"ULogEnc\x01" + bytes(30), "encrypted ULog"),
        (b"MATLAB 5.0 MAT-file" + bytes(120), "MATLAB"),
        (json.dumps([{"t": 0, "x": 1}]).encode(), "JSON"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_another_format_is_refused_by_its_name(lobula, tmp_path, content, name):
    (tmp_path / "log").write_bytes(content)
    assert (
        name
        in lobula("check", RIGS + "px4.yaml", "--source", tmp_path / "log", status=2).stderr.split(": is ")[1]
    )


def test_a_stream_without_stamps_is_refused(lobula, tmp_path):
    path = tlog(tmp_path / "mav.tlog.raw", ardupilot, stamped=False)
    assert (
        "no stamps"
        in lobula("run", RIGS + "px4.yaml", "--source", path, "-o", tmp_path / "o", status=2).stderr
    )


@pytest.mark.parametrize(
    ("rig", "log", "sets"),
    [
        ("px4.yaml", "px4_1161_flow_square.tlog", {"log.sensors.imu.assume_hover": True}),
        ("ardupilot.yaml", "arducopter462_flow_square.tlog", {}),
    ],
)
def test_real_telemetry_is_valid_in_flight(lobula, real_data, rig, log, sets):
    results = lobula.run(RIGS + rig, "--source", real_data / "autopilots" / log, sets=sets)
    aloft_s = results.read("sensors/range/time_s")[results.read("sensors/range/range_m") > 0.5]
    time_s = results.read("estimates/fused/time_s")
    assert aloft_s[-1] - aloft_s[0] > 30
    assert results.read("estimates/fused/valid")[(time_s > aloft_s[0]) & (time_s < aloft_s[-1])].mean() > 0.98
