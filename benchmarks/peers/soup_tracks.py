"""Stone Soup's GNN and JPDA, with M-of-N initiation. A miss counts only inside the coverage."""

import math
from typing import Any

import numpy as np
from stonesoup.dataassociator.neighbour import GNNWith2DAssignment
from stonesoup.dataassociator.probability import JPDAwithEHM2
from stonesoup.deleter.time import UpdateTimeStepsDeleter
from stonesoup.functions import gm_reduce_single
from stonesoup.hypothesiser.probability import PDAHypothesiser
from stonesoup.initiator.simple import MultiMeasurementInitiator
from stonesoup.types.array import StateVectors
from stonesoup.types.state import GaussianState

from benchmarks.peers.base import Estimate, Settings, clutter_density
from benchmarks.peers.soup_models import Gated, Prepared, SoupDriver, estimate, in_view
from trackd import Config


class _GatedGnn(Gated, GNNWith2DAssignment):
    pass


class _GatedJpda(Gated, JPDAwithEHM2):
    pass


class Gnn(SoupDriver):
    """Global nearest neighbour."""

    def __init__(self, config: Config, settings: Settings) -> None:
        super().__init__(config)
        self._patience = settings["misses"]
        self._misses: dict[Any, int] = {}  # in a row, by confirmed track
        self._associator = self._make_associator(settings["gate"])
        gate = settings["candidate_gate"]
        self._initiator = MultiMeasurementInitiator(
            prior_state=GaussianState([0] * 4, np.diag([0, 1, 0, 1]) * config.targets.speed**2),
            deleter=UpdateTimeStepsDeleter(int(settings["candidate_misses"])),
            data_associator=_GatedGnn(hypothesiser=self.by_distance(gate), **self.gating(gate)),
            updater=self.updater,
            min_points=int(settings["hits"]),
        )

    def step(self, prepared: Prepared) -> None:
        detections, time = set(prepared.detections), prepared.time
        visible = {track for track in self._misses if in_view(prepared.sensor, track)}
        unused = set(detections)
        for track, found in self._associator.associate(visible, detections, time).items():
            state, detected, used = self._posterior(found)
            track.append(state)
            unused -= used
            self._misses[track] = 0 if detected else self._misses[track] + 1
            if self._misses[track] >= self._patience:
                del self._misses[track]
        self._misses.update(dict.fromkeys(self._initiator.initiate(unused, time), 0))

    def estimates(self, t: float) -> list[Estimate]:
        return [estimate(track.id, track.state, t, n) for track, n in self._misses.items()]

    def _make_associator(self, gate: float) -> Any:
        return _GatedGnn(hypothesiser=self.by_distance(gate), **self.gating(gate))

    def _posterior(self, found: Any) -> tuple[Any, bool, set[Any]]:
        """A track's new state, whether it was detected, and what may no longer start a track."""
        if not found:
            return found.prediction, False, set()
        return self.updater.update(found), True, {found.measurement}


class Jpda(Gnn):
    """Exact JPDA. As in Stone Soup's mixture tracker, a hit is a detection likelier than a miss."""

    def _make_associator(self, gate: float) -> Any:
        hypothesiser = PDAHypothesiser(
            self.predictor,
            self.updater,
            clutter_spatial_density=clutter_density(self.config, self.sensor),
            prob_detect=self.sensor.detection_probability,
            prob_gate=-math.expm1(-(gate**2) / 2),
        )
        return _GatedJpda(hypothesiser=hypothesiser, **self.gating(gate))

    def _posterior(self, found: Any) -> tuple[Any, bool, set[Any]]:
        states = [self.updater.update(one) if one else one.prediction for one in found]
        mean, covariance = gm_reduce_single(
            StateVectors([state.state_vector for state in states]),
            np.dstack([state.covar for state in states]),
            np.array([float(one.weight) for one in found]),
        )
        miss = next(one.weight for one in found if not one)
        used = {one.measurement for one in found if one and one.weight > miss}
        return GaussianState(mean, covariance, states[0].timestamp), bool(used), used
