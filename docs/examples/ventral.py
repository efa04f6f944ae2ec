#!/usr/bin/env python3
"""The `lobula` program with one more estimator: ./ventral.py run ventral.yaml"""

import math
from collections.abc import Sequence

import lobula
import numpy as np


@lobula.register("ventral")
class Ventral(lobula.Estimator):
    """Velocity from one flow chip, a gyro and a range sensor that all sit at the origin."""

    gain: float = lobula.key(0.3, "The weight of each new sample.", min=0, max=1)
    quantities = ("height", "velocity")

    def start(self, context: lobula.Context) -> None:
        if sorted(sensor.kind for sensor in context.sensors.values()) != ["flow", "imu", "range"]:
            raise lobula.InputError("needs one flow sensor, one IMU and one range sensor")
        self.sensors = context.sensors
        self.rate_radps = np.zeros(3)
        self.velocity_mps = np.zeros(3)
        self.range_m = self.ranged_s = math.nan
        self.climb_mps = 0.0

    def step(self, samples: Sequence[lobula.Sample]) -> lobula.Estimate | None:
        flow = None
        for sample in samples:
            if isinstance(sample, lobula.ImuSample):
                self.rate_radps = self.sensors[sample.sensor].body_from_sensor @ sample.gyro_radps
            elif isinstance(sample, lobula.RangeSample) and sample.range_m > 0:
                if self.range_m > 0:
                    self.climb_mps = (sample.range_m - self.range_m) / (sample.time_s - self.ranged_s)
                self.range_m, self.ranged_s = sample.range_m, sample.time_s
            elif isinstance(sample, lobula.FlowSample):
                flow = sample
        if flow is None:
            return None
        if not (flow.quality[0] > 0 and self.range_m > 0):
            return lobula.Estimate(flow.time_s, status="no_measurement", reason="no flow or no range")

        # A bearing q turns at -w x q - v / range, for a velocity v across it.
        chip = self.sensors[flow.sensor]
        bearing = chip.bearing_body[0]
        turning = chip.bearing_rate_from_flow[0] @ flow.flow[0] + np.cross(self.rate_radps, bearing)
        measured_mps = -self.range_m * turning - self.climb_mps * bearing
        self.velocity_mps += self.gain * (measured_mps - self.velocity_mps)
        return lobula.Estimate(flow.time_s, height_m=self.range_m, velocity_body_mps=self.velocity_mps)


if __name__ == "__main__":
    lobula.main()
