"""What a scan holds for Gaussian targets, before its detections are looked at."""

import math
from typing import Any, NamedTuple

import numpy as np

from trackd.arrays import Floats, Ints
from trackd.compiled.jit import kernel
from trackd.config import Config
from trackd.forest.arrays import Mixture
from trackd.forest.detections import gate_scan
from trackd.forest.growing import Gated
from trackd.forest.known import OwnDetection
from trackd.measurement.coverage import chance_of_crossing, exposure
from trackd.measurement.gating import Pairs
from trackd.measurement.prepared import PreparedScan, Shake
from trackd.measurement.zones import Zones
from trackd.motion.imm import build_motion
from trackd.motion.prediction import Motion, predict_in_one_form
from trackd.numerics.belief import Beliefs, general_form

_STEADY, _NONE = Shake(np.zeros(2), np.zeros(2)), np.zeros(0)
NOTHING_GATED = Gated(
    _NONE, _NONE, _NONE, Pairs(np.zeros(1, np.int64), np.zeros(0, np.int64), _NONE)
)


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
            return NOTHING_GATED.pairs
        if self.detectability is None:
            return gate_scan(self.beliefs, self.motion, least_odds, prepared, limit)
        least_odds = least_odds / (self.detectability + 1e-30)
        pairs = gate_scan(self.beliefs, self.motion, least_odds, prepared, limit)
        _scale_rows(pairs.first, self.detectability, pairs.odds)
        return pairs


class Predictor:
    """Detection and survival that depend on the place are taken at each Gaussian's mean."""

    def __init__(self, config: Config) -> None:
        self._targets, self._zones = config.targets, Zones(config)
        self._own, self._exit = OwnDetection(config), float(config.targets.exit_probability)
        self.motion, self.region = build_motion(config), np.array(config.tracker.limits, np.float64)

    def of(
        self, targets: Mixture, dt: float, prepared: PreparedScan, certain: int = 0
    ) -> Prediction:
        """The first `certain` rows are targets that cannot end."""
        mass, lineage, beliefs = targets
        if not len(mass):
            return Prediction(self.motion, beliefs, mass, mass, mass, None)
        survival, shake = math.exp(-dt / self._targets.lifetime), prepared.shake or _STEADY
        if dt > 0 and self._zones.varies_survival:
            lasting = self._zones.survival(beliefs.positions(self.motion.axes), dt)
            lasting[:certain] = survival = 1.0
            mass = mass * lasting
        pd = prepared.observation.detection_probability * prepared.depletes
        step = float(dt), survival, self._exit, int(certain), prepared.sensor, float(pd)
        beliefs, mass, seen, in_play, covered, playing = _foresee(
            beliefs[:],
            mass,
            self.motion[:],
            step,
            *shake,
            self.region,
            prepared.footprints,
            general_form(beliefs),
        )
        by_mode = (covered, playing) if covered.shape[1] > 1 else None
        detectability = self._own.factors(lineage, prepared.observation.detection_probability)
        if prepared.detectability is not None:
            by_place = prepared.detectability(beliefs.positions(self.motion.axes))
            detectability = by_place if detectability is None else detectability * by_place
        if prepared.occlusion is not None:
            shown = prepared.occlusion(beliefs.positions(beliefs.mean.shape[2]), lineage)
            detectability = shown if detectability is None else detectability * shown
        if detectability is not None:
            seen *= detectability
        return Prediction(self.motion, beliefs, mass, seen, in_play, detectability, by_mode)


class _Step(NamedTuple):
    dt: float
    survival: float
    exit_probability: float
    certain: int
    sensor: int
    detection_probability: float


@kernel
def _foresee(
    before: tuple[Any, ...],
    mass: Floats,
    model: tuple[Any, ...],
    numbers: tuple[Any, ...],
    shift: Floats,
    shake: Floats,
    region: Floats,
    footprints: Floats,
    general: bool | None,
) -> tuple[Beliefs, Floats, Floats, Floats, Floats, Floats]:
    """The first fields of a `Prediction`, and the two results of `exposure`.

    r <- r s (1 - P(exit) P(crossing the border)), and seen = Pd sum_k P(mode k, covered).
    """
    beliefs, motion, step = Beliefs(*before), Motion(*model), _Step(*numbers)  # see `arrays.plain`
    rows, modes = beliefs.mode.shape
    if step.dt > 0:
        beliefs = predict_in_one_form(beliefs, mass, motion, step.dt, general)
        for row in range(rows if shake[0] > 0.0 else 0):
            for k in range(modes):
                for i in range(2):
                    beliefs.mean[row, k, i] += shift[i]
                    beliefs.cov[row, k, i, i] += shake[i]
        surviving = chance_of_crossing(beliefs, mass, region, step.dt)
        for row in range(rows):
            staying = step.survival * (1 - step.exit_probability * surviving[row])
            surviving[row] = mass[row] * (1.0 if row < step.certain else staying)
        mass = surviving
    covered, playing = exposure(beliefs, mass, region, footprints, step.sensor)
    seen, in_play = np.zeros(rows), np.zeros(rows)
    for row in range(rows):
        for k in range(modes):
            if row < step.certain:
                playing[row, k] = beliefs.mode[row, k]
            seen[row] += covered[row, k]
            in_play[row] += playing[row, k]
        seen[row] *= step.detection_probability
    return beliefs, mass, seen, in_play, covered, playing


@kernel
def _scale_rows(first: Ints, factor: Floats, odds: Floats) -> None:
    for row in range(len(factor)):
        for pair in range(first[row], first[row + 1]):
            odds[pair] *= factor[row]


@kernel
def set_missed_modes(given_miss: Floats, source: Ints, row: Ints, mode: Floats) -> None:
    """Each new leaf that has a source and no detection gets its source's modes given a miss."""
    for n in range(len(row)):
        for k in range(mode.shape[1] if source[n] >= 0 and row[n] < 0 else 0):
            mode[n, k] = given_miss[source[n], k]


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
