"""Extended targets: whose highlights the points of a scan are, and what shape they make."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from trackd.arrays import Floats, Ints, sums
from trackd.measurement.gating import Pairs
from trackd.numerics.belief import Beliefs
from trackd.numerics.counts import LogLaw
from trackd.weighting.totals import count_ratios

_ROUNDS = 5


class ExtendedTargets(NamedTuple):
    """Each has highlights that are Gaussian about its centre."""

    lineage: Ints
    existence: Floats
    beliefs: Beliefs  # of the centre
    extent: Floats  # (bodies, axes, axes) covariance of the highlights
    points: Floats  # how many points that estimate is worth
    highlights: Floats  # mean a scan, before missed detections
    scans: Floats  # how many scans that estimate is worth

    def take(self, rows: Ints) -> "ExtendedTargets":
        lineage, existence, beliefs, *shape = self
        return ExtendedTargets(
            lineage[rows], existence[rows], beliefs.take(rows), *(x[rows] for x in shape)
        )

    def joined(self, other: "ExtendedTargets") -> "ExtendedTargets":
        lineage, existence = (np.append(a, b) for a, b in zip(self[:2], other[:2], strict=True))
        shape = (np.concatenate(pair) for pair in zip(self[3:], other[3:], strict=True))
        return ExtendedTargets(lineage, existence, self.beliefs.joined(other.beliefs), *shape)


def share_points(
    pairs: Pairs,
    count: int,
    existence: Floats,
    rate: Floats,
    laws: Sequence[LogLaw] | None,
    hidden: float,
) -> tuple[Floats, Floats]:
    """Each pair's probability given that its body exists, and each body's new existence.

    `pairs.odds` is p(y | body) / clutter(y). With Poisson highlights of these rates and certain
    bodies, one step is exact: share = rate odds / (1 + the sum of that over all bodies). Doubtful
    bodies, and other `laws` (log k! P(k)), make it a fixed point. For its existence alone, a body
    may also be `hidden` from a whole scan.
    """
    body, point, bodies = pairs.rows(), pairs.detection, len(rate)
    pull, after = rate[body], existence
    for _ in range(_ROUNDS):
        wish = after[body] * pull * pairs.odds
        odds = pairs.odds / (1 + np.maximum(sums(point, wish, count)[point] - wish, 0))
        evidence = sums(body, np.log1p(pull * odds), bodies) - rate
        for n, law in enumerate(laws or ()):
            own = slice(pairs.first[n], pairs.first[n + 1])
            chance = 1 - 1 / (1 + pull[own] * odds[own])
            log_ratio, count_posterior = count_ratios(np.log(odds[own]), chance, law)
            pull[own], evidence[n] = np.exp(log_ratio), count_posterior.log_total
        evidence = np.logaddexp(evidence + math.log1p(-hidden), math.log(hidden))
        with np.errstate(divide="ignore"):
            log_odds = np.log(existence) - np.log1p(-existence) + evidence
        after = (1 + np.tanh(log_odds / 2)) / 2
    return pull * odds / (1 + pull * odds), after


def scatter(
    group: Ints, share: Floats, points: Floats, groups: int
) -> tuple[Floats, Floats, Floats]:
    """For each group, the weighted count, mean, and sum of squares about the mean."""
    count = sums(group, share, groups)
    mean = sums(group, share[:, None] * points, groups) / np.maximum(count, 1e-300)[:, None]
    gap = points - mean[group]
    return count, mean, sums(group, share[:, None, None] * gap[:, :, None] * gap[:, None], groups)


def at_least(cov: Floats, least: float) -> Floats:
    """These symmetric matrices with no eigenvalue under `least`."""
    values, vectors = np.linalg.eigh(cov)
    return np.asarray((vectors * np.maximum(values, least)[:, None]) @ vectors.transpose(0, 2, 1))
