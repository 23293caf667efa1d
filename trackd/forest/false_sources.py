"""For each leaf, the chance that what it follows is no target but a false source that persists.

A detector may fire on the same thing in scan after scan, and persistence alone would then confirm
it. Its scores tell the two apart. They persist too, so they are averaged, not multiplied. Once
they have spoken for a target, later weak ones do not undo that: it is then partly hidden, or far.
In an image a long run of misses does undo it, since a lost box is easily caught by a false one.
"""

import math

import numpy as np

from trackd.arrays import Floats, Ints
from trackd.compiled.jit import kernel
from trackd.forest.leaf_values import LeafValues, averaged, inherited
from trackd.measurement.prepared import PreparedScan
from trackd.state import stored

_DOUBT = 0.07  # the chance, for each miss in an image, that what is found next is another thing
_AVERAGED = 4  # newest scores; results are the same at 10
_COUNT, _MEAN, _FALSE = range(3)
_UNSCORED = np.array([0.0, 0.0, 1.0])


class FalseSources(LeafValues):
    STATE = stored(values="_values")

    def __init__(self) -> None:
        self._values: Floats | None = None  # (leaves, 3); None until a scan has had scores

    @property
    def real(self) -> Floats | None:
        """For each leaf, the chance of being a target; `None` if all are."""
        return None if self._values is None else 1 - self._values[:, _FALSE]

    def follow(self, ancestor: Ints, row: Ints, prepared: PreparedScan) -> None:
        if self._values is None:
            if prepared.real_odds is None:
                return
            self._values = np.zeros((ancestor.max(initial=-1) + 1, 3))
        self._values = inherited(self._values, _UNSCORED, ancestor, row, prepared.real_odds is None)
        if prepared.sizes is not None:
            self._values[:, _FALSE] += _DOUBT * (row < 0) * (1 - self._values[:, _FALSE])
        if prepared.real_odds is not None:
            _add_scores(self._values, row, prepared.real_odds)

    def merge(self, mass: Floats, into: Ints, leaves: int) -> None:
        if self._values is not None:
            self._values = averaged(self._values, mass, into, leaves)


@kernel
def _add_scores(values: Floats, row: Ints, log_odds: Floats) -> None:
    for n in range(len(row)):
        if row[n] >= 0:
            count = values[n, _COUNT] = min(values[n, _COUNT] + 1, _AVERAGED)
            values[n, _MEAN] += (log_odds[row[n]] - values[n, _MEAN]) / count
            false = 1 / (1 + math.exp(values[n, _MEAN]))
            if false < 0.5:
                values[n, _FALSE] *= false
            elif values[n, _FALSE] > 0.5:
                values[n, _FALSE] = false
