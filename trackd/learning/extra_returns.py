"""Further returns from one object: a Poisson intensity that travels with each track.

Halos of three sizes lie about the track, and for a radar two bands lie behind it, where its echoes
fall. A large object gives many and a small one none, so each track has its own rate of both. That
rate has a gamma prior, whose mean is the sensor's average.
"""

import math
from typing import NamedTuple

import numpy as np

from trackd.arrays import Floats, Ints
from trackd.compiled.jit import inlined, kernel
from trackd.learning.densities import densities, echoes, gap_to
from trackd.measurement.evidence import PredictedDetections
from trackd.measurement.geometry import Observation, bearing_column
from trackd.numerics.indexing import places
from trackd.state import Stateful, stored

_HALOS = np.array([3.0, 6.0, 12.0])  # radii, in sigmas of the noise; plateau
_ECHOES = np.array([3.0, 8.0])  # half widths, in sigmas of the bearing; plateau
_SIGMAS = np.append(_HALOS, _ECHOES)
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
        return _terms(scan, sigma, tracks, self._returns, weights)

    def learn(
        self, scan: Observation, tracks: PredictedDetections, shares: Floats, looks: float
    ) -> None:
        """`shares` is each detection's chance of being of each term. The nearest track made it."""
        self._returns = _counted(scan, tracks, self._returns, shares, float(looks))


@inlined
def _in_view(tracks: PredictedDetections, known: Returns, memory: float) -> tuple[Floats, Returns]:
    """Where the covered tracks should be seen, and their counts, faded."""
    total, row, count = len(tracks.lineage), places(tracks.lineage, known.lineage), 0
    near, found, scans = np.empty((total, 3)), np.zeros((total, 2)), np.zeros((total, 1))
    lineage = np.empty(total, np.int64)
    for n in range(total):
        if tracks.covered[n]:
            lineage[count] = tracks.lineage[n]
            for i in range(3):
                near[count, i] = tracks.expected[n, i]
            for i in range(2 if row[n] >= 0 else 0):
                found[count, i] = memory * known.found[row[n], i]
                scans[count, 0] = memory * known.scans[row[n], 0]
            count += 1
    return near[:count], Returns(lineage[:count], found[:count], scans[:count])


@kernel
def _terms(
    scan: Observation, sigma: Floats, tracks: PredictedDetections, known: Returns, weights: Floats
) -> tuple[Floats, Floats, Floats]:
    """A track's rate against the average is (worth + found / average) / (worth + scans)."""
    near, (_, found, scans) = _in_view(tracks, known, 1.0)
    terms, integral, count = np.zeros((len(scan.z), 5)), np.zeros(5), np.zeros(5)
    radar = bearing_column(scan.kind) == 1
    in_halos, in_bands = np.empty((len(near), 3)), np.empty(len(near))
    averages = weights[0] + weights[1] + weights[2] + 1e-9, weights[3] + weights[4] + 1e-9
    for c in range(5 if radar else 3):
        for n in range(len(near)):
            own = (_AVERAGE_WORTH + found[n, c // 3] / averages[c // 3]) / (
                _AVERAGE_WORTH + scans[n, 0]
            )
            integral[c], count[c] = integral[c] + own, count[c] + 1
            if c < 3:
                in_halos[n, c] = own
            else:
                in_bands[n] = own
    widths = np.empty((5, len(sigma)))
    for c in range(5):
        for i in range(len(sigma)):
            widths[c, i] = _SIGMAS[c] * sigma[i]
    halos = densities(scan, near, in_halos, widths[:3], True)
    bands = echoes(scan, near[: len(near) * radar], in_bands, widths[3:], widths[0, 0])
    for m in range(len(scan.z)):
        for c in range(5):
            terms[m, c] = halos[m, c] if c < 3 else bands[m, c - 3]
    return terms, integral, count


@kernel
def _counted(
    scan: Observation, tracks: PredictedDetections, known: Returns, shares: Floats, looks: float
) -> Returns:
    """A halo's share goes to the nearest track, and a band's to the nearest in bearing."""
    near, returns = _in_view(tracks, known, _MEMORY**looks)
    columns, middle = scan.z.shape[1], len(scan.z) // 2
    along = bearing_column(scan.kind) % columns
    for m in range(len(scan.z) if len(near) else 0):
        halo, band = shares[m, 0] + shares[m, 1] + shares[m, 2], shares[m, 3] + shares[m, 4]
        if not halo + band > 0.01:
            continue
        nearest, least, behind, least_angle = 0, math.inf, 0, math.inf
        for n in range(len(near)):
            squared, angle = 0.0, abs(gap_to(scan, m, along, near[n]))
            for i in range(columns):
                squared += gap_to(scan, m, i, near[n]) ** 2 / scan.noise[middle, i, i]
            if squared < least:
                nearest, least = n, squared
            if angle < least_angle:
                behind, least_angle = n, angle
        returns.found[nearest, 0] += halo
        returns.found[behind, 1] += band
    for n in range(len(near)):
        returns.scans[n, 0] += looks
    return returns
