"""Where a sensor's false alarms are, from the detections that no track explains.

    clutter(z) = w_0 uniform(z) + sum_c w_c map_c(z) + sum_c w'_c halo_c(z)

Each map is a kernel density of recent false alarms, at one of three widths. They are remembered as
points of the world, so the map stays put when the sensor moves. Each halo lies about the confirmed
tracks, and stands for further returns from one object; for a radar, two more lie behind each track,
where its echoes fall. Online EM finds the weights. The mixture is used only while it has predicted
the false alarms clearly better than the uniform part alone, and a crowded scan scales it up.
"""

import math
from typing import NamedTuple

import numpy as np

from trackd.arrays import Floats, Ints
from trackd.learning.densities import densities, echoes
from trackd.learning.evidence import PredictedDetections, beyond_doubt
from trackd.measurement.geometry import Observation, bearing_column
from trackd.measurement.places import as_seen, in_the_world
from trackd.state import Stateful, stored

_RATE_MEMORY, _GAIN_MEMORY = 1 - 1 / 30, 1 - 1 / 120
_MEMORY = 1 - 1 / 10  # from one scan to the next
_MAP_MEMORY = np.array([150.0, 30.0, 10.0])  # scans, from the narrowest map to the widest
_UNRIPE = 2  # newest scans that no map holds: they may show a new target
_MOST_POINTS = 1500
_HALOS = np.array([4.0, 8.0, 16.0])  # radii, in sigmas of the noise
_CONVINCED = 4.0  # gain in log likelihood
_SAMPLE = 8.0  # an unused map learns from about so many false alarms a scan, by skipping scans
_RAREST = 32  # it skips to one scan in so many at most, or twice that while plainly uniform
_STEADINESS = 5.0  # false alarms that the usual rate is worth against one scan's count
_FIRST_WORTH = 2.0  # scans
_WIDEST = 0.2  # of the spread of all points
_FIRST = np.array([0.85, 0.05, 0.05, 0.05, 0.02, 0.02, 0.02, 0.02, 0.02])
_ECHOES = np.array([3.0, 8.0])  # half widths, in sigmas of the bearing


class Points(NamedTuple):
    position: Floats  # (points, 3)
    weight: Floats
    scan: Ints  # the number of its scan


class Clutter(Stateful):
    STATE = stored(
        points="points",
        scans="scans",
        count="_count",
        exposure="_exposure",
        found="_found",
        offered="_offered",
        gain="gain",
    )

    def __init__(self, configured: float, maps: bool, halos: bool) -> None:
        self._configured, self._parts = configured, np.array([True, *[maps] * 3, *[halos] * 5])
        self.points, self.scans = Points(np.zeros((0, 3)), np.zeros(0), np.zeros(0, np.int64)), 0
        self._count = self._exposure = self.gain = 0.0
        self._found, self._offered = np.zeros(len(_FIRST)), np.zeros(len(_FIRST))

    @property
    def rate(self) -> float:
        """False alarms a scan."""
        if not self._exposure:
            return self._configured
        mean = (self._count + 0.5) / self._exposure
        doubt = 3 * math.sqrt(max(mean, self._configured, 1 / self._exposure) / self._exposure)
        return beyond_doubt(mean, self._configured, doubt)

    @property
    def in_use(self) -> bool:
        return self.gain > _CONVINCED

    @property
    def weights(self) -> Floats:
        first = _FIRST * np.append(self.rate, np.ones(len(_FIRST) - 1))
        return np.asarray(
            self._parts * (self._found + _FIRST_WORTH * first) / (self._offered + _FIRST_WORTH)
        )

    @property
    def extra_returns(self) -> float:
        """Detections a scan that a target makes beyond its first."""
        return float(self.weights[4:].sum()) * self.in_use

    def intensity(self, scan: Observation, uniform: float, tracks: PredictedDetections) -> Floats:
        """At each detection. `uniform` is the density of a false alarm that may be anywhere."""
        (terms, offered), weights = self._terms(scan, uniform, tracks), self.weights
        surplus = len(scan.z) - scan.detection_probability * int(tracks.covered.sum())
        burst = max((_STEADINESS + surplus) / (_STEADINESS + float(offered @ weights)), 1.0)
        return np.asarray(burst * (terms @ weights) + 0.02 * self.rate * uniform)

    @property
    def wants_tracks(self) -> bool:
        """Whether the weights learn from the next scan, for which they need every track."""
        every = 1 if self.in_use else min(math.ceil(self.rate / _SAMPLE + 1e-9), _RAREST)
        if every > 1 and self.gain <= -_CONVINCED:  # plainly uniform so far
            every *= 2
        return (self.scans + 1) % every == 0 and bool(self._parts[1:].any())

    def learn(
        self, scan: Observation, uniform: float, tracks: PredictedDetections, false: Floats
    ) -> None:
        """`false` is each detection's chance of being a false alarm."""
        total, weighing = float(false.sum()), self.wants_tracks
        self._count = _RATE_MEMORY * self._count + total
        self._exposure = _RATE_MEMORY * self._exposure + 1
        if weighing:
            terms, offered = self._terms(scan, uniform, tracks)
            terms *= (weights := self.weights)
            mixture = terms.sum(axis=1) + 1e-300
            self._found = _MEMORY * self._found + (false / mixture) @ terms
            self._offered = _MEMORY * self._offered + offered
            gain = false @ np.log(mixture / (uniform * max(float(weights @ offered), 1e-300)))
            self.gain = max(_GAIN_MEMORY * self.gain + float(gain), -_CONVINCED)
        if self._parts[1] and len(rows := np.flatnonzero(false > 0.3)):
            old, most = self.points, _MOST_POINTS + 10 * len(rows)
            self.points = Points(
                np.concatenate([old.position, in_the_world(scan, rows)])[-most:],
                np.concatenate([old.weight, false[rows]])[-most:],
                np.concatenate([old.scan, np.full(len(rows), self.scans)])[-most:],
            )
        self.scans += 1

    def _terms(
        self, scan: Observation, uniform: float, tracks: PredictedDetections
    ) -> tuple[Floats, Floats]:
        """Each part at each detection, and the integral of each part."""
        count, columns = scan.z.shape
        terms, offered = np.zeros((count, len(_FIRST))), np.zeros(len(_FIRST))
        terms[:, 0], offered[0] = uniform, 1.0
        sigma = np.sqrt(scan.noise[0].diagonal()) if count else np.ones(columns)
        if ripe := int(np.searchsorted(self.points.scan, self.scans - _UNRIPE)):
            position, weight, number = self.points
            seen, age = as_seen(scan, position[:ripe]), self.scans - _UNRIPE - 1 - number[:ripe]
            scans = np.expm1(-(age[0] + 1) / _MAP_MEMORY) / np.expm1(-1 / _MAP_MEMORY)
            weights = weight[:ripe, None] * np.exp(-age[:, None] / _MAP_MEMORY) / scans
            narrow = 4 * sigma
            wide = np.maximum(_WIDEST * np.ptp(seen[:, :columns], axis=0), 2 * narrow)
            widths = np.array([narrow, np.sqrt(narrow * wide), wide])
            terms[:, 1:4] = densities(scan, seen, weights, widths, False)
            offered[1:4] = weights.sum(0)
        if self._parts[4] and (near := tracks.expected[tracks.covered]).size:
            terms[:, 4:7] = densities(
                scan, near, np.ones((len(near), 3)), _HALOS[:, None] * sigma, True
            )
            offered[4:7] = len(near)
            if bearing_column(scan.kind) == 1:
                terms[:, 7:] = echoes(scan, near, _ECHOES[:, None] * sigma, 4 * sigma[0])
                offered[7:] = len(near)
        return terms, offered
