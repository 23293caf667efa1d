"""Values that ride on the leaves beside their beliefs, through growing and merging."""

from abc import ABC, abstractmethod

import numpy as np

from trackd.arrays import Floats, Ints
from trackd.compiled.jit import kernel
from trackd.measurement.gating import Pairs
from trackd.measurement.prepared import PreparedScan
from trackd.state import Stateful


class LeafValues(Stateful, ABC):
    def strongest(self, prepared: PreparedScan) -> float:
        """A bound on `factors`, by which gates must widen."""
        return 1.0

    def factors(self, prepared: PreparedScan, pairs: Pairs) -> Floats | None:
        """What multiplies the odds of each pair of a leaf and a detection; `None` if nothing."""
        return None

    @abstractmethod
    def follow(self, ancestor: Ints, row: Ints, prepared: PreparedScan) -> None:
        """After a scan: each new leaf's old one and its detection, or -1 for none."""

    @abstractmethod
    def merge(self, mass: Floats, into: Ints, leaves: int) -> None:
        """After closing: each old leaf's mass, and the one of the `leaves` into which it went."""


@kernel
def inherited(values: Floats, usual: Floats, ancestor: Ints, row: Ints, resets: bool) -> Floats:
    """A new tree has the `usual` values. With `resets`, a leaf with a detection has zeros."""
    out = np.empty((len(ancestor), len(usual)))
    for n in range(len(ancestor)):
        old, reset = ancestor[n], resets and row[n] >= 0
        for k in range(len(usual)):
            out[n, k] = 0.0 if reset else values[old, k] if old >= 0 else usual[k]
    return out


@kernel
def averaged(values: Floats, mass: Floats, into: Ints, leaves: int) -> Floats:
    out, total = np.zeros((leaves, values.shape[1])), np.zeros(leaves)
    for n in range(len(mass)):
        to = into[n]
        total[to] += mass[n]
        share = mass[n] / total[to]
        for k in range(values.shape[1]):
            out[to, k] += (values[n, k] - out[to, k]) * share
    return out


def heaviest(mass: Floats, into: Ints, leaves: int) -> Ints:
    """For each merged leaf, the old leaf of most mass: for values that cannot be averaged."""
    order, leader = np.argsort(mass, kind="stable"), np.zeros(leaves, np.int64)
    leader[into[order]] = order
    return leader
