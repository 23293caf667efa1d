"""The rate at which a detection recedes from its sensor: h(x) = u . (v - v_sensor).

u is the unit vector from the sensor to the target. It is a further measurement of the same
detection, so p(z, rate) = p(z) p(rate | z), and it is applied after z. A false alarm either stands
still on the ground, or has any rate that a new target might, to three sigmas:

    p(rate | clutter) = s N(rate; -u . v_sensor, variance) + (1 - s) uniform(rate)

The share s is learned for each sensor, by online EM.
"""

import math
from typing import NamedTuple

import numpy as np

from trackd.arrays import Floats, Ints
from trackd.compiled.jit import kernel
from trackd.config import Config
from trackd.marks.mark import Mark
from trackd.measurement.ages import given_places
from trackd.measurement.gating import Pairs
from trackd.measurement.geometry import bearing_column
from trackd.measurement.leaf_values import Growth
from trackd.measurement.modelled import Detections, Look, ModelledScan
from trackd.measurement.places import in_the_world
from trackd.messages import Scan
from trackd.motion.prediction import Motion
from trackd.numerics.belief import Beliefs, normalise
from trackd.numerics.estimation import SHARE_EVENTS, SIGNIFICANT, faded, learned_share
from trackd.state import stored


class RangeRates(NamedTuple):
    rate: Floats  # (detections,) NaN where there is none
    variance: float  # of its error, with that of the sensor's velocity
    if_still: Floats  # (detections,) the density of that rate for what stands still
    if_new: Floats  # (detections,) for a new target
    if_moving: float  # for a false alarm that moves


class RangeRate(Mark):
    NAME, ON_LEAVES = "range_rate", False
    STATE = stored(counts="_counts")

    def __init__(self, config: Config, motion: Motion) -> None:
        super().__init__(config, motion)
        self._learns = config.learning.in_effect().false_alarms
        self._counts: dict[str, list[float]] = {}  # by sensor: its still false alarms, and all

    @staticmethod
    def read(message: Scan, detections: Detections, look: Look, config: Config) -> object:
        if message.range_rate is None or not len(detections.rows):
            return None
        sigma, own = config.sensors[look.name].range_rate_noise, look.velocity
        if sigma is None or math.isinf(own.variance):
            return None
        scan, rate = detections.observation, message.range_rate[detections.rows]
        toward = in_the_world(scan, np.arange(len(rate))) - scan.footprint[:3]
        reach = np.linalg.norm(toward, axis=1) + 1e-300
        along, variance = toward @ own.velocity / reach, sigma**2 + own.variance
        # An error in the direction lets in some of the sensor's speed across it.
        b = bearing_column(scan.kind)
        direction_variance = scan.noise[:, b, b] if b >= 0 else scan.noise[:, 0, 0] / reach**2
        across_squared = np.maximum(own.velocity @ own.velocity - along**2, 0)
        spread, speed = variance + across_squared * direction_variance, config.targets.speed
        return RangeRates(
            rate,
            variance,
            if_still=_normal(rate + along, spread),
            if_new=_normal(rate + along, spread + speed**2),
            if_moving=1 / (2 * SIGNIFICANT * math.sqrt(speed**2 + variance)),
        )

    def still_share(self, sensor: str) -> float:
        """s, which starts from a half."""
        still, count = self._counts.get(sensor, (0.0, 0.0)) if self._learns else (0.0, 0.0)
        return learned_share(still, count, guess=0.5)

    def background(self, scan: ModelledScan) -> Floats:
        """p(rate | clutter) for each detection; 1 where there is no rate."""
        rates, share = scan.detections.marks[self.NAME], self.still_share(scan.look.name)
        density = share * rates.if_still + (1 - share) * rates.if_moving
        return np.where(np.isnan(rates.rate), 1.0, density)

    def strongest(self, scan: ModelledScan) -> float:
        peak = 1 / math.sqrt(math.tau * scan.detections.marks[self.NAME].variance)
        return max(peak / float(self.background(scan).min()), 1.0)

    def ratios(self, scan: ModelledScan, pairs: Pairs, beliefs: Beliefs) -> Floats:
        placed = given_places(beliefs, self._motion, pairs, scan.detections)
        density = self._condition(scan, placed, pairs.detection)
        return np.asarray(density / self.background(scan)[pairs.detection])

    def birth_ratios(self, scan: ModelledScan) -> Floats:
        rates = scan.detections.marks[self.NAME]
        return np.where(np.isnan(rates.rate), 1.0, rates.if_new / self.background(scan))

    def update(self, scan: ModelledScan, beliefs: Beliefs, source: Ints, row: Ints) -> None:
        self._condition(scan, beliefs, np.where(source >= 0, row, -1))

    def follow(self, scan: ModelledScan, growth: Growth) -> None:
        if (rates := scan.detections.marks.get(self.NAME)) is None or not self._learns:
            return
        sensor, rated = scan.look.name, ~np.isnan(rates.rate)
        false = growth.unexplained(len(rated))[rated]
        is_still = (self.still_share(sensor) * rates.if_still / self.background(scan))[rated]
        news = np.array([false @ is_still, false.sum()])
        before = np.array(self._counts.get(sensor, (0.0, 0.0)))
        self._counts[sensor] = faded(before, news, news[1], SHARE_EVENTS).tolist()

    def _condition(self, scan: ModelledScan, beliefs: Beliefs, row: Ints) -> Floats:
        rates, site = scan.detections.marks[self.NAME], scan.observation.footprint
        own = site[: self._motion.axes].copy(), scan.look.velocity.velocity
        return _update(beliefs, row, rates.rate, rates.variance, *own)


def _normal(gap: Floats, variance: Floats) -> Floats:
    return np.asarray(np.exp(-(gap**2) / (2 * variance)) / np.sqrt(math.tau * variance))


@kernel
def _update(
    beliefs: Beliefs, row: Ints, rate: Floats, variance: float, site: Floats, own: Floats
) -> Floats:
    """Update in place each belief that has a row with a rate. Returns p(rate | belief), or 1.

    It is the extended Kalman update. H is the derivative of h by the position and the velocity,
    `own` is v_sensor, and R is `variance`:

        H = [ (v - v_sensor - h u) / range,  u ]      S = H P H' + R
        x <- x + P H' (rate - h) / S                  P <- P - P H' H P / S
    """
    (_, modes, size), axes = beliefs.mean.shape, len(site)
    density, slope, cross = np.ones(len(row)), np.zeros(size), np.empty(size)  # H, and P H'
    for n in range(len(row)):
        if row[n] < 0 or math.isnan(rate[row[n]]):
            continue
        for k in range(modes):
            x, p, reach, expected = beliefs.mean[n, k], beliefs.cov[n, k], 1e-18, 0.0
            for i in range(axes):
                reach += (x[i] - site[i]) ** 2
            reach = math.sqrt(reach)
            for i in range(axes):
                slope[axes + i] = (x[i] - site[i]) / reach
                expected += slope[axes + i] * (x[axes + i] - own[i])
            for i in range(axes):
                slope[i] = (x[axes + i] - own[i] - expected * slope[axes + i]) / reach
            spread, residual = variance, rate[row[n]] - expected
            for i in range(size):
                cross[i] = 0.0
                for j in range(2 * axes):
                    cross[i] += p[i, j] * slope[j]
                spread += slope[i] * cross[i]
            for i in range(size):
                x[i] += cross[i] * residual / spread
                for j in range(size):
                    p[i, j] -= cross[i] * cross[j] / spread
            peak = 1 / math.sqrt(2 * math.pi * spread)
            beliefs.mode[n, k] *= peak * math.exp(-residual * residual / (2 * spread))
        density[n] = normalise(beliefs, n)
    return density
