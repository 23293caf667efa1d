"""For each leaf, the probability of each class, from labels that are sometimes wrong.

With K classes, the last being all that have not been named yet, a label is right with the chance
1 - e and is each other one with e / (K - 1). A false alarm or a new target has any with 1 / K.
The share e is learned from the labels of tracks whose class is sure.
"""

import math

import numpy as np

from trackd.arrays import Floats, Ints
from trackd.config import Config
from trackd.marks.mark import Mark, names_in
from trackd.measurement.gating import Pairs
from trackd.measurement.leaf_values import Growth, Merger, inherited
from trackd.measurement.modelled import Detections, Look, ModelledScan
from trackd.messages import Names, Scan
from trackd.motion.prediction import Motion
from trackd.numerics.belief import Beliefs
from trackd.state import stored

FIRST_WRONG, _FIRST_WORTH, _WORTH = 0.1, 20.0, 1000.0  # e, and labels that it and the memory count
_LEAST_WRONG, _MOST_WRONG, _SURE = 0.02, 0.4, 0.9
FORGETTING = 1e-4  # for each label, so that a run of mistakes costs less than a new track
MOST_CLASSES = 100  # further ones count as no label


class Label(Mark):
    NAME, ON_LEAVES = "class", True
    STATE = stored(names="_names", chance="_chance", labelled="_labelled", mistaken="_mistaken")

    def __init__(self, config: Config, motion: Motion) -> None:
        super().__init__(config, motion)
        self._learns, self._labelled, self._mistaken = config.learning.enabled, 0.0, 0.0
        self._checked = np.zeros((0, 2))  # for each leaf, from `follow`: labelled, and mistaken
        self._names: list[str | int] = []
        self._chance: Floats | None = None  # (leaves, K); None until a scan has had labels

    @staticmethod
    def read(message: Scan, detections: Detections, look: Look, config: Config) -> object:
        return names_in(message.classes, detections)

    @property
    def wrong(self) -> float:
        """e"""
        share = (self._mistaken + _FIRST_WORTH * FIRST_WRONG) / (self._labelled + _FIRST_WORTH)
        return min(max(share, _LEAST_WRONG), _MOST_WRONG)

    def _learn(self, probability: Floats) -> None:
        """After `follow`, from each leaf's probability."""
        if self._learns:
            labelled, mistaken = (probability @ self._checked).tolist()
            memory = math.exp(-labelled / _WORTH)
            self._labelled = memory * self._labelled + labelled
            self._mistaken = memory * self._mistaken + mistaken

    def describes(self) -> bool:
        return self._chance is not None

    def describe(self, leaf: Ints) -> Names:
        """The likeliest of each, if it has had a label."""
        assert self._chance is not None
        chance = self._chance[leaf]
        best = np.where(chance.max(axis=1) > 1.5 * chance[:, -1], chance.argmax(axis=1), -1)
        return [self._names[k] if k >= 0 else None for k in best.tolist()]

    def strongest(self, scan: ModelledScan) -> float:
        return len(self._names) + 1.0

    def ratios(self, scan: ModelledScan, pairs: Pairs, beliefs: Beliefs) -> Floats | None:
        if self._chance is None:
            return None
        label = self._labels(scan.detections.marks[self.NAME])[pairs.detection]
        right, count = self._chance[pairs.rows(), label], self._chance.shape[1]
        return np.where(
            label < 0,
            1.0,
            count * (right * (1 - self.wrong) + (1 - right) * self.wrong / (count - 1)),
        )

    def follow(self, scan: ModelledScan, growth: Growth) -> None:
        ancestor, row, classes = growth.ancestor, growth.row, scan.detections.marks.get(self.NAME)
        if self._chance is None:
            if not any(x is not None for x in classes or ()):
                return
            self._chance = np.ones((growth.parents, 1))
        label = self._labels(classes or [])
        count = self._chance.shape[1]
        self._chance = inherited(self._chance, np.full(count, 1 / count), ancestor, row, False)
        if classes:
            leaf = np.flatnonzero(np.append(label, -1)[row] >= 0)
            chance = (1 - FORGETTING) * self._chance[leaf] + FORGETTING / count
            sure, self._checked = chance.max(axis=1) > _SURE, np.zeros((len(row), 2))
            self._checked[leaf] = np.column_stack(
                [sure, sure & (chance.argmax(axis=1) != label[row[leaf]])]
            )
            chance[np.arange(len(leaf)), label[row[leaf]]] *= (
                (1 - self.wrong) / self.wrong * (count - 1)
            )
            self._chance[leaf] = chance / chance.sum(axis=1, keepdims=True)
            self._learn(growth.probability)

    def merge(self, merger: Merger) -> None:
        if self._chance is not None:
            self._chance = merger.averaged(self._chance)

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
