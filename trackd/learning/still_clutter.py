"""The share of a sensor's false alarms whose range rate is that of something that stands still."""

import numpy as np

from trackd.arrays import Floats
from trackd.measurement.range_rate import FIRST_STILL_SHARE, RangeRates
from trackd.state import Stateful, stored

_FIRST_WORTH, _WORTH = 10.0, 500.0  # false alarms; the share is then known to 0.02
_MOST = 0.98  # either way, so that a false alarm of the other kind stays possible


class StillClutter(Stateful):
    STATE = stored(still="_still", count="_count")

    def __init__(self) -> None:
        self._still = self._count = 0.0

    @property
    def share(self) -> float:
        share = (self._still + _FIRST_WORTH * FIRST_STILL_SHARE) / (self._count + _FIRST_WORTH)
        return min(max(share, 1 - _MOST), _MOST)

    def learn(self, rates: RangeRates, false: Floats) -> None:
        """One step of online EM. `false` is each detection's chance of being a false alarm."""
        rated = ~np.isnan(rates.rate)
        still, false = (rates.still_share * rates.if_still / rates.clutter())[rated], false[rated]
        memory = float(np.exp(-false.sum() / _WORTH))
        self._still = memory * self._still + float(false @ still)
        self._count = memory * self._count + float(false.sum())
