"""Norfair on points. It has no clock and no sensor model: each scan is one of its frames."""

from typing import Any

import numpy as np
from norfair import Detection, Tracker
from norfair.filter import FilterPyKalmanFilterFactory

from benchmarks.peers.base import Estimate, Settings, inside, on_ground
from trackd import Config, Scan


class _TrueModel(FilterPyKalmanFilterFactory):
    """Norfair's Kalman filter with the scene's noises. Its velocities are per scan."""

    def __init__(self, config: Config, interval: float, variance: float) -> None:
        super().__init__(R=variance)
        axis = config.targets.process_noise * interval**3 * np.array([[1 / 3, 1 / 2], [1 / 2, 1]])
        self._noise = np.kron(axis, np.eye(2))
        self._prior = np.diag(np.repeat([variance, (config.targets.speed * interval) ** 2], 2))

    def create_filter(self, initial_detection: Any) -> Any:
        made = super().create_filter(initial_detection)
        made.Q, made.P = self._noise, self._prior.copy()
        return made


class Norfair:
    def __init__(self, config: Config, settings: Settings) -> None:
        self._config = config
        self._interval = config.tracker.period / len(config.sensors)
        sensor = next(iter(config.sensors.values()))
        typical = np.array([(sensor.max_range or 0) * 2 / 3, 0])  # a radar's mean range
        variance = float(np.trace(on_ground(sensor, typical)[1])) / 2
        self._tracker = Tracker(
            "euclidean",
            distance_threshold=settings["gate"] * variance**0.5,
            hit_counter_max=int(settings["delay"] + settings["reserve"]),
            initialization_delay=int(settings["delay"]),
            filter_factory=_TrueModel(config, self._interval, variance),
            past_detections_length=1,  # with none, detections get no age
        )
        self._active: list[Any] = []

    def prepare(self, scan: Scan) -> list[Detection]:
        points = (on_ground(self._config.sensors[scan.sensor], row)[0] for row in scan.z)
        return [Detection(point[None]) for point in points if inside(self._config, point)]

    def step(self, prepared: list[Detection]) -> None:
        self._active = self._tracker.update(prepared)

    def estimates(self, t: float) -> list[Estimate]:
        return [
            Estimate(
                track.id,
                track.estimate[0].tolist(),
                (track.estimate_velocity[0] / self._interval).tolist(),
                track.age - track.last_detection.age,
            )
            for track in self._active
        ]
