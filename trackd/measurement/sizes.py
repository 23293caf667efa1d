"""The width and height of a box in an image, as a further measurement of its detection.

p(z, size) = p(z) p(size | z), so it is applied after the centre. Its errors have a heavy tail, as a
detector now and then boxes only a part of its target. Among false alarms and new targets, the
logarithms of the width and the height are spread evenly, so their density is 1 / (c s^2), with s
the box's longer side.
"""

import math
from typing import NamedTuple

import numpy as np

from trackd.arrays import Floats, Ints
from trackd.compiled.jit import inner, kernel
from trackd.measurement.gating import Pairs
from trackd.measurement.update import TAIL_WIDTH
from trackd.motion.box import SIZE, SPEED
from trackd.motion.prediction import Motion
from trackd.numerics.belief import Beliefs

_SPREAD = 0.8  # c: a factor of ten in scale, and a third in the ratio of the sides
_OUTLIERS = 0.05


class Sizes(NamedTuple):
    size: Floats  # (detections, 2)
    variance: Floats  # (detections, 2)
    clutter: Floats  # (detections,) the density of that size among false alarms
    tail: float  # share of outliers

    @classmethod
    def of(cls, size: Floats, variance: Floats) -> "Sizes":
        return cls(size, variance, 1 / (_SPREAD * size.max(axis=1) ** 2), _OUTLIERS)

    def strongest(self) -> float:
        """A bound on the factors of `weigh_sizes`, by which gates must widen."""
        return float((1 / (self.clutter * np.sqrt(self.variance.prod(axis=1)))).max()) / math.tau


@inner
def _likelihood(sizes: Sizes, m: int, x: Floats, p: Floats) -> tuple[float, float]:
    """The density of detection m's size, and the chance that it is an outlier."""
    squared, volume = 0.0, 1.0
    for i in range(2):
        spread = p[SIZE + i, SIZE + i] + sizes.variance[m, i]
        squared += (sizes.size[m, i] - x[SIZE + i]) ** 2 / spread
        volume *= spread
    wide = sizes.tail / TAIL_WIDTH * math.exp(-squared / (2 * TAIL_WIDTH)) + 1e-300
    both = wide + (1 - sizes.tail) * math.exp(-squared / 2)
    return both / (2 * math.pi * math.sqrt(volume)), wide / both


@kernel
def weigh_sizes(beliefs: Beliefs, pairs: Pairs, sizes: Sizes, least_odds: Floats) -> Pairs:
    """The pairs that reach their least odds once p(size | belief) / p(size | clutter) is in."""
    first = np.zeros(len(pairs.first), np.int64)
    detection, odds, kept = np.empty(len(pairs.odds), np.int64), np.empty(len(pairs.odds)), 0
    for row in range(len(first) - 1):
        for pair in range(pairs.first[row], pairs.first[row + 1]):
            m, density = pairs.detection[pair], 0.0
            for k in range(beliefs.mode.shape[1]):
                x, p = beliefs.mean[row, k], beliefs.cov[row, k]
                density += beliefs.mode[row, k] * _likelihood(sizes, m, x, p)[0]
            detection[kept], odds[kept] = m, pairs.odds[pair] * density / sizes.clutter[m]
            kept += odds[kept] >= least_odds[row]
        first[row + 1] = kept
    return Pairs(first, detection[:kept], odds[:kept])


@kernel
def update_sizes(beliefs: Beliefs, source: Ints, row: Ints, sizes: Sizes) -> None:
    """The Kalman update, in place, of each belief that has a source and a row.

    The noise is scaled by the chance of an outlier, which approximates the mixture's update.
    """
    _, modes, size = beliefs.mean.shape
    gain = np.empty(size)
    for n in range(len(row)):
        for k in range(modes if source[n] >= 0 and row[n] >= 0 else 0):
            x, p, m = beliefs.mean[n, k], beliefs.cov[n, k], row[n]
            scale = 1 + (TAIL_WIDTH - 1) * _likelihood(sizes, m, x, p)[1]
            for side in range(2):
                spread = p[SIZE + side, SIZE + side] + scale * sizes.variance[m, side]
                residual = sizes.size[m, side] - x[SIZE + side]
                for i in range(size):
                    gain[i] = p[i, SIZE + side]
                for i in range(size):
                    x[i] += gain[i] * residual / spread
                    for j in range(size):
                        p[i, j] -= gain[i] * gain[j] / spread


@kernel
def start_sizes(beliefs: Beliefs, source: Ints, row: Ints, sizes: Sizes, motion: Motion) -> None:
    """Give each new target its detection's size, and a speed in proportion."""
    for n in range(len(row)):
        for k in range(beliefs.mode.shape[1] if source[n] >= 0 else 0):
            size, p = sizes.size[row[n]], beliefs.cov[n, k]
            for i in range(2):
                beliefs.mean[n, k, SIZE + i] = size[i]
                p[SIZE + i, SIZE + i] = sizes.variance[row[n], i]
                p[2 + i, 2 + i] += motion.box_rates[k, SPEED + i] * max(size[0], size[1]) ** 2
