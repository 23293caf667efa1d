"""How often a sensor gives one return for two targets that are close together.

Two targets d sigmas of noise apart merge with the chance m exp(-d^2 / (2 w^2)). Only one of them
can have made the return, so each is detected less often by half of that. m is fitted by least
squares to how often close tracks are detected.

Only tracks that have been seen apart count, since two that have always been together may be one
object, and would then explain each other's misses for ever.
"""

import math

import numpy as np

from trackd.arrays import Flags, Floats, Ints, among
from trackd.jit import kernel
from trackd.learning.evidence import SIGNIFICANT, Associations, PredictedDetections, beyond_doubt
from trackd.measurement.geometry import Observation, bearing_column
from trackd.numerics.linalg import wrap
from trackd.state import Stateful, stored

_WIDTH = 3.0  # w; plateau
_APART = 0.1  # closeness, which is about two widths; plateau
_WORTH = 500.0  # close encounters that are remembered; m is then known to 0.05


class Resolution(Stateful):
    STATE = stored(
        apart="_apart",
        squares="_squares",
        shortfall="_shortfall",
        variance="_variance",
    )

    def __init__(self, variance: Floats) -> None:
        self._variance = variance  # of each column, as of the last scan with a detection
        self._apart = np.zeros(0, np.int64)  # lineages, in order
        self._squares = self._shortfall = 0.0

    @property
    def merging(self) -> float:
        """m, which is 0 until the evidence is three sigmas from that."""
        if min(self._shortfall, self._squares) <= 0:
            return 0.0
        doubt = SIGNIFICANT / math.sqrt(self._squares)
        return min(beyond_doubt(2 * self._shortfall / self._squares, 0.0, doubt), 1.0)

    def factors(self, scan: Observation, tracks: PredictedDetections) -> tuple[Ints, Floats]:
        """The tracks' lineages, and what multiplies the detection probability of each."""
        return tracks.lineage, 1 - self.merging / 2 * self._met(scan, tracks)

    def alone(self, scan: Observation, tracks: PredictedDetections, others: Flags) -> Flags:
        """Which tracks are clear of all these others."""
        return _closeness(scan, tracks.expected, others, self._variance, _WIDTH) < _APART

    def learn(
        self, scan: Observation, tracks: PredictedDetections, associations: Associations
    ) -> None:
        """`associations` are those of the first few `tracks`."""
        if len(scan.z):
            self._variance = scan.usual_variance.copy()
        followed = associations.predicted
        close = self._met(scan, tracks)[: len(followed.lineage)] * followed.covered
        squares = float(close @ close)
        memory = math.exp(-squares / _WORTH)
        missed = 1 - associations.chance / max(scan.detection_probability, 1e-9)
        self._squares = memory * self._squares + squares
        self._shortfall = memory * self._shortfall + float(close @ missed)
        alone = self.alone(scan, tracks, np.ones(len(tracks.lineage), np.bool_))
        self._apart = tracks.lineage[alone | among(tracks.lineage, self._apart)]

    def _met(self, scan: Observation, tracks: PredictedDetections) -> Floats:
        apart = among(tracks.lineage, self._apart)
        return apart * _closeness(scan, tracks.expected, apart, self._variance, _WIDTH)


@kernel
def _closeness(
    scan: Observation, expected: Floats, others: Flags, variance: Floats, width: float
) -> Floats:
    """For each track, exp(-d^2 / (2 w^2)) of the nearest of these others."""
    close = np.zeros(len(expected))
    for n in range(len(expected)):
        nearest = math.inf
        for other in range(len(expected)):
            if other == n or not others[other]:
                continue
            squared = 0.0
            for i in range(len(variance)):
                gap = expected[n, i] - expected[other, i]
                squared += (wrap(gap) if i == bearing_column(scan.kind) else gap) ** 2 / variance[i]
            nearest = min(nearest, squared)
        close[n] = math.exp(-nearest / (2 * width * width))
    return close
