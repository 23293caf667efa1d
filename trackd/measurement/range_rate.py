"""The rate at which a detection recedes from its sensor: h(x) = u . (v - v_sensor).

u is the unit vector from the sensor to the target. It is a further measurement of the same
detection, so p(z, rate) = p(z) p(rate | z), and it is applied after z. A false alarm either stands
still on the ground, or has any rate that a target might.
"""

import math
from typing import NamedTuple

import numpy as np

from trackd.arrays import Floats, Ints
from trackd.compiled.jit import kernel
from trackd.measurement.geometry import Observation, bearing_column
from trackd.measurement.places import in_the_world
from trackd.numerics.belief import Beliefs, normalise

FIRST_STILL_SHARE = 0.5  # of the false alarms
_SPEEDS = 3.0  # sigmas of a new target's speed, either way, over which the others spread
_SMOOTHING = 0.2  # of the variance of a sensor's velocity, from one pose to the next


class SensorVelocity(NamedTuple):
    """From its last two poses. The variance is what its changes from pose to pose suggest."""

    t: float
    site: Floats
    velocity: Floats
    variance: float  # for each axis; infinite until it has had two poses

    @classmethod
    def at_rest(cls) -> "SensorVelocity":
        return cls(0.0, np.zeros(3), np.zeros(3), 0.0)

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


class RangeRates(NamedTuple):
    rate: Floats  # (detections,) NaN where there is none
    variance: float
    sensor_velocity: Floats  # (3,)
    if_still: Floats  # (detections,) density of that rate for what stands still
    if_moving: float
    still_share: float

    @classmethod
    def of(
        cls, scan: Observation, rate: Floats, sigma: float, own: SensorVelocity, speed: float
    ) -> "RangeRates":
        toward = in_the_world(scan, np.arange(len(rate))) - scan.footprint[:3]
        reach = np.linalg.norm(toward, axis=1) + 1e-300
        along, variance = toward @ own.velocity / reach, sigma**2 + own.variance
        # An error in the direction lets in some of the sensor's speed across it.
        across = np.maximum(own.velocity @ own.velocity - along**2, 0)
        b = bearing_column(scan.kind)
        spread = variance + across * (
            scan.noise[:, b, b] if b >= 0 else scan.noise[:, 0, 0] / reach**2
        )
        still = np.exp(-((rate + along) ** 2) / (2 * spread)) / np.sqrt(2 * math.pi * spread)
        moving = 1 / (2 * _SPEEDS * math.sqrt(speed**2 + variance))
        return cls(rate, variance, own.velocity, still, moving, FIRST_STILL_SHARE)

    def clutter(self) -> Floats:
        """The density of each rate among false alarms; 1 where there is no rate."""
        density = self.still_share * self.if_still + (1 - self.still_share) * self.if_moving
        return np.where(np.isnan(self.rate), 1.0, density)


def update_with_rates(beliefs: Beliefs, row: Ints, scan: Observation, rates: RangeRates) -> Floats:
    """Update in place each belief that has a row. Returns p(rate | belief) / p(rate | clutter)."""
    site, own = scan.footprint[: scan.axes].copy(), rates.sensor_velocity
    density = _update(beliefs, row, rates.rate, rates.variance, site, own)
    return np.asarray(density / np.append(rates.clutter(), 1.0)[row])


@kernel
def _update(
    beliefs: Beliefs, row: Ints, rate: Floats, variance: float, site: Floats, own: Floats
) -> Floats:
    """The extended Kalman update with H = [ (v - v_sensor - h u) / range, u ]."""
    (_, modes, size), axes = beliefs.mean.shape, len(site)
    density, h, gain = np.ones(len(row)), np.zeros(size), np.empty(size)
    for n in range(len(row)):
        if row[n] < 0 or math.isnan(rate[row[n]]):
            continue
        for k in range(modes):
            x, p, reach, expected = beliefs.mean[n, k], beliefs.cov[n, k], 1e-18, 0.0
            for i in range(axes):
                reach += (x[i] - site[i]) ** 2
            reach = math.sqrt(reach)
            for i in range(axes):
                h[axes + i] = (x[i] - site[i]) / reach
                expected += h[axes + i] * (x[axes + i] - own[i])
            for i in range(axes):
                h[i] = (x[axes + i] - own[i] - expected * h[axes + i]) / reach
            spread, residual = variance, rate[row[n]] - expected
            for i in range(size):
                gain[i] = 0.0
                for j in range(2 * axes):
                    gain[i] += p[i, j] * h[j]
                spread += h[i] * gain[i]
            for i in range(size):
                x[i] += gain[i] * residual / spread
                for j in range(size):
                    p[i, j] -= gain[i] * gain[j] / spread
            peak = 1 / math.sqrt(2 * math.pi * spread)
            beliefs.mode[n, k] *= peak * math.exp(-residual * residual / (2 * spread))
        density[n] = normalise(beliefs, n)
    return density
