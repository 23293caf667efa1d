"""Where a sensor's false alarms have been: kernel densities at three widths.

The narrowest is as sharp as the sensor's noise, and remembers longest: it holds the false sources
that persist. Detections are remembered as points of the world, so the map stays put when the
sensor moves.
"""

import math
from typing import NamedTuple

import numpy as np

from trackd.arrays import Floats, Ints
from trackd.learning.densities import densities
from trackd.measurement.geometry import Observation
from trackd.measurement.places import as_seen, in_the_world
from trackd.state import Stateful, stored

_MEMORY = np.array([100.0, 20.0, 7.0])  # scans, from the narrowest width to the widest; plateau
_NARROW = math.sqrt(7)  # half width in sigmas: a biweight kernel so wide has the noise's variance
_WIDEST = 0.2  # of the spread of all points; plateau
_UNRIPE = 1  # newest scans that are left out, as they may show a new target; plateau
_LEAST = 0.3  # weight of a point that is remembered; plateau
_MOST_POINTS = 1500  # bounds the work
_SOURCE_WIDTH = 2.0  # sigmas over which one source's detections show in the map; plateau
_STEADIEST = 0.8  # share of scans; a source that is steadier counts as this; plateau


class Points(NamedTuple):
    position: Floats  # (points, 3)
    weight: Floats
    scan: Ints  # the number of its scan


class ClutterMap(Stateful):
    STATE = stored(points="points", scans="scans")

    def __init__(self) -> None:
        self.points = Points(np.zeros((0, 3)), np.zeros(0), np.zeros(0, np.int64))
        self.scans = 0.0  # a part of a turn counts as a part of one

    def add(self, scan: Observation, weight: Floats, looks: float = 1.0) -> None:
        if len(rows := np.flatnonzero(weight > _LEAST)):
            old, most = self.points, _MOST_POINTS + 10 * len(rows)
            self.points = Points(
                np.concatenate([old.position, in_the_world(scan, rows)])[-most:],
                np.concatenate([old.weight, weight[rows]])[-most:],
                np.concatenate([old.scan, np.full(len(rows), int(self.scans))])[-most:],
            )
        self.scans += looks

    def terms(self, scan: Observation, sigma: Floats) -> tuple[Floats, Floats]:
        """Each width's intensity per scan at each detection, and its integral."""
        (position, weight, number), now = self.points, int(self.scans)
        if not (ripe := int(np.searchsorted(number, now - _UNRIPE))):
            return np.zeros((len(scan.z), 3)), np.zeros(3)
        seen, age = as_seen(scan, position[:ripe]), now - _UNRIPE - 1 - number[:ripe]
        scans = np.expm1(-(age[0] + 1) / _MEMORY) / np.expm1(-1 / _MEMORY)
        weights = weight[:ripe, None] * np.exp(-age[:, None] / _MEMORY) / scans
        narrow = _NARROW * sigma
        wide = np.maximum(_WIDEST * np.ptp(seen[:, : len(sigma)], axis=0), 2 * narrow)
        widths = np.array([narrow, np.sqrt(narrow * wide), wide])
        return densities(scan, seen, weights, widths, False), weights.sum(axis=0)


def as_sources(intensity: Floats, sigma: Floats) -> Floats:
    """The narrowest map's intensity, as it competes with a track for a detection.

    A source that shows in a share p of the scans gives one detection at most, as a target does. So
    it competes with the odds p / (1 - p), where Poisson clutter would with p alone.
    """
    share = intensity * float(np.prod(_SOURCE_WIDTH * math.sqrt(2 * math.pi) * sigma))
    return np.asarray(intensity / (1 - np.minimum(share, _STEADIEST)))
