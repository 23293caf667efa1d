"""The modes of a box in an image, as they are until the scene has taught better ones."""

from typing import NamedTuple

import numpy as np

from trackd.arrays import Floats

Pair = tuple[float, float]  # across and down


class _Sigmas(NamedTuple):
    """Standard deviations after one second, in box scales: see `motion.box`."""

    velocity_change: Pair
    walk: Pair
    size_change: Pair
    speed: Pair  # of a new box


BOX_MODES = {
    "calm": _Sigmas((0.045, 0.01), (0.02, 0.016), (0.04, 0.05), (0.6, 0.1)),
    "lively": _Sigmas((0.25, 0.05), (0.06, 0.045), (0.1, 0.12), (2.0, 0.8)),
    "wild": _Sigmas((2.0, 0.6), (0.15, 0.1), (0.4, 0.3), (4.0, 1.0)),
    "still": _Sigmas((1e-4, 1e-4), (0.003, 0.003), (0.005, 0.005), (1e-3, 1e-3)),
}
USUAL_MODES = np.array([name in ("calm", "lively") for name in BOX_MODES])  # which are learned
WILD_MODE = list(BOX_MODES).index("wild")
_SWITCHES = {  # per second
    "calm": {"lively": 0.1, "wild": 0.005, "still": 0.003},
    "lively": {"calm": 0.4, "wild": 0.05, "still": 0.003},
    "wild": {"calm": 0.1, "lively": 0.4, "still": 0.003},
    "still": {"lively": 0.002, "wild": 0.002},
}
_POWERS_OF_TIME = np.repeat([3.0, 1.0, 1.0, 2.0], 2)  # in the units of the sigmas' squares


def box_rates(second: float) -> Floats:
    """(modes, 8), where a second is so many units of time."""
    sigmas = np.reshape(list(BOX_MODES.values()), (len(BOX_MODES), -1))
    return np.asarray(sigmas**2 / second**_POWERS_OF_TIME)


def box_switching(second: float) -> Floats:
    """(modes, modes), from row to column."""
    return np.array([[_SWITCHES[a].get(b, 0.0) / second for b in BOX_MODES] for a in BOX_MODES])


def with_rates(rates: Floats, first: int, factors: Floats) -> Floats:
    """With these factors on the usual modes' rates from `first` on. The wild mode stays widest."""
    rates = rates.copy()
    rates[USUAL_MODES, first : first + len(factors)] *= factors
    rates[WILD_MODE] = rates.max(axis=0)
    return rates
