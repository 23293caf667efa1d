"""How often a sensor gives one return for two targets that are close together.

Two targets d sigmas of noise apart merge with the chance m exp(-d^2 / (2 w^2)). Only one of them
can have made the return, so each is detected less often by half of that. m is fitted by least
squares to how often close tracks are detected.

Only tracks that have been seen apart count, since two that have always been together may be one
object, and would then explain each other's misses for ever.
"""

import math

import numpy as np

from trackd.arrays import Flags, Floats, Ints
from trackd.compiled.jit import kernel
from trackd.measurement.evidence import SIGNIFICANT, Associations, PredictedDetections, beyond_doubt
from trackd.measurement.geometry import Observation, bearing_column
from trackd.numerics.indexing import places, sort_descending
from trackd.numerics.linalg import wrap
from trackd.state import Stateful, stored

_WIDTH = 3.0  # w; plateau
_FAR = 36 * _WIDTH**2  # d^2, at which the closeness is 1e-8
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
        apart = places(tracks.lineage, self._apart) >= 0
        met = apart * _closeness(scan.kind, tracks.expected, apart, self._variance)
        return tracks.lineage, 1 - self.merging / 2 * met

    def alone(self, scan: Observation, tracks: PredictedDetections, others: Flags) -> Flags:
        """Which tracks are clear of all these others."""
        return _closeness(scan.kind, tracks.expected, others, self._variance) < _APART

    def learn(
        self, scan: Observation, tracks: PredictedDetections, associations: Associations
    ) -> None:
        """`associations` are those of the first few `tracks`."""
        if len(scan.z):
            self._variance = scan.usual_variance.copy()
        pd = max(scan.detection_probability, 1e-9)
        followed = associations.predicted.covered, associations.chance, pd
        self._apart, squares, shortfall = _encounters(
            scan.kind, tracks.lineage, tracks.expected, self._apart, self._variance, *followed
        )
        memory = math.exp(-squares / _WORTH)
        self._squares = memory * self._squares + squares
        self._shortfall = memory * self._shortfall + shortfall


@kernel
def _encounters(
    kind: int,
    lineage: Ints,
    expected: Floats,
    once_apart: Ints,
    variance: Floats,
    covered: Flags,
    chance: Floats,
    pd: float,
) -> tuple[Ints, float, float]:
    """The lineages that have been apart, sum c^2 and sum c (1 - chance / Pd) for closeness c."""
    found, count = places(lineage, once_apart), 0
    apart, everyone = np.empty(len(found), np.bool_), np.empty(len(found), np.bool_)
    for n in range(len(found)):
        apart[n], everyone[n] = found[n] >= 0, True
    met, close = (
        _closeness(kind, expected, apart, variance),
        _closeness(kind, expected, everyone, variance),
    )
    squares, shortfall = 0.0, 0.0
    for n in range(len(found)):
        if n < len(covered) and covered[n] and apart[n]:
            squares, shortfall = squares + met[n] ** 2, shortfall + met[n] * (1 - chance[n] / pd)
        found[count] = lineage[n]
        count += apart[n] or close[n] < _APART
    return found[:count], squares, shortfall


@kernel
def _closeness(kind: int, expected: Floats, others: Flags, variance: Floats) -> Floats:
    """For each track, exp(-d^2 / (2 w^2)) of the nearest of these others; 0 past `_FAR`.

    Tracks are taken in order of their first column, unless that wraps, and so only with the near.
    """
    count, wrapping = len(expected), bearing_column(kind)
    order, nearest = np.empty(count, np.int64), np.empty(count)
    for n in range(count):
        order[n], nearest[n] = n, expected[n, 0]
    sort_descending(order, count, nearest)
    for n in range(count):
        nearest[n] = _FAR
    reach = math.inf if wrapping == 0 else math.sqrt(_FAR * variance[0])
    for place in range(count):
        n = order[place]
        for later in range(place + 1, count):
            other, squared = order[later], 0.0
            if expected[n, 0] - expected[other, 0] > reach:
                break
            for i in range(len(variance)):
                gap = expected[n, i] - expected[other, i]
                squared += (wrap(gap) if i == wrapping else gap) ** 2 / variance[i]
            if others[other]:
                nearest[n] = min(nearest[n], squared)
            if others[n]:
                nearest[other] = min(nearest[other], squared)
    for n in range(count):
        nearest[n] = math.exp(-nearest[n] / (2 * _WIDTH**2)) if nearest[n] < _FAR else 0.0
    return nearest
