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
from trackd.cameras.boxes import BOX_OUTLIER_SHARE, boxes_of
from trackd.compiled.jit import inner, kernel
from trackd.config import Config
from trackd.marks.mark import Mark
from trackd.measurement.gating import Pairs
from trackd.measurement.modelled import Detections, Look, ModelledScan
from trackd.measurement.update import TAIL_WIDTH
from trackd.messages import Scan
from trackd.motion.box import SIZE, SPEED
from trackd.numerics.belief import Beliefs

_LOG_SPREAD = 0.8  # c: a factor of ten in scale, and a third in the ratio of the sides


class Sizes(NamedTuple):
    size: Floats  # (detections, 2)
    variance: Floats  # (detections, 2)
    clutter: Floats  # (detections,) the density of that size among false alarms
    tail: float  # share of outliers


class Size(Mark):
    NAME, ON_LEAVES = "size", False

    @staticmethod
    def read(message: Scan, detections: Detections, look: Look, config: Config) -> object:
        if not (detections.marks and config.in_image and len(detections.rows)):
            return None
        _, size, variance, _ = boxes_of(detections)
        return Sizes(size, variance, 1 / (_LOG_SPREAD * size.max(axis=1) ** 2), BOX_OUTLIER_SHARE)

    def strongest(self, scan: ModelledScan) -> float:
        sizes = scan.detections.marks[self.NAME]
        narrowest = float((sizes.clutter * np.sqrt(sizes.variance.prod(axis=1))).min())
        return max(1 / (math.tau * narrowest), 1.0)

    def ratios(self, scan: ModelledScan, pairs: Pairs, beliefs: Beliefs) -> Floats:
        return _ratios(beliefs, pairs.first, pairs.detection, scan.detections.marks[self.NAME])

    def update(self, scan: ModelledScan, beliefs: Beliefs, source: Ints, row: Ints) -> None:
        _update(beliefs, source, row, scan.detections.marks[self.NAME])

    def start(self, scan: ModelledScan, beliefs: Beliefs, source: Ints, row: Ints) -> None:
        _start(beliefs, source, row, scan.detections.marks[self.NAME], self._motion.box_rates)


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
def _ratios(beliefs: Beliefs, first: Ints, detection: Ints, sizes: Sizes) -> Floats:
    """For each pair, the sum over modes k of P(k) p(size | k) / p(size | clutter)."""
    ratios = np.zeros(len(detection))
    for row in range(len(first) - 1):
        for pair in range(first[row], first[row + 1]):
            m = detection[pair]
            for k in range(beliefs.mode.shape[1]):
                density, _ = _likelihood(sizes, m, beliefs.mean[row, k], beliefs.cov[row, k])
                ratios[pair] += beliefs.mode[row, k] * density / sizes.clutter[m]
    return ratios


@kernel
def _update(beliefs: Beliefs, source: Ints, row: Ints, sizes: Sizes) -> None:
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
def _start(beliefs: Beliefs, source: Ints, row: Ints, sizes: Sizes, rates: Floats) -> None:
    """Give each new target its detection's size, and a speed in proportion."""
    for n in range(len(row)):
        for k in range(beliefs.mode.shape[1] if source[n] >= 0 else 0):
            size, p = sizes.size[row[n]], beliefs.cov[n, k]
            for i in range(2):
                beliefs.mean[n, k, SIZE + i] = size[i]
                p[SIZE + i, SIZE + i] = sizes.variance[row[n], i]
                p[2 + i, 2 + i] += rates[k, SPEED + i] * max(size[0], size[1]) ** 2
