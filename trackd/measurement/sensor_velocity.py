"""A moving sensor's own velocity, from the poses that it sends."""

import math
from typing import NamedTuple

import numpy as np

from trackd.arrays import Floats

_SMOOTHING = 0.2  # of the variance of a sensor's velocity, from one pose to the next


class SensorVelocity(NamedTuple):
    """From its last two poses. The variance is what its changes from pose to pose suggest."""

    t: float
    site: Floats
    velocity: Floats
    variance: float  # for each axis; infinite until it has had two poses

    @classmethod
    def following(cls, last: "SensorVelocity | None", t: float, site: Floats) -> "SensorVelocity":
        if last is None:
            return cls(t, site, np.zeros(3), math.inf)
        if t <= last.t:
            return last
        velocity, variance = (site - last.site) / (t - last.t), 0.0
        if math.isfinite(last.variance):
            change = float(((velocity - last.velocity) ** 2).sum()) / 4
            variance = last.variance + _SMOOTHING * (change - last.variance)
        return cls(t, site, velocity, variance)


AT_REST = SensorVelocity(0.0, np.zeros(3), np.zeros(3), 0.0)
