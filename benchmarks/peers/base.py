"""What a peer's driver provides, and the scene's true model in the terms that drivers need."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np

from trackd import Config, Scan
from trackd.arrays import Floats
from trackd.config import Sensor

Settings = Mapping[str, float]


class Estimate(NamedTuple):
    id: str | int
    position: list[float]
    velocity: list[float]
    doubt: float  # misses in a row, or -log10 of a weight; shown while at most `max_doubt`


class Driver(Protocol):
    """A 2-D tracker for fixed sensors that see all round."""

    def prepare(self, scan: Scan) -> Any:
        """The scan in the peer's own types. This is not timed."""

    def step(self, prepared: Any) -> None:
        """Track one scan. This is timed."""

    def estimates(self, t: float) -> list[Estimate]:
        """The confirmed tracks at the time of the last scan."""


def site(sensor: Sensor) -> Floats:
    return np.array(sensor.position or (0.0, 0.0), float)


def covers(sensor: Sensor, x: float, y: float) -> bool:
    return sensor.max_range is None or math.dist((x, y), site(sensor)) <= sensor.max_range


def area(config: Config) -> float:
    return math.prod(high - low for low, high in config.tracker.limits)


def clutter_density(config: Config, sensor: Sensor) -> float:
    """False alarms per unit of the sensor's own coordinates."""
    if sensor.kind == "position":
        return sensor.false_alarms / area(config)
    assert sensor.max_range is not None
    return sensor.false_alarms / (math.tau * sensor.max_range)


def on_ground(sensor: Sensor, row: Floats) -> tuple[Floats, Floats]:
    """A detection's position in the region, and that position's covariance."""
    if sensor.kind == "position":
        return site(sensor) + row, np.diag(np.square(sensor.noise))
    reach, angle = row[0], row[1] + sensor.heading
    along = np.array([math.cos(angle), math.sin(angle)])
    axes = np.column_stack(
        [along * sensor.noise[0], along[::-1] * [-1, 1] * reach * sensor.noise[1]]
    )
    return site(sensor) + reach * along, axes @ axes.T


def inside(config: Config, position: Floats | list[float]) -> bool:
    edges = zip(position, config.tracker.limits, strict=True)
    return all(low <= value <= high for value, (low, high) in edges)
