"""For each leaf that one sweeping sensor alone has seen, the chance that it is a fixed echo.

A mast or a corner of a building gives plots as a parked target does, but flickers. So a leaf that
has never moved is either a target, detected in each turn with the chance p, or an echo, with p^4.
The odds follow its plots and misses. Once it moves, or another sensor sees it, it is a target.
"""

import math

import numpy as np

from trackd.arrays import Floats
from trackd.measurement.leaf_values import Growth, Merger, inherited
from trackd.measurement.modelled import ModelledScan
from trackd.numerics.belief import moments
from trackd.state import Stateful, stored

FLICKER = 4  # the power of p
FIRST_ODDS = 0.02  # of an echo, so that it takes several misses
_LONGEST_RUN = 2  # of misses that counts; a longer one may be a target out of sight
_MOVED = 4.0  # root mean square errors of its first plot
_LOG_ODDS, _SENSOR, _LAST, _SPREAD, _X, _Y = range(6)
_NEW = np.array([-math.inf, -1.0, 0.0, 0.0, 0.0, 0.0])


class FixedEchoes(Stateful):
    STATE = stored(values="_values")

    def __init__(self) -> None:
        self._values: Floats | None = None  # (leaves, 6); None until a sweep has come

    @property
    def real(self) -> Floats | float:
        """For each leaf, the chance of being a target."""
        return 1.0 if self._values is None else (1 - np.tanh(self._values[:, _LOG_ODDS] / 2)) / 2

    def follow(self, scan: ModelledScan, growth: Growth) -> None:
        ancestor, row, sweeps = growth.ancestor, growth.row, scan.look.exposure.reports == "sweep"
        if self._values is None:
            if not sweeps:
                return
            self._values = np.tile(_NEW, (growth.parents, 1))
        self._values = inherited(self._values, _NEW, ancestor, row, False)
        self._values[
            (row >= 0) & (self._values[:, _SENSOR] != scan.look.sensor), _LOG_ODDS
        ] = -math.inf
        made, schedule = scan.detections, scan.look.exposure
        if made.times is None or not sweeps:
            return
        leaf = np.flatnonzero(
            (row >= 0) & ((growth.ancestor < 0) | (self._values[:, _LOG_ODDS] > -math.inf))
        )
        if not len(leaf):
            return
        values, t = self._values[leaf], made.times[made.rows[row[leaf]]]
        place, cov = moments(growth.beliefs.take(leaf), 2)
        misses = (np.round((t - values[:, _LAST]) / schedule.revisit) - 1).clip(0, _LONGEST_RUN)
        p = scan.belief.mean_detection_probability
        values[:, _LOG_ODDS] += (FLICKER - 1) * math.log(p) + misses * math.log(
            (1 - p**FLICKER) / (1 - p)
        )
        moved = ((place - values[:, _X:]) ** 2).sum(axis=1) > _MOVED**2 * values[:, _SPREAD]
        values[moved, _LOG_ODDS], values[:, _LAST] = -math.inf, t
        new = growth.ancestor[leaf] < 0
        values[new, _LOG_ODDS], values[new, _SENSOR] = math.log(FIRST_ODDS), scan.look.sensor
        values[new, _SPREAD], values[new, _X:] = cov[new].trace(0, 1, 2), place[new]
        self._values[leaf] = values

    def merge(self, merger: Merger) -> None:
        if self._values is not None:
            self._values = self._values[merger.heaviest()]
