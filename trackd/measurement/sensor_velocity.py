"""A moving sensor's own velocity, from the poses that it sends."""

import math
from typing import NamedTuple

import numpy as np

from trackd.arrays import Floats

_SMOOTHING = 0.2  # of the variance of a sensor's velocity, from one pose to the next


class SensorVelocity(NamedTuple):
    """From its last two distinct sites. The variance is what its changes suggest.

    Many messages may carry one fix of the sensor's place. So a site that is repeated means that the
    sensor has stopped only once the next fix is well overdue.
    """

    t: float  # at which `site` was first given
    site: Floats
    velocity: Floats
    variance: float  # for each axis; infinite until it has had two poses
    interval: float = 0.0  # between its last two distinct sites

    @classmethod
    def following(cls, last: "SensorVelocity | None", t: float, site: Floats) -> "SensorVelocity":
        if last is None:
            return cls(t, site, np.zeros(3), math.inf)
        elapsed, moved = t - last.t, not np.array_equal(site, last.site)
        if elapsed <= 0 or (not moved and elapsed <= 2 * last.interval):
            return last
        velocity, variance = (site - last.site) / elapsed, 0.0
        if math.isfinite(last.variance):
            change = float(((velocity - last.velocity) ** 2).sum()) / 4
            variance = last.variance + _SMOOTHING * (change - last.variance)
        if moved:
            return cls(t, site, velocity, variance, elapsed)
        return last._replace(velocity=velocity, variance=variance)


AT_REST = SensorVelocity(0.0, np.zeros(3), np.zeros(3), 0.0)
