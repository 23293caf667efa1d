"""For each leaf and sensor, the chance that the target is not hidden from that sensor.

Misses lower it, so a long run of them counts ever less against the target's existence.
"""

import numpy as np

from trackd.arrays import Floats, Ints, sums
from trackd.forest.arrays import Forest
from trackd.forest.prediction import Prediction
from trackd.measurement.sensors import HIGHEST_DETECTION, PreparedScan
from trackd.state import Stateful, stored

_ESTABLISHED = 0.99  # only a tree that has been this likely can hide
_VISIBLE = np.zeros(1)


class Visibility(Stateful):
    STATE = stored(hidden="_hidden")

    def __init__(self) -> None:
        self._hidden: dict[str, Floats] = {}  # by sensor; a sensor without an entry sees all

    def dim(self, leaves: Prediction, prepared: PreparedScan, forest: Forest) -> Prediction:
        """Step the chain, and weigh detection by it. What it keeps is the chance given a miss."""
        if prepared.occlusion is None or not len(leaves.mass):
            self._hidden.pop(prepared.name, None)
            return leaves
        hiding, showing = prepared.occlusion
        first = forest.problem.first_leaf
        own = (hiding * (forest.peak > _ESTABLISHED)).repeat(first[1:] - first[:-1])
        hidden = own + ((1 - showing) - own) * self._hidden.get(prepared.name, 0.0)
        factor = (1 - hidden) * (1 + hiding / showing)  # the scan's Pd is an average over both
        factor = np.minimum(factor, HIGHEST_DETECTION / (leaves.seen + 1e-300))  # a target's own Pd
        seen = leaves.seen * factor
        self._hidden[prepared.name] = np.minimum(hidden / (1 - seen), 1.0)
        detectability = factor if leaves.detectability is None else factor * leaves.detectability
        return leaves._replace(seen=seen, detectability=detectability)

    def follow(self, ancestor: Ints, row: Ints, sensor: str) -> None:
        """After growing. A new leaf, or one that this sensor has just detected, is visible."""
        for name, hidden in self._hidden.items():
            source = np.where(row >= 0, -1, ancestor) if name == sensor else ancestor
            self._hidden[name] = np.concatenate((hidden, _VISIBLE))[source]

    def merge(self, forest: Forest, into: Ints, leaves: int) -> None:
        mass = forest.probability * forest.existence + 1e-300
        total = sums(into, mass, leaves) if self._hidden else mass
        self._hidden = {k: sums(into, mass * x, leaves) / total for k, x in self._hidden.items()}
