"""A scene's true model and its scans, as Stone Soup objects. States are (x, vx, y, vy)."""

import math
from collections.abc import Iterable
from datetime import datetime, timedelta
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from stonesoup.dataassociator.tree import DetectionKDTreeMixIn
from stonesoup.hypothesiser.distance import DistanceHypothesiser
from stonesoup.measures import Mahalanobis
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.models.measurement.nonlinear import CartesianToBearingRange
from stonesoup.models.transition.linear import LinearGaussianTransitionModel
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.types.angle import Bearing
from stonesoup.types.array import CovarianceMatrix, StateVector
from stonesoup.types.detection import Detection
from stonesoup.updater.kalman import ExtendedKalmanUpdater, KalmanUpdater

from benchmarks.peers.base import Estimate, covers, site
from trackd import Config, Scan
from trackd.config import Sensor

_START = datetime(2020, 1, 1)
_CACHED = 100  # Stone Soup remembers 128 predictions, and predicts each track more than once


class Prepared(NamedTuple):
    scan: Scan
    sensor: Sensor
    time: datetime
    detections: list[Detection]  # in the order of the scan's rows


class Gated(DetectionKDTreeMixIn):
    """KD-tree gating, on few enough tracks at a time that no prediction is computed twice."""

    def generate_hypotheses(self, tracks: Iterable[Any], *args: Any, **kwargs: Any) -> Any:
        remaining, found = iter(tracks), {}
        while some := list(islice(remaining, _CACHED)):
            found.update(super().generate_hypotheses(some, *args, **kwargs))
        return found


def _constant_velocity(q: float) -> LinearGaussianTransitionModel:
    """The planar model, with each interval's matrices kept: Stone Soup's own rebuilds them."""
    transitions: dict[timedelta, Any] = {}
    noises: dict[timedelta, Any] = {}

    class Planar(LinearGaussianTransitionModel):
        ndim_state = 4

        def matrix(self, time_interval: timedelta, **_: Any) -> Any:
            if time_interval not in transitions:
                dt = time_interval.total_seconds()
                transitions[time_interval] = np.kron(np.eye(2), [[1, dt], [0, 1]])
            return transitions[time_interval]

        def covar(self, time_interval: timedelta, **_: Any) -> Any:
            if time_interval not in noises:
                dt = time_interval.total_seconds()
                axis = [[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]]
                noises[time_interval] = CovarianceMatrix(q * np.kron(np.eye(2), axis))
            return noises[time_interval]

    return Planar()


def _measurement_model(sensor: Sensor) -> Any:
    if sensor.kind == "position":
        return LinearGaussian(ndim_state=4, mapping=(0, 2), noise_covar=np.diag(sensor.noise) ** 2)
    return CartesianToBearingRange(
        ndim_state=4,
        mapping=(0, 2),
        noise_covar=np.diag(sensor.noise[::-1]) ** 2,
        translation_offset=StateVector(site(sensor)),
    )


class SoupDriver:
    """What the three Stone Soup drivers share. A scene's sensors must be alike but for pose."""

    def __init__(self, config: Config) -> None:
        self.config = config
        self.sensor = next(iter(config.sensors.values()))
        self.polar = self.sensor.kind != "position"
        self.predictor = KalmanPredictor(_constant_velocity(config.targets.process_noise))
        self.updater = ExtendedKalmanUpdater() if self.polar else KalmanUpdater()
        self._models = {name: _measurement_model(s) for name, s in config.sensors.items()}

    def prepare(self, scan: Scan) -> Prepared:
        sensor, time = self.config.sensors[scan.sensor], _START + timedelta(seconds=scan.t)
        detections = [
            Detection(
                [Bearing(row[1] + sensor.heading), row[0]] if self.polar else row + site(sensor),
                timestamp=time,
                measurement_model=self._models[scan.sensor],
            )
            for row in scan.z
        ]
        return Prepared(scan, sensor, time, detections)

    def by_distance(self, gate: float) -> DistanceHypothesiser:
        return DistanceHypothesiser(self.predictor, self.updater, Mahalanobis(), gate)

    def gating(self, gate: float) -> dict[str, Any]:
        """Arguments of `Gated` whose search ball holds the gate.

        The ball's radius is a multiple of the largest variance, which is at least the noise's.
        It is capped at what a track with a prior's velocity may need after three missed frames.
        """
        sigma, drift = self.sensor.noise[0], self.config.targets.speed * self.config.tracker.period
        return {
            "predictor": self.predictor,
            "updater": self.updater,
            "max_distance_covariance_multiplier": gate / sigma,
            "max_distance": gate * math.hypot(2 * sigma, 3 * drift),
        }


def in_view(sensor: Sensor, state: Any) -> bool:
    return covers(sensor, state.state_vector[0, 0], state.state_vector[2, 0])


def estimate(name: str, state: Any, t: float, doubt: float) -> Estimate:
    """A state moved on to `t`: one outside the last sensor's coverage is a scan or two behind."""
    values = np.array(state.state_vector, float).ravel()
    behind = t - (state.timestamp - _START).total_seconds()
    position = values[::2] + behind * values[1::2]
    return Estimate(name, position.tolist(), values[1::2].tolist(), doubt)
