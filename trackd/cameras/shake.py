"""The movement of an uncalibrated camera: the shift that the innovations of all tracks share.

The shift s has a Student prior about a share of the last shift. With residuals r between tracks n
and detections m of like size, its likelihood is

    prod_n ( miss + sum_m like_nm exp(-|r_nm - s|^2_S / 2) )

The best of a few candidates is refined by EM. The prior's share and variance are learned from the
results, so the shift of a fixed camera stays near zero. Roll and zoom are not modelled.
"""

import math

import numpy as np

from trackd.arrays import Floats
from trackd.cameras.boxes import Boxes
from trackd.compiled.jit import inner, kernel
from trackd.measurement.evidence import ConfirmedTracks
from trackd.measurement.geometry import Observation
from trackd.measurement.modelled import Shake
from trackd.motion.box import SIZE
from trackd.state import Stateful, stored

_FIRST, _LEAST = 2e-3, 1e-4  # the shift's standard deviation, in image widths
_FARTHEST = 0.1  # image widths in one scan
_SCANS = 20.0  # that are remembered
_MISS = 0.03
_UNLIKE = 12.0  # squared distance in size
_DEGREES = 3.0  # of the Student law
_CANDIDATES, _PAIRS_PER_TRACK, _STEPS = 24, 12, 3  # bound the work
_FEWEST = 2.0  # tracks, of which the first tells nothing of the camera
_TRACK, _LIKE, _RESIDUAL, _SPREAD = 0, 1, 2, 4  # the columns of a pair


class CameraShake(Stateful):
    STATE = stored(last="_last", variance="_variance", products="_products", squares="_squares")

    def __init__(self, width: float) -> None:
        self._width, self._last = width, np.zeros(2)
        self._variance = np.full(2, (_FIRST * width) ** 2)
        self._products, self._squares = np.zeros(2), self._variance

    @property
    def sigma(self) -> float:
        """Of the shift that the last one does not predict, in pixels."""
        return math.sqrt(self._variance.mean())

    def estimate(self, tracks: ConfirmedTracks, scan: Observation, boxes: Boxes) -> Shake:
        """For this scan, from which it also learns. The tracks are at its time."""
        usual = (self._products / self._squares).clip(0, 1) * self._last
        pairs = _pairs(
            tracks.mean, tracks.cov, scan, boxes.shape, boxes.variance, _FARTHEST * self._width
        )
        shift, variance, witnesses = _shared_shift(pairs, usual, self._variance)
        rate = min(max(witnesses - 1, 0) / _FEWEST, 1) / _SCANS
        news = (shift - usual) ** 2 + variance
        self._variance = np.maximum(
            self._variance + rate * (news - self._variance), (_LEAST * self._width) ** 2
        )
        self._products = self._products + rate * (shift * self._last - self._products)
        self._squares = self._squares + rate * (self._last**2 + variance - self._squares)
        self._last = shift
        return Shake(shift, variance)


@kernel
def _pairs(
    mean: Floats,
    cov: Floats,
    scan: Observation,
    size: Floats,
    variance: Floats,
    farthest: float,
) -> Floats:
    """A row for each track and detection of like size, in the order of the tracks."""
    pairs, count = np.empty((_PAIRS_PER_TRACK * len(mean) + len(scan.z), 6)), 0
    for n in range(len(mean)):
        x, p = mean[n], cov[n]
        for m in range(len(scan.z) if count + len(scan.z) <= len(pairs) else 0):
            pair, unlike, near = pairs[count], 0.0, True
            for i in range(2):
                spread = p[SIZE + i, SIZE + i] + variance[m, i]
                unlike += (size[m, i] - x[SIZE + i]) ** 2 / spread
                pair[_RESIDUAL + i] = scan.z[m, i] - x[i]
                pair[_SPREAD + i] = p[i, i] + scan.noise[m, i, i]
                near &= abs(pair[_RESIDUAL + i]) < farthest
            if near and unlike < _UNLIKE:
                pair[_TRACK], pair[_LIKE] = n, math.exp(-unlike / 4)
                count += 1
    return pairs[:count]


@inner
def _weigh(pairs: Floats, shift: Floats, weight: Floats) -> float:
    """Each pair's probability under this shift. Returns the log likelihood."""
    total, start, own = 0.0, 0, _MISS
    for k in range(len(pairs)):
        squared = 0.0
        for i in range(2):
            squared += (pairs[k, _RESIDUAL + i] - shift[i]) ** 2 / pairs[k, _SPREAD + i]
        weight[k] = pairs[k, _LIKE] * math.exp(-squared / 2) if squared < 30.0 else 0.0
        own += weight[k]
        if k + 1 == len(pairs) or pairs[k + 1, _TRACK] != pairs[k, _TRACK]:
            for j in range(start, k + 1):
                weight[j] /= own
            total, start, own = total + math.log(own), k + 1, _MISS
    return total


@inner
def _widening(shift: Floats, usual: Floats, variance: Floats) -> float:
    """By which the Student law scales the prior's variance at this shift."""
    squared = (shift[0] - usual[0]) ** 2 / variance[0] + (shift[1] - usual[1]) ** 2 / variance[1]
    return float((_DEGREES + squared) / _DEGREES)


@kernel
def _shared_shift(pairs: Floats, usual: Floats, variance: Floats) -> tuple[Floats, Floats, float]:
    """The likeliest shift, its variance, and the number of tracks that agree with it."""
    shift, tried, doubt, weight = np.empty(2), np.empty(2), np.empty(2), np.empty(len(pairs))
    best, stride, witnesses = -math.inf, len(pairs) // _CANDIDATES + 1, 0.0
    for k in range(-stride, len(pairs), stride):
        for i in range(2):
            tried[i] = usual[i] if k < 0 else pairs[k, _RESIDUAL + i]
        value = _weigh(pairs, tried, weight)
        value -= (_DEGREES + 2) / 2 * math.log(_widening(tried, usual, variance))
        if k < 0 or value > best:
            best, shift[0], shift[1] = value, tried[0], tried[1]
    for _ in range(_STEPS):
        _weigh(pairs, shift, weight)
        widening = _widening(shift, usual, variance)
        for i in range(2):
            precision, witnesses = 1 / (widening * variance[i]), 0.0
            pull = precision * usual[i]
            for k in range(len(pairs)):
                precision += weight[k] / pairs[k, _SPREAD + i]
                pull += weight[k] * pairs[k, _RESIDUAL + i] / pairs[k, _SPREAD + i]
                witnesses += weight[k]
            shift[i], doubt[i] = pull / precision, 1 / precision
    return shift, doubt, witnesses
