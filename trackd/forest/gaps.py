"""The law of the gap between two reports of one target, against that target's usual gap.

With S its survival function, a target that was last reported a ago is reported within the next dt
with the chance 1 - S(a + dt) / S(a). The law is a histogram that starts from a broad guess. There
are three: for a target's first gap, for a moving target, and for a still one.
"""

import numpy as np

from trackd.arrays import Floats, Ints
from trackd.state import Stateful, stored

FIRST, MOVING, STILL = range(3)
_EDGES = np.arange(-8.125, 8.2, 0.25)  # in octaves, so that the usual gap is the middle of a bin
_GUESS_WORTH, _WORTH = 3.0, 2000.0  # gaps
_SCALE = np.array([[1.5], [0.3], [0.5]])  # of the guess, a logistic law in octaves, for each kind
_LONGEST = 8.0


class GapLaw(Stateful):
    STATE = stored(counts="_counts")

    def __init__(self, learns: bool) -> None:
        self._learns, self._counts = learns, np.zeros((3, len(_EDGES)))
        self._guess = _GUESS_WORTH / (1 + np.exp(_EDGES / _SCALE))

    def hazard(self, kind: Ints, ages: Floats) -> Floats:
        """For each target, the chance of a report between its two ages, in usual gaps."""
        longer = self._counts[:, ::-1].cumsum(axis=1)[:, ::-1] + self._guess
        log_survival = np.log(longer)
        place = ((np.log2(np.maximum(ages, 1e-9)) - _EDGES[0]) / (_EDGES[1] - _EDGES[0])).clip(0)
        edge = np.minimum(place.astype(np.int64), len(_EDGES) - 2)
        low, high = log_survival[kind, edge], log_survival[kind, edge + 1]
        before, now = low + (place - edge) * (high - low)
        return np.asarray(-np.expm1(now - before)).clip(1e-9, 1 - 1e-6)

    def learn(self, kind: Ints, gap: Floats, weight: Floats) -> None:
        if self._learns and len(gap):
            weight = weight * ((gap < _LONGEST) | (kind != MOVING))
            self._counts = self._counts * np.exp(-np.bincount(kind, weight, 3) / _WORTH)[:, None]
            edge = (_EDGES.searchsorted(np.log2(gap)) - 1).clip(0, len(_EDGES) - 2)
            np.add.at(self._counts, (kind, edge), weight)
