"""Further returns from one object: a Poisson intensity that travels with each track.

Halos of three sizes lie about the track, and for a radar two bands lie behind it, where its echoes
fall. A large object gives many and a small one none, so each track has its own rate of both. That
rate has a gamma prior, whose mean is the sensor's average.
"""

import math
from typing import NamedTuple

import numpy as np

from trackd.arrays import Floats, Ints, among, sums
from trackd.learning.densities import densities, echoes
from trackd.learning.evidence import PredictedDetections
from trackd.measurement.geometry import Observation, bearing_column
from trackd.state import Stateful, stored

_HALOS = np.array([3.0, 6.0, 12.0])  # radii, in sigmas of the noise; plateau
_ECHOES = np.array([3.0, 8.0])  # half widths, in sigmas of the bearing; plateau
_AVERAGE_WORTH = 1.5  # scans of the track's own; plateau
_MEMORY = 0.9  # from one scan to the next; plateau


class Returns(NamedTuple):
    lineage: Ints
    found: Floats  # (tracks, 2) fading counts of its further returns, and of its echoes
    scans: Floats  # (tracks, 1) in how many scans


class ExtraReturns(Stateful):
    STATE = stored(returns="_returns")

    def __init__(self) -> None:
        self._returns = Returns(np.zeros(0, np.int64), np.zeros((0, 2)), np.zeros((0, 1)))

    def terms(
        self, scan: Observation, sigma: Floats, tracks: PredictedDetections, weights: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Each halo and band at each detection, its integral, and its number of tracks.

        All are before these weights, the rates of the average track, apply.
        """
        terms, (integral, count) = np.zeros((len(scan.z), 5)), np.zeros((2, 5))
        if len(near := tracks.expected[tracks.covered]):
            found, scans = self._of(tracks.lineage[tracks.covered])
            average = np.add.reduceat(weights, [0, 3]) + 1e-9
            own = (_AVERAGE_WORTH + found / average) / (_AVERAGE_WORTH + scans)
            halos = _HALOS[:, None] * sigma
            terms[:, :3] = densities(scan, near, own[:, :1].repeat(3, axis=1), halos, True)
            integral[:3], count[:3] = own[:, 0].sum(), len(near)
            if bearing_column(scan.kind) == 1:
                bands = _ECHOES[:, None] * sigma
                terms[:, 3:] = echoes(scan, near, own[:, 1].copy(), bands, halos[0, 0])
                integral[3:], count[3:] = own[:, 1].sum(), len(near)
        return terms, integral, count

    def learn(
        self, scan: Observation, tracks: PredictedDetections, shares: Floats, looks: float
    ) -> None:
        """`shares` is each detection's chance of being of each term. The nearest track made it."""
        lineage, near = tracks.lineage[tracks.covered], tracks.expected[tracks.covered]
        found, scans = (_MEMORY**looks * x for x in self._of(lineage))
        if len(near) and len(rows := np.flatnonzero(shares.sum(axis=1) > 0.01)):
            gap, b = scan.z[rows, None] - near[:, : scan.z.shape[1]], bearing_column(scan.kind)
            if b >= 0:
                gap[..., b] = (gap[..., b] + math.pi) % math.tau - math.pi
            gap, share = gap**2 / scan.usual_variance, np.add.reduceat(shares[rows], [0, 3], 1)
            found[:, 0] += sums(gap.sum(axis=2).argmin(axis=1), share[:, 0], len(near))
            found[:, 1] += sums(gap[..., b].argmin(axis=1), share[:, 1], len(near))
        self._returns = Returns(lineage, found, scans + looks)

    def _of(self, lineage: Ints) -> tuple[Floats, Floats]:
        found, scans = np.zeros((len(lineage), 2)), np.zeros((len(lineage), 1))
        known = among(lineage, self._returns.lineage)
        rows = self._returns.lineage.searchsorted(lineage[known])
        found[known], scans[known] = self._returns.found[rows], self._returns.scans[rows]
        return found, scans
