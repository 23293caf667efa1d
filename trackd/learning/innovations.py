"""How a sensor's detections lie about the tracks: their size, their tails and their correlation."""

import math

import numpy as np

from trackd.learning.evidence import Sightings
from trackd.models.measurement import Observation
from trackd.state import Stateful

_WORTH = 500.0  # innovations that are remembered
_OUTLYING = (10.8, 13.8, 16.3)  # the squared distance that one in 1,000 passes, by columns
_TAIL_PASSES = (0.27, 0.46, 0.61)  # the share of the wide component that does
_MOST_CORRELATION = 0.97


class Innovations(Stateful):
    STATE = ("count", "_squares", "_outliers", "_products", "_paired", "_lineage", "_last")

    def __init__(self, columns: int) -> None:
        self.count = self._outliers = self._products = self._paired = 0.0
        self._squares, self._columns = np.zeros(columns), columns
        self._lineage, self._last = np.zeros(0, np.int64), np.zeros((0, columns))

    @property
    def size(self) -> list[float]:
        """For each column, the root mean square in predicted sigmas: 1 if the config is right."""
        return [math.sqrt((squares + 1) / (self.count + 1)) for squares in self._squares]

    @property
    def tail(self) -> float:
        """The share of detections whose variance is `TAIL_WIDTH` times the usual."""
        expected = 0.003 * self.count
        excess = self._outliers - expected - 2 * math.sqrt(expected) - 0.5
        return min(max(excess, 0.0) / (_TAIL_PASSES[self._columns - 1] * (self.count + 20)), 0.2)

    @property
    def correlation(self) -> float:
        """Between one track's innovations in successive scans, less what chance can give."""
        correlation = self._products / (self._paired + 1e-9)
        doubt = 3 * (1 - min(correlation, 1) ** 2) / math.sqrt(self.count + 1)
        return min(max(correlation - doubt, 0.0), _MOST_CORRELATION) * (self.count > 10)

    @property
    def redundancy(self) -> float:
        """How many scans say as much as one would with independent errors."""
        return (1 + self.correlation) / (1 - self.correlation)

    def learn(self, scan: Observation, sightings: Sightings) -> None:
        hit = np.flatnonzero(sightings.row >= 0)
        if not len(hit):
            return
        columns, residual = self._columns, sightings.residual[hit]
        s = sightings.foreseen.spread[hit, :columns, :columns] + scan.noise[sightings.row[hit]]
        distance = (residual * np.linalg.solve(s, residual[..., None])[..., 0]).sum(axis=1)
        scaled = (residual / np.sqrt(s.diagonal(0, 1, 2))).clip(-5, 5)
        lineage = sightings.lineage[hit]
        place = np.minimum(np.searchsorted(lineage, self._lineage), len(hit) - 1)
        again = lineage[place] == self._lineage
        now, before = scaled[place[again]], self._last[again]
        memory = 1 - min(len(hit) / _WORTH, 0.5)
        self.count = memory * self.count + len(hit)
        self._squares = memory * self._squares + (scaled * scaled).sum(axis=0)
        self._outliers = memory * self._outliers + int((distance > _OUTLYING[columns - 1]).sum())
        self._products = memory * self._products + float((now * before).sum())
        self._paired = memory * self._paired + float((now * now + before * before).sum()) / 2
        self._lineage, self._last = lineage, scaled
