"""For each leaf, the probability of each class, from labels that are sometimes wrong.

With K classes, the last being all that have not been named yet, a label is right with the chance
1 - e and is each other one with e / (K - 1). A false alarm or a new target has any with 1 / K.
"""

import numpy as np

from trackd.arrays import Floats, Ints
from trackd.forest.leaf_values import LeafValues, averaged, inherited
from trackd.measurement.gating import Pairs
from trackd.measurement.sensors import PreparedScan
from trackd.messages import Names
from trackd.state import stored

WRONG = 0.1  # e
FORGETTING = 0.01  # for each label, since a detector's mistakes come in runs
MOST_CLASSES = 100  # further ones count as no label


class Classes(LeafValues):
    STATE = stored(names="_names", chance="_chance")

    def __init__(self) -> None:
        self._names: list[str | int] = []
        self._chance: Floats | None = None  # (leaves, K); None until a scan has had labels

    def of(self, leaf: Ints) -> Names | None:
        """The likeliest of each, if it has had a label; `None` if no sensor gives any."""
        if self._chance is None:
            return None
        chance = self._chance[leaf]
        best = np.where(chance.max(axis=1) > 1.5 * chance[:, -1], chance.argmax(axis=1), -1)
        return [self._names[k] if k >= 0 else None for k in best.tolist()]

    def strongest(self, prepared: PreparedScan) -> float:
        return len(self._names) + 1.0 if prepared.classes else 1.0

    def factors(self, prepared: PreparedScan, pairs: Pairs) -> Floats | None:
        if not prepared.classes or self._chance is None:
            return None
        label = self._labels(prepared.classes)[pairs.detection]
        right, count = self._chance[pairs.rows(), label], self._chance.shape[1]
        return np.where(
            label < 0, 1.0, count * (right * (1 - WRONG) + (1 - right) * WRONG / (count - 1))
        )

    def follow(self, ancestor: Ints, row: Ints, prepared: PreparedScan) -> None:
        if self._chance is None:
            if not any(x is not None for x in prepared.classes or ()):
                return
            self._chance = np.ones((ancestor.max(initial=-1) + 1, 1))
        label = self._labels(prepared.classes or [])
        count = self._chance.shape[1]
        self._chance = inherited(self._chance, np.full(count, 1 / count), ancestor, row, False)
        if prepared.classes:
            leaf = np.flatnonzero(np.append(label, -1)[row] >= 0)
            chance = (1 - FORGETTING) * self._chance[leaf] + FORGETTING / count
            chance[np.arange(len(leaf)), label[row[leaf]]] *= (1 - WRONG) / WRONG * (count - 1)
            self._chance[leaf] = chance / chance.sum(axis=1, keepdims=True)

    def merge(self, mass: Floats, into: Ints, leaves: int) -> None:
        if self._chance is not None:
            self._chance = averaged(self._chance, mass, into, leaves)

    def _labels(self, classes: Names) -> Ints:
        """Each one's column, or -1. A new class starts as likely as one that is yet to be named."""
        assert self._chance is not None
        columns = {str(name): k for k, name in enumerate(self._names)}
        for name in dict.fromkeys(classes):
            if name is not None and str(name) not in columns and len(columns) < MOST_CLASSES:
                columns[str(name)], self._names = len(columns), [*self._names, name]
                chance = np.column_stack([self._chance, self._chance[:, -1]])
                self._chance = chance / chance.sum(axis=1, keepdims=True)
        return np.array([-1 if x is None else columns.get(str(x), -1) for x in classes], np.int64)
