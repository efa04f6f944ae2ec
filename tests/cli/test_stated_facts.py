"""What a file or a key says is obeyed or answered, and never passed over: units, lenses, voids and tags."""

import json
import struct
import subprocess

import cv2
import numpy as np
import pytest
import yaml
from conftest import PROGRAM
from test_camera import draw_boards
from test_video import HEIGHT, WIDTH, encode, rig

HOVER = {"duration_s": 0.1, "sensors": {"down": {"type": "range"}}}


def refusal(lobula, scenario, *arguments):
    return lobula("run", lobula.scenario(scenario), "-o", lobula.folder / "none", *arguments, status=2).stderr


def write_rows(path, header, row, count=20):
    path.write_text(header + "\n" + "".join(row(index) + "\n" for index in range(count)))
    return str(path)


@pytest.mark.parametrize(
    "header",
    [
        "time [ms],x [mm],y [mm],z [mm],qw,qx,qy,qz",
        "Time (ms),X (mm),Y,Z,qw,qx,qy,qz",
        "time,x,y,z,qw,qx,qy,qz\nms,mm,mm,mm,,,,",
        "time,x,y,z,qw,qx,qy,qz\n[ms],[mm],[mm],[mm],[-],[-],[-],[-]",
        "time_ms,x_mm,y_mm,z_mm,qw,qx,qy,qz",
    ],
)
def test_poses_are_in_the_units_of_their_header(lobula, tmp_path, header):
    path = write_rows(tmp_path / "poses.csv", header, lambda row: f"{50 * row},{25 * row},0,1200,1,0,0,0")
    run = lobula.run(HOVER | {"trajectory": {"type": "file", "file": path}})
    assert run.read("truth/position_m")[0] == pytest.approx([0, 0, 1.2], abs=1e-6)
    assert run.read("truth/velocity_body_mps")[0] == pytest.approx([0.5, 0, 0], abs=1e-6)


def log_rig(gyro=None, distance=None, name="range"):
    sensors = {"imu": {"type": "imu", "rate_hz": 50}, "down": {"type": "range", "rate_hz": 50}}
    imu = {
        "gyro": {"columns": ["gx", "gx", "-gz"]} | (gyro or {}),
        "accel": {"columns": ["zero", "zero", "az"]},
    }
    return {
        "sensors": sensors,
        "log": {"sensors": {"imu": imu, "down": {"range": {"column": name} | (distance or {})}}},
    }


def write_log(folder, header):
    return write_rows(folder / "log.csv", header, lambda row: f"{20 * row},0,20,0,1,1500")


IN_BRACKETS = "time [ms],gx [deg/s],gz [°/s],zero,az (g),range [mm]"


@pytest.mark.parametrize(
    ("header", "scenario"),
    [
        (IN_BRACKETS, log_rig()),
        (IN_BRACKETS + "\nms,dps,dps,,g,mm", log_rig()),
        (IN_BRACKETS, log_rig({"unit": "degps"}, {"unit": "mm"}, "range [mm]")),
        (IN_BRACKETS, log_rig(distance={"scale": 0.001})),
        (IN_BRACKETS, log_rig(distance={"unit": "m", "scale": 0.001})),
        ("time,gx,gz,zero,az,range\nms,deg/s,deg s^-1,-,g,mm", log_rig()),
        ("time_ms,gx,gz [dps],zero,az [g],range_mm", log_rig(name="range_mm")),
        ("time_ms,gx,gz [dps],zero,az [g],range_cm", log_rig(distance={"unit": "mm"}, name="range_cm")),
    ],
)
def test_a_log_is_in_the_units_of_its_header(lobula, tmp_path, header, scenario):
    source = write_log(tmp_path, header)
    first = lobula.run(scenario, "--source", source)
    for run in first, lobula.run(first.folder / "scenario.resolved.yaml", "--source", source):
        assert run.read("sensors/imu/time_s")[-1] == pytest.approx(0.38)
        assert run.read("sensors/imu/gyro_radps")[-1] == pytest.approx([0, 0, -np.radians(20)])
        assert run.read("sensors/imu/accel_mps2")[-1] == pytest.approx([0, 0, 9.80665])
        assert run.read("sensors/down/range_m")[0] == pytest.approx(1.5)


def test_a_header_can_say_that_a_gyro_gives_sums(lobula, tmp_path):
    source = write_log(tmp_path, "time [ms],gx [mrad],gz [mrad],zero,az [g],range [mm]")
    gyro = lobula.run(log_rig(), "--source", source).read("sensors/imu/gyro_radps")
    assert gyro[-1] == pytest.approx([0, 0, -1])


def test_units_that_disagree_are_refused(lobula, tmp_path):
    source = ("--source", write_log(tmp_path, IN_BRACKETS))
    assert "log.csv: the column 'gx [deg/s]' is not in radps, as log.sensors.imu.gyro.unit says" in refusal(
        lobula, log_rig({"unit": "radps"}), *source
    )
    assert "'time [ms]' has a unit that log.sensors.down.range cannot" in refusal(
        lobula, log_rig(name="time"), *source
    )
    write_log(tmp_path, IN_BRACKETS + "\nms,dps,dps,,g,cm")
    assert "'range [mm]' has a second unit under it, 'cm'" in refusal(lobula, log_rig(), *source)
    poses = write_rows(
        tmp_path / "poses.csv", "t,x [deg],y [deg],z,qw,qx,qy,qz", lambda row: f"{row},8,47,1,1,0,0,0"
    )
    assert "'x [deg]' should hold a length" in refusal(
        lobula, HOVER | {"trajectory": {"type": "file", "file": poses}}
    )


def test_a_file_of_truth_has_the_order_and_units_of_its_header(lobula, tmp_path):
    scenario = log_rig()
    header = "time [ms],qw,qx,qy,qz,x [cm],y [cm],z [cm]"
    truth = write_rows(tmp_path / "truth.csv", header, lambda row: f"{20 * row},0.8,0,0,0.6,{row},0,150")
    scenario["log"]["truth"] = {"file": truth}
    run = lobula.run(scenario, "--source", write_log(tmp_path, IN_BRACKETS))
    assert run.read("truth/position_m")[10] == pytest.approx([0.1, 0, 1.5])
    assert run.read("truth/quaternion_wxyz")[10] == pytest.approx([0.8, 0, 0, 0.6])


@pytest.mark.parametrize("indent", [None, 1])
def test_json_is_called_by_its_name(lobula, tmp_path, indent):
    (tmp_path / "log.json").write_text(json.dumps([[row, 1, 2] for row in range(3000)], indent=indent))
    assert "log.json: is JSON, " in refusal(lobula, log_rig(), "--source", tmp_path / "log.json")


def nmea_with_checksum(body):
    return f"${body}*{np.bitwise_xor.reduce(list(body.encode())):02X}\r\n".encode()


NMEA_FORMS = {
    "binary between": lambda body: (
        b"\xb5\x62\x01\x07\x08\x00$\n\x00$\x01\x00\x00\x00$U" + nmea_with_checksum(body)
    ),
    "no checksums": lambda body: f"${body}\n".encode(),
}


@pytest.mark.parametrize("form", NMEA_FORMS)
def test_nmea_as_receivers_and_loggers_save_it(lobula, tmp_path, form):
    bodies = [
        f"GPGGA,000000.{tenth},0000.00{tenth},N,00800.000,E,1,08,1.0,400.0,M,48.0,M,," for tenth in range(5)
    ]
    source = write_log(tmp_path, IN_BRACKETS)
    scenario = log_rig()
    scenario["log"]["truth"] = {"file": str(tmp_path / "gps.nmea")}
    # The logger stops in the middle of a number.
    cut_short = b"$GPGGA,000000.3,0000.003,N,00800.000,E,1,08,1.0,4"
    (tmp_path / "gps.nmea").write_bytes(b"".join(map(NMEA_FORMS[form], bodies)) + cut_short)
    run = lobula.run(scenario, "--source", source)
    assert run.read("truth/position_m")[15] == pytest.approx([0, 3 * 1.843, 400], abs=0.01)
    assert "1 damaged" in run.stderr


def test_a_sensor_in_the_ground_is_named(lobula):
    sensors = {"fine": {"type": "imu"}, "down": {"type": "range", "position_m": [50, 0, -20]}}
    run = lobula.run({"trajectory": {"height_m": 1.2}, "sensors": sensors})
    assert run.summary["outcome"] == "crashed"
    assert "1.20 m up, but the sensor 'down' was in the ground: its position_m is 53.9 m" in json.dumps(
        run.summary
    )


def test_the_lens_key_says_what_a_calibration_does_not(lobula, tmp_path):
    text = "K: [25, 0, 40, 0, 25, 30, 0, 0, 1]\nD: [-0.02, 0.005, -0.003, 0.001]\nresolution: [80, 60]\n"
    for name, model in (
        ("bare", ""),
        ("equi", "distortion_model: equi"),
        ("radtan", "distortion_model: radtan"),
    ):
        (tmp_path / f"{name}.yaml").write_text(text + model)

    def flight(name, **keys):
        camera = {
            "type": "camera",
            "calibration": f"{name}.yaml",
            "rate_hz": 10,
            "record": {"exact_flow": True},
        }
        trajectory = {"type": "line", "height_m": 1, "velocity_mps": [0.1, 0, 0]}
        return {"duration_s": 0.11, "trajectory": trajectory, "sensors": {"camera": camera | keys}}

    def flow_px(scenario):
        return lobula.run(scenario).read("sensors/camera/frames/exact_flow_px")[1, 55, 40]

    assert flow_px(flight("bare", lens="fisheye")) == pytest.approx([0, 0.066], abs=0.001)
    assert flow_px(flight("equi", lens="pinhole")) == pytest.approx([0, 0.066], abs=0.001)
    assert flow_px(flight("bare"))[1] > 0.2
    assert "lens: is fisheye, but the calibration" in refusal(lobula, flight("radtan", lens="fisheye"))


@pytest.mark.parametrize(("mark", "kind"), [(-32768, np.int16), (-9999, np.float32), (65535, np.uint16)])
def test_a_void_that_the_file_does_not_declare_is_a_hole(lobula, tmp_path, mark, kind):
    def fly(heights, **keys):
        cv2.imwrite(tmp_path / "site.tif", heights)
        terrain = {"type": "dem", "file": "site.tif", "cell_m": 30} | keys
        trajectory = {"type": "line", "height_m": 10, "start_m": [-100, 0], "velocity_mps": [50, 0, 0]}
        return lobula.run(HOVER | {"duration_s": 4, "terrain": terrain, "trajectory": trajectory})

    heights = np.full((9, 9), 400, kind)
    heights[0, 0] = heights[4, 4] = mark
    run = fly(heights)
    assert run.summary["outcome"] == "completed" and "over holes" in run.stderr
    assert set(run.read("truth/position_m")[:, 2]) == {410}
    heights[heights == 400] = mark + (400 if mark < 0 else -400)  # A trench or a peak this far out is real.
    assert "over holes" not in fly(heights).stderr


def with_display_matrix(path, a, b, c, d):
    """Rewrites the matrix of an MP4 file's track header."""
    content = bytearray(path.read_bytes())
    start = content.index(b"tkhd") + 44
    content[start : start + 20] = struct.pack(">5i", *(value << 16 for value in (a, b, 0, c, d)))
    path.write_bytes(content)
    return path


def test_a_videos_rotation_tag_is_named(lobula, tmp_path):
    video = encode(tmp_path / "clip.mp4", np.zeros((3, HEIGHT, WIDTH), np.uint8))
    assert not lobula.run(rig(), "--source", video).summary["warnings"]
    for matrix, words in ((-1, 0, 0, -1), "turn it by 180 degrees"), ((-1, 0, 0, 1), "mirror it"):
        (warning,) = lobula.run(rig(), "--source", with_display_matrix(video, *matrix)).summary["warnings"]
        assert f"its rotation tag has players {words}" in warning
    upright = rig(resolution=[HEIGHT, WIDTH])
    assert "by 90 degrees clockwise" in refusal(
        lobula, upright, "--source", with_display_matrix(video, 0, 1, -1, 0)
    )


def test_a_videos_oblong_pixels_are_named(lobula, tmp_path):
    frames = np.zeros((3, HEIGHT, WIDTH), np.uint8)
    video = encode(tmp_path / "clip.h264", frames, **{"x264-params": "sar=4/3"})
    assert "1.33 times as wide as high" in lobula.run(rig(), "--source", video).stderr


def test_frame_times_are_in_the_unit_of_their_header(lobula, tmp_path):
    (tmp_path / "frames.grey").write_bytes(bytes(3 * WIDTH * HEIGHT))
    times = write_rows(tmp_path / "times.csv", "#timestamp [us],size", lambda row: f"{40_000 * row},1", 3)
    source = ("--source", tmp_path / "frames.grey")
    assert lobula.run(rig({"timestamps": times}), *source).read("sensors/camera/time_s")[-1] == 0.08
    assert "timestamp_unit" in refusal(lobula, rig({"timestamps": times, "timestamp_unit": "ms"}), *source)


def calibrate(lobula, lens, status=0):
    arguments = (
        lobula.folder / "boards",
        "--corners",
        "7x5",
        "--lens",
        lens,
        "-o",
        lobula.folder / "lens.yaml",
    )
    process = lobula("calibrate", "camera", *arguments, status=status)
    return process.stderr if status else yaml.safe_load((lobula.folder / "lens.yaml").read_text())


def draw_fisheye_boards(folder, reach_rad, paper=220, wall=(120, 120)):
    """Boards around the axis of an equidistant lens of 200 px. `wall` is the grey at its two sides."""
    folder.mkdir()
    offset = (np.indices((800, 800)).T / 2 - 1 / 4 - 199.5) / 200
    angle = np.linalg.norm(offset, axis=-1, keepdims=True)
    rays = np.dstack([offset * np.sinc(angle / np.pi), np.cos(angle)])
    for view, (x, y) in enumerate([(0, 0), (1, 1), (1, -1), (-1, 1), (-1, -1), (0.5, 0)]):
        aim = cv2.Rodrigues(reach_rad * np.array([x, y, 0]) / np.sqrt(2))[0]
        turn = aim @ cv2.Rodrigues(np.array([0.4 * np.cos(2.4 * view), 0.4 * np.sin(2.4 * view), 0.1]))[0]
        seen = rays @ np.linalg.inv(np.column_stack([turn[:, 0], turn[:, 1], 13 * aim[:, 2]])).T
        board = seen[..., :2] / np.maximum(seen[..., 2:], 1e-9)
        image = np.where((np.abs(board) < [5, 4]).all(-1), paper, np.linspace(*wall, 800))
        image[(np.abs(board) < [4, 3]).all(-1) & (np.floor(board).sum(-1) % 2 == 0)] = 25
        image[:20, 300:500] = 255  # A lamp.
        image = cv2.resize(image.astype(np.uint8), (400, 400), interpolation=cv2.INTER_AREA)
        cv2.imwrite(folder / f"{view}.png", cv2.GaussianBlur(image, (0, 0), 0.7))


@pytest.mark.parametrize("boards", [(0.85,), (0.5, 70, (70, 180))], ids=["in the corners", "dim"])
def test_a_fisheye_is_found_from_hard_boards(lobula, tmp_path, boards):
    draw_fisheye_boards(tmp_path / "boards", *boards)
    assert calibrate(lobula, "fisheye")["camera_matrix"]["data"][0] == pytest.approx(200, abs=2)


@pytest.mark.parametrize("lens", ["pinhole", "fisheye"])
def test_a_fit_that_fails_is_not_written(lobula, tmp_path, lens):
    draw_boards(tmp_path / "boards", "pinhole", [0.0] * 4, 0.5)
    for path in (tmp_path / "boards").iterdir():
        image = cv2.imread(path)
        y, x = np.float32(np.indices(image.shape[:2]))
        cv2.imwrite(path, cv2.remap(image, x + 6 * np.sin(y / 16), y + 6 * np.sin(x / 16), cv2.INTER_LINEAR))
    assert "no lens fits these images" in calibrate(lobula, lens, status=2)
    assert not (tmp_path / "lens.yaml").exists()


@pytest.mark.parametrize("flags", [[], ["--overwrite"]])
def test_a_new_run_does_not_keep_the_old_ones_export(lobula, tmp_path, flags):
    folder = lobula.run(HOVER).folder
    lobula("export", folder)
    lobula("run", lobula.scenario(HOVER), "-o", folder, *flags)
    assert not (folder / "export").exists() and (folder / "earlier-1/export/csv/truth.csv").exists()


def test_a_lack_of_memory_or_of_room_names_its_cause(lobula, tmp_path):
    def errors_under(limit, *arguments):
        command = ["bash", "-c", f'{limit}; exec "$@"', "-", PROGRAM, *arguments]
        process = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert process.returncode == 1, process.stderr
        return process.stderr

    vast = lobula.scenario(HOVER | {"terrain": {"type": "fractal", "cell_m": 1, "size_m": 11000}})
    message = errors_under("ulimit -v 700000", "run", vast, "--threads", "1")
    assert "out of memory for the ground" in message and "'ulimit -v' allows 683 MiB" in message
    folder = lobula.run(HOVER | {"duration_s": 3}).folder
    assert "truth.csv: cannot be written: File too large" in errors_under("ulimit -f 1", "export", folder)
    assert "cannot be written: No space left" in errors_under("exec >/dev/full", "--version")
