"""ArduPilot's DataFlash logs, against pymavlink."""

from collections import defaultdict

import numpy as np
import pytest
from flight_logs import RIG, Swaying, dataflash
from numpy.testing import assert_allclose
from pymavlink import DFReader

INERTIAL = "GyrX,GyrY,GyrZ,AccX,AccY,AccZ"
FLOW = "Qual,flowX,flowY,bodyX,bodyY"
LAYOUTS = {
    "3.2": {
        "IMU": ("Iffffff", "TimeMS," + INERTIAL),
        "IMU2": ("Iffffff", "TimeMS," + INERTIAL),
        "OF": ("IBffff", "TimeMS," + FLOW),
        "RFND": ("ICC", "TimeMS,Dist1,Dist2"),
    },
    "3.6": {
        "IMU": ("Qffffff", "TimeUS," + INERTIAL),
        "IMU2": ("Qffffff", "TimeUS," + INERTIAL),
        "OF": ("QBffff", "TimeUS," + FLOW),
        "RFND": ("QCBBCBB", "TimeUS,Dist1,Stat1,Orient1,Dist2,Stat2,Orient2"),
    },
    "4.6": {
        "IMU": ("QBffffff", "TimeUS,I," + INERTIAL),
        "OF": ("QBffff", "TimeUS," + FLOW),
        "RFND": ("QBCBB", "TimeUS,Instance,Dist,Stat,Orient"),
    },
}
LAYOUTS["4.7"] = LAYOUTS["4.6"] | {"RFND": ("QBfBB", "TimeUS,Instance,Dist,Stat,Orient")}
TWO_IMUS = {"sensors": RIG["sensors"] | {"second": {"type": "imu", "rate_hz": 50}}}


def flight(version):
    """Where a layout tells directions, its first range finder looks ahead. The tenth range is too far."""
    records = [("MSG", 29_000_000, "Frame: QUAD, X")]
    for tick in range(100):
        now = Swaying(tick / 50)
        stamp = (30_000 + 20 * tick) * (1 if version == "3.2" else 1000)
        range_m, status = round(float(now.range_m), 2), 3 if tick == 10 else 4
        first, second = [*map(float, now.gyro + now.accel)], [0.5, 0, 0, 0, 0, -9]
        records.append(("OF", stamp, 255, *map(float, now.flow), 0, 0))
        if version < "4":
            records += [("IMU", stamp, *first), ("IMU2", stamp, *second)]
            ranges = (range_m, 0) if version == "3.2" else (7, 4, 0, range_m, status, 25)
            records.append(("RFND", stamp, *ranges))
        else:
            records += [("IMU", stamp, 0, *first), ("IMU", stamp, 1, *second)]
            records += [("RFND", stamp, 0, 7, 4, 0), ("RFND", stamp, 1, range_m, status, 25)]
    return LAYOUTS[version] | {"MSG": ("QZ", "TimeUS,Message")}, records


def by_pymavlink(path):
    reader = (DFReader.DFReader_text if path.suffix == ".log" else DFReader.DFReader_binary)(str(path))
    records = defaultdict(list)
    while (record := reader.recv_msg()) is not None:
        records[record.get_type()].append(record)
    reader.close()
    return records


def table(records, columns, **only):
    chosen = [
        each for each in records if all(getattr(each, key, value) == value for key, value in only.items())
    ]
    return np.array([[getattr(each, column) for column in columns.split(",")] for each in chosen])


def assert_sensors_are_pymavlinks(results, records, range_column="Dist"):
    assert_allclose(results.read("sensors/flow/flow")[:, 0], table(records["OF"], "flowX,flowY"), atol=1e-6)
    imu = table(records["IMU"], INERTIAL, I=0) * [1, -1, -1, 1, -1, -1]
    assert_allclose(results.read("sensors/imu/gyro_radps"), imu[:, :3], atol=1e-12)
    assert_allclose(results.read("sensors/imu/accel_mps2"), imu[:, 3:], atol=1e-12)
    status = range_column.replace("Dist", "Stat")
    down = [each for each in records["RFND"] if getattr(each, "Orient", 25) == 25]
    ranges = [getattr(each, range_column) if getattr(each, status, 4) == 4 else np.nan for each in down]
    assert_allclose(results.read("sensors/range/range_m"), np.where(np.array(ranges) > 0, ranges, np.nan))


@pytest.mark.parametrize("suffix", [".bin", ".log"])
@pytest.mark.parametrize("version", LAYOUTS)
def test_each_layout_agrees_with_pymavlink(lobula, tmp_path, version, suffix):
    path = tmp_path / f"flight{suffix}"
    path.write_bytes(dataflash(*flight(version), as_text=suffix == ".log"))
    results = lobula.run(TWO_IMUS, "--source", path)
    assert results.stderr == ""
    assert_sensors_are_pymavlinks(
        results, by_pymavlink(path), {"3.2": "Dist1", "3.6": "Dist2"}.get(version, "Dist")
    )
    assert_allclose(results.read("sensors/flow/time_s"), np.arange(100) / 50, atol=1e-9)
    assert_allclose(results.read("sensors/second/gyro_radps"), [[0.5, 0, 0]] * 100)


@pytest.mark.parametrize("suffix", [".bin", ".log"])
def test_every_kind_of_field_agrees_with_pymavlink(lobula, tmp_path, suffix):
    letters = "bhiqcefdgLBHICE"
    formats = {"ALL": ("Q" + letters, "TimeUS," + ",".join(f"F{index}" for index in range(15)))}
    formats["UNIT"] = ("QbZ", "TimeUS,Id,Label")
    formats["FMTU"] = ("QBNN", "TimeUS,FmtType,UnitIds,MultIds")
    formats["CORE"] = ("QnBf", "TimeUS,Name,C,Val")
    values = (
        -3,
        -300,
        -70_000,
        -5_000_000,
        -1.25,
        -700.5,
        -0.375,
        -1e-9,
        -2.5,
        -47.1234567,
        200,
        6e4,
        3e6,
        600.25,
        7.5,
    )
    values = [int(value) if letter in "HI" else value for letter, value in zip(letters, values, strict=True)]
    records = [("FMTU", 1, 132, "s-#-", "F---")]
    for stamp in (10**6, 2 * 10**6):
        records += [("ALL", stamp, *values), ("CORE", stamp, "one", 0, 0.25), ("CORE", stamp, "two", 2, 0.75)]
    path = tmp_path / f"flight{suffix}"
    path.write_bytes(dataflash(formats, records, as_text=suffix == ".log"))

    gyros = {f"imu{first}": [f"F{first + axis}" for axis in range(3)] for first in range(0, 15, 3)}
    gyros["core"] = ["CORE:2/Val"] * 3
    rig = {
        "sensors": {name: {"type": "imu", "rate_hz": 1, "accelerometer": False} for name in gyros},
        "log": {"sensors": {name: {"gyro": {"columns": gyros[name], "scale": [1e-6] * 3}} for name in gyros}},
    }
    results = lobula.run(rig, "--source", path)
    read = np.concatenate([results.read(f"sensors/{name}/gyro_radps")[1] for name in gyros]) * 1e6
    assert_allclose(read[:15], table(by_pymavlink(path)["ALL"], formats["ALL"][1])[1, 1:], rtol=1e-12)
    assert_allclose(read[15:], 0.75)


@pytest.mark.parametrize("interval_s", [0, 0.1])
def test_the_gyro_beside_the_flow_tells_a_mean_from_an_instant(lobula, tmp_path, interval_s):
    formats, records = flight("4.6")
    records = [record for record in records if record[0] != "OF"]
    for tick in range(1, 20):
        moments = [Swaying(tick / 10 - ago_s) for ago_s in np.linspace(0, interval_s, 11)]
        means = np.mean([now.flow + now.gyro[:2] for now in moments], axis=0)
        records.append(("OF", 30_000_000 + 100_000 * tick, 255, *means))
    (tmp_path / "flight.bin").write_bytes(dataflash(formats, records))
    results = lobula.run(RIG, "--source", tmp_path / "flight.bin")
    assert_allclose(results.read("sensors/flow/interval_s"), interval_s, atol=1e-9)


def test_px4s_old_format_is_refused_by_its_name(lobula, tmp_path):
    (tmp_path / "log").write_bytes(dataflash({"TIME": ("Q", "StartTime")}, [("TIME", 5)]))
    assert "sdlog2" in lobula("check", lobula.scenario(RIG), "--source", tmp_path / "log", status=2).stderr


def test_a_real_log_agrees_with_pymavlink(lobula, real_data):
    path = real_data / "autopilots/arducopter462_flow_square.BIN"
    results = lobula.run(RIG, "--source", path)
    records = by_pymavlink(path)
    assert_sensors_are_pymavlinks(results, records)
    north_east_down = table(records["SIM2"], "PN,PE,PD")
    assert_allclose(
        np.nanmax(results.read("truth/position_m"), 0)[:2], north_east_down.max(0)[[1, 0]], atol=0.01
    )


def test_the_shipped_rig_follows_a_real_logs_truth(lobula, real_data):
    results = lobula.run(
        "scenarios/rigs/ardupilot.yaml", "--source", real_data / "autopilots/arducopter462_flow_square.BIN"
    )
    assert results.metric("fused", "velocity_rmse_mps") < 0.08
    flying = results.read("estimates/fused/true_position_m")[:, 2] > 0.5
    assert flying.sum() > 800 and results.read("estimates/fused/valid")[flying].all()
