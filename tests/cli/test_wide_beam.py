"""`wfi` takes its height from a range sensor with a wide beam, and with spikes."""

import pytest

FLIGHT = {
    "format": 1,
    "duration_s": 15,
    "trajectory": {"type": "line", "height_m": 3, "velocity_mps": [0, 1, 0], "attitude_deg": [-18, 0, 0]},
    "sensors": {
        "eye": {"type": "pinhole_flow", "tilt_deg": 0, "grid": [16, 12], "fov_deg": [70, 55], "rate_hz": 20},
        "sonar": {"type": "range", "rate_hz": 20, "beam_deg": 40, "noise": {"sigma_m": 0.003}},
    },
    "estimators": {"wfi": {"type": "wfi", "attitude": "truth", "height": "sonar"}},
    "evaluation": {"settle_s": 1},
}


@pytest.mark.parametrize("spike_fraction", [0, 0.1])
def test_the_nearest_ground_in_the_beam_gives_the_height(lobula, spike_fraction):
    results = lobula.run(FLIGHT, sets={"sensors.sonar.noise.spike_fraction": spike_fraction})
    assert results.metric("wfi", "valid_fraction") == 1
    # Taking the reading to lie along the axis would make the speed 5 % too low.
    assert results.metric("wfi", "velocity_rmse_mps") < 0.006
