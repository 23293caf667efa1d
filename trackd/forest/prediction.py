"""What a scan holds for Gaussian targets, before its detections are looked at."""

import math
from typing import NamedTuple

import numpy as np

from trackd.arrays import Floats, among
from trackd.config import Config
from trackd.forest.arrays import Mixture
from trackd.forest.detections import gate_scan
from trackd.forest.growing import Gated
from trackd.forest.known import OwnDetection
from trackd.jit import kernel
from trackd.measurement.coverage import chance_of_crossing, exposure
from trackd.measurement.gating import Pairs
from trackd.measurement.prepared import PreparedScan
from trackd.measurement.zones import Zones
from trackd.motion.imm import build_motion
from trackd.motion.prediction import Motion, predict
from trackd.numerics.belief import Beliefs


class Prediction(NamedTuple):
    motion: Motion
    beliefs: Beliefs  # at the scan's time
    mass: Floats  # existence or weight, after survival
    seen: Floats  # the chance of being detected
    in_play: Floats  # the chance of not having left for good
    detectability: Floats | None
    by_mode: tuple[Floats, Floats] | None = None  # see `exposure`; None with one mode

    def missed(self) -> Beliefs:
        """The beliefs given a miss, which favours the modes that were less likely to be seen."""
        if self.by_mode is None:
            return self.beliefs
        return self.beliefs._replace(mode=_modes_given_miss(*self.by_mode, self.seen))

    def thinned(self, looks: float) -> "Prediction":
        """For targets without a history, in a slice of time that holds so many looks on average."""
        return self._replace(seen=self.seen * min(looks, 1.0))

    def gated(self, least_odds: Floats, prepared: PreparedScan, limit: int) -> Gated:
        return Gated(self.mass, self.seen, self.in_play, self.pairs(least_odds, prepared, limit))

    def pairs(self, least_odds: Floats, prepared: PreparedScan, limit: int) -> Pairs:
        if not len(self.mass):
            return Pairs(np.zeros(1, np.int64), np.zeros(0, np.int64), np.zeros(0))
        if self.detectability is None:
            return gate_scan(self.beliefs, self.motion, least_odds, prepared, limit)
        least_odds = least_odds / (self.detectability + 1e-30)
        pairs = gate_scan(self.beliefs, self.motion, least_odds, prepared, limit)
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
            return Prediction(self.motion, beliefs, mass, mass, mass, None)
        if dt > 0:
            survival: Floats | float = math.exp(-dt / self._targets.lifetime)
            if self._zones.varies_survival:
                survival = self._zones.survival(beliefs.positions(self.motion.axes), dt)
            beliefs = predict(beliefs, mass, self.motion, dt)
            if prepared.shake is not None:
                beliefs.mean[..., :2] += prepared.shake.shift
                beliefs.cov[..., (0, 1), (0, 1)] += prepared.shake.variance
            crossing = chance_of_crossing(beliefs, mass, self.region, dt)
            staying = survival * (1 - self._targets.exit_probability * crossing)
            staying[:certain] = 1.0
            mass = mass * staying
        covered, playing = exposure(
            beliefs, mass, self.region, prepared.footprints, prepared.sensor
        )
        playing[:certain] = beliefs.mode[:certain]
        if covered.shape[1] == 1:
            seen, in_play, by_mode = covered[:, 0], playing[:, 0], None
        else:
            seen, in_play, by_mode = covered.sum(axis=1), playing.sum(axis=1), (covered, playing)
        seen *= prepared.observation.detection_probability * prepared.depletes
        detectability = self._own.factors(lineage, prepared.observation.detection_probability)
        if prepared.unresolved is not None:
            close, factors = prepared.unresolved
            rows = np.where(among(lineage, close), close.searchsorted(lineage), -1)
            merged = np.append(factors, 1.0)[rows]
            detectability = merged if detectability is None else detectability * merged
        if prepared.detectability is not None:
            by_place = prepared.detectability(beliefs.positions(self.motion.axes))
            detectability = by_place if detectability is None else detectability * by_place
        if prepared.occlusion is not None:
            shown = prepared.occlusion(beliefs.positions(beliefs.mean.shape[2]), lineage)
            detectability = shown if detectability is None else detectability * shown
        if detectability is not None:
            seen *= detectability
        return Prediction(self.motion, beliefs, mass, seen, in_play, detectability, by_mode)


@kernel
def _modes_given_miss(covered: Floats, in_play: Floats, seen: Floats) -> Floats:
    """P(mode | miss) is in proportion to P(mode, in play) - Pd P(mode, covered)."""
    rows, modes = covered.shape
    mode = np.empty((rows, modes))
    for row in range(rows):
        all_covered, total = 1e-300, 0.0
        for k in range(modes):
            all_covered += covered[row, k]
        for k in range(modes):
            mode[row, k] = max(in_play[row, k] - seen[row] * covered[row, k] / all_covered, 1e-300)
            total += mode[row, k]
        for k in range(modes):
            mode[row, k] /= total
    return mode
