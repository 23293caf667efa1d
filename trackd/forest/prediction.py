"""What a scan holds for Gaussian targets, before its detections are looked at."""

import math
from typing import NamedTuple

import numpy as np

from trackd.arrays import Floats
from trackd.config import Config
from trackd.forest.arrays import Mixture
from trackd.forest.growing import Gated
from trackd.forest.known import OwnDetection
from trackd.measurement.coverage import chance_of_crossing, exposure
from trackd.measurement.gating import Pairs, gate
from trackd.measurement.sensors import PreparedScan
from trackd.measurement.zones import Zones
from trackd.motion.imm import build_motion
from trackd.motion.prediction import predict
from trackd.numerics.belief import Beliefs


class Prediction(NamedTuple):
    beliefs: Beliefs  # at the scan's time
    mass: Floats  # existence or weight, after survival
    seen: Floats  # the chance of being detected
    in_play: Floats  # the chance of not having left for good
    detectability: Floats | None

    def gated(self, least_odds: Floats, prepared: PreparedScan, limit: int) -> Gated:
        return Gated(self.mass, self.seen, self.in_play, self.pairs(least_odds, prepared, limit))

    def pairs(self, least_odds: Floats, prepared: PreparedScan, limit: int) -> Pairs:
        if not len(self.mass):
            return Pairs(np.zeros(1, np.int64), np.zeros(0, np.int64), np.zeros(0))
        if self.detectability is None:
            return gate(self.beliefs, least_odds, prepared.observation, limit)
        pairs = gate(
            self.beliefs, least_odds / (self.detectability + 1e-30), prepared.observation, limit
        )
        return pairs._replace(odds=pairs.odds * self.detectability[pairs.rows()])


class Predictor:
    """Detection and survival that depend on the place are taken at each Gaussian's mean."""

    def __init__(self, config: Config) -> None:
        self._targets, self._zones = config.targets, Zones(config)
        self._own = OwnDetection(config)
        self.motion, self.region = build_motion(config), np.array(config.tracker.limits, np.float64)

    def of(
        self, targets: Mixture, dt: float, prepared: PreparedScan, certain: int = 0
    ) -> Prediction:
        """The first `certain` rows are targets that cannot end."""
        mass, lineage, beliefs = targets
        if not len(mass):
            return Prediction(beliefs, mass, mass, mass, None)
        if dt > 0:
            survival: Floats | float = math.exp(-dt / self._targets.lifetime)
            if self._zones.varies_survival:
                survival = self._zones.survival(beliefs.positions(self.motion.axes), dt)
            beliefs = predict(beliefs, mass, self.motion, dt)
            crossing = chance_of_crossing(beliefs, mass, self.region, dt)
            staying = survival * (1 - self._targets.exit_probability * crossing)
            staying[:certain] = 1.0
            mass = mass * staying
        seen, in_play = exposure(beliefs, mass, self.region, prepared.footprints, prepared.sensor)
        in_play[:certain] = 1.0
        seen *= prepared.observation.detection_probability * prepared.depletes
        detectability = self._own.factors(lineage, prepared.observation.detection_probability)
        if prepared.detectability is not None:
            by_place = prepared.detectability(beliefs.positions(self.motion.axes))
            detectability = by_place if detectability is None else detectability * by_place
        if detectability is not None:
            seen *= detectability
        return Prediction(beliefs, mass, seen, in_play, detectability)
