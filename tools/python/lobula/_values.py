"""Sensors, samples and estimates. The compiled core fills these by position."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Quantity: TypeAlias = Literal["height", "velocity", "angular_rate", "position", "distance", "attitude"]
Status: TypeAlias = Literal["ok", "initialising", "no_measurement", "unobservable", "degraded", "diverged"]


@dataclass(frozen=True, eq=False)
class Sensor:
    """A sensor as it is drawn and specified; never its actual errors."""

    name: str
    type: str
    kind: Literal["flow", "imu", "range", "camera"]
    rate_hz: float
    latency_s: float
    position_m: Array
    body_from_sensor: Array
    noise: Mapping[str, float]
    bearing: Array = field(default_factory=lambda: np.empty((0, 3)), repr=False)
    """The same as `bearing_body`. In a `Run`, this name means `bearing_camera`."""
    bearing_rate_from_flow: Array = field(default_factory=lambda: np.empty((0, 3, 2)), repr=False)
    """[N, 3, 2]: turns each ray's flow into the rate at which its bearing changes, in body axes."""
    shape: tuple[int, int] | None = None
    """Rows and columns, behind a lens."""
    focal_px: tuple[float, float] | None = None
    centre_px: tuple[float, float] | None = None

    @property
    def bearing_body(self) -> Array:
        """[N, 3]: a flow sensor's unit rays, in body axes."""
        return self.bearing

    @property
    def bearing_camera(self) -> Array:
        """[N, 3]: the same rays in camera axes: image right, image down, and along the axis."""
        return self.bearing @ self.body_from_sensor


@dataclass(frozen=True, eq=False)
class Context:
    """What an estimator knows before the flight."""

    sensors: Mapping[str, Sensor]
    """Those that it may use."""
    gravity_mps2: float
    truth_available: bool
    start_position_m: Array
    """Zero, like the heading, unless a controller is flying: then the planned start."""
    start_heading_rad: float


@dataclass(slots=True, eq=False)
class FlowSample:
    sensor: str
    time_s: float
    flow: Array
    """[N, 2]: px/s right and down behind a lens; rad/s for a point sensor and on a sphere."""
    quality: Array = field(default=None)  # type: ignore[arg-type]
    """[N], from 0 to 1. At 0 there is no measurement. If left out, all ones."""
    interval_s: float = 0.0
    """The flow is the mean over this time before the stamp; 0 for an instant."""

    def __post_init__(self) -> None:
        if self.quality is None:
            self.quality = np.ones(np.size(self.flow) // 2)


@dataclass(slots=True, eq=False)
class ImuSample:
    """In the IMU's own axes."""

    sensor: str
    time_s: float
    accel_mps2: Array
    gyro_radps: Array
    interval_s: float = 0.0


@dataclass(slots=True, eq=False)
class RangeSample:
    sensor: str
    time_s: float
    range_m: float
    """NaN for no reading."""


@dataclass(slots=True, eq=False)
class CameraSample:
    sensor: str
    time_s: float
    image: NDArray[np.uint8] | None = None
    vectors: Array | None = None
    """[H/16, W/16, 3]: each block's motion right and down, and its sum of absolute differences."""


@dataclass(slots=True, eq=False)
class TruthAid:
    """Truth that an estimator has asked for. It comes ahead of the flow with the same stamp."""

    time_s: float
    height_m: float | None = None
    quaternion_wxyz: Array | None = None


Sample: TypeAlias = FlowSample | ImuSample | RangeSample | CameraSample | TruthAid


@dataclass(slots=True, eq=False)
class Estimate:
    """What the samples do not support is None."""

    time_s: float
    _: KW_ONLY
    status: Status = "ok"
    reason: str = ""
    """Why the status is not ok, for the user."""
    height_m: float | None = None
    height_variance: float | None = None
    velocity_body_mps: Array | None = None
    velocity_covariance: Array | None = None
    angular_rate_radps: Array | None = None
    angular_rate_covariance: Array | None = None
    position_m: Array | None = None
    position_covariance: Array | None = None
    distance_m: float | None = None
    distance_variance: float | None = None
    quaternion_wxyz: Array | None = None
    attitude_covariance: Array | None = None
    channels: Mapping[str, float | Array] = field(default_factory=dict)

    @property
    def valid(self) -> bool:
        return self.status == "ok"
