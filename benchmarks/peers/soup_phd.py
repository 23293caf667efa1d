"""Stone Soup's GM-PHD filter, with the scene's uniform birth, which no Gaussian can stand for."""

import math
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
from stonesoup.hypothesiser.gaussianmixture import GaussianMixtureHypothesiser
from stonesoup.mixturereducer.gaussianmixture import GaussianMixtureReducer
from stonesoup.types.state import TaggedWeightedGaussianState
from stonesoup.updater.pointprocess import PHDUpdater

from benchmarks.peers.base import Estimate, Settings, area, clutter_density, inside, on_ground
from benchmarks.peers.soup_models import Gated, Prepared, SoupDriver, estimate, in_view
from trackd import Config


class _GatedMixture(Gated, GaussianMixtureHypothesiser):
    pass


class GmPhd(SoupDriver):
    """A component's tag becomes a track once its weight has passed `confirm`."""

    def __init__(self, config: Config, settings: Settings) -> None:
        super().__init__(config)
        gating = self.gating(settings["gate"])
        self._interval = config.tracker.period / len(config.sensors)
        self._clutter = clutter_density(config, self.sensor)
        self._hypothesiser = _GatedMixture(
            hypothesiser=self.by_distance(settings["gate"]), order_by_detection=True, **gating
        )
        self._phd = PHDUpdater(
            self.updater,
            clutter_spatial_density=self._clutter,
            prob_detection=self.sensor.detection_probability,
            prob_survival=math.exp(-self._interval / config.targets.lifetime),
        )
        self._reducer = GaussianMixtureReducer(
            prune_threshold=settings["prune"],
            merge_threshold=settings["merge"],
            kdtree_max_distance=gating["max_distance"],
        )
        self._confirm = settings["confirm"]
        self._undetected = config.targets.initial_count
        self._components: list[Any] = []
        self._confirmed: set[str] = set()

    def step(self, prepared: Prepared) -> None:
        seen, unseen = [], []
        for component in self._components:
            (seen if in_view(prepared.sensor, component) else unseen).append(component)
        groups = self._hypothesiser.hypothesise(seen, prepared.detections, prepared.time)
        updated = list(self._phd.update(groups).components)
        born = list(self._births(prepared, groups, updated))
        self._components = list(self._reducer.reduce(updated + born)) + unseen
        self._undetected *= 1 - self.sensor.detection_probability
        self._undetected += self.config.targets.birth_rate * self._interval
        self._confirmed = {
            c.tag for c in self._components if c.tag in self._confirmed or c.weight > self._confirm
        }

    def estimates(self, t: float) -> list[Estimate]:
        lightest_first = sorted(self._components, key=lambda component: component.weight)
        tracks = {c.tag: c for c in lightest_first if c.tag in self._confirmed}
        return [estimate(tag, c, t, -math.log10(c.weight)) for tag, c in tracks.items()]

    def _births(self, prepared: Prepared, groups: list[Any], updated: list[Any]) -> Iterator[Any]:
        """Add the birth term to each detection's normaliser, and yield its new component."""
        density = self.sensor.detection_probability * self._undetected / area(self.config)
        remaining = iter(updated)
        for row, group in zip(prepared.scan.z, groups[:-1], strict=True):
            rivals = list(islice(remaining, len(group)))
            position, spread = on_ground(prepared.sensor, row)
            if not inside(self.config, position):
                continue
            unexplained = max(1 - sum(float(rival.weight) for rival in rivals), 1e-12)
            birth = unexplained * density * (row[0] if self.polar else 1.0)
            weight = birth / (birth + self._clutter)
            for rival in rivals:
                rival.weight *= 1 - weight
            covariance = np.eye(4) * self.config.targets.speed**2
            covariance[::2, ::2] = spread
            mean = [position[0], 0, position[1], 0]
            yield TaggedWeightedGaussianState(mean, covariance, prepared.time, weight=weight)
