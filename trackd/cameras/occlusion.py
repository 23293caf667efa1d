"""How much less often a camera detects a target of which only a part shows.

    Pd = Pd_clear f(share inside the image) g(share that nearer tracks leave unhidden)

f and g are tables. Each entry is the rate at which such tracks were detected, against that of the
clear ones, with the other table's effect taken out.
"""

import numpy as np

from trackd.arrays import Floats
from trackd.numerics.estimation import GUESS_EVENTS, LAW_EVENTS, LEAST_SHARE
from trackd.state import Stateful, stored

_SHARES = np.linspace(0, 1, 6)
_FIRST_TABLES = np.array([[0.1, 0.6, 0.9, 1.0, 1.0, 1.0], [0.2, 0.35, 0.6, 0.85, 0.95, 1.0]])
_TABLE_STARTS = np.array([[0], [len(_SHARES)]])


class Occlusion(Stateful):
    STATE = stored(hits="_hits", looks="_looks", tables="_tables")

    def __init__(self) -> None:
        self._hits, self._looks = np.zeros((2, *_FIRST_TABLES.shape))
        self._tables = _FIRST_TABLES

    @property
    def half_hidden(self) -> float:
        """g at one half."""
        return float(np.interp(0.5, _SHARES, self._tables[1]))

    def factors(self, shares: Floats) -> Floats:
        """From the result of `visible_shares`."""
        inside, unhidden = self._each(shares)
        return np.asarray(inside * unhidden)

    def learn(self, shares: Floats, detected: Floats, expected: Floats | float) -> None:
        """Each track's chance of having been detected, and what else multiplied its Pd."""
        entry = (shares.T * (len(_SHARES) - 1) + 0.5).astype(np.int64) + _TABLE_STARTS
        looks, hits = (
            np.bincount(entry.ravel(), x.ravel(), _FIRST_TABLES.size).reshape(_FIRST_TABLES.shape)
            for x in (self._each(shares)[::-1] * expected, np.array([detected, detected]))
        )
        memory = np.exp(-looks / LAW_EVENTS)
        self._looks, self._hits = memory * self._looks + looks, memory * self._hits + hits
        clear = (self._hits[:, -1:] + 1) / (self._looks[:, -1:] + 1)
        tables = (self._hits / clear + GUESS_EVENTS * _FIRST_TABLES) / (self._looks + GUESS_EVENTS)
        self._tables = tables.clip(LEAST_SHARE, 1.0)

    def _each(self, shares: Floats) -> Floats:
        return np.array([np.interp(shares[:, i], _SHARES, self._tables[i]) for i in range(2)])
