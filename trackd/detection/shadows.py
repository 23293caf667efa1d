"""Zones that lower detection, for targets whose places are Gaussian.

A zone with the factor f multiplies Pd by g(x) = 1 - (1 - f) inside(x). Its edge is sharp, so g is
integrated over the Gaussian and not taken at its mean:

    a miss       weighs 1 - Pd E[g], and makes the target likelier to be inside the zone;
    a detection  weighs Pd E[g | the detection] times its likelihood.

The belief after a miss is replaced by the Gaussian with its moments: an approximation.
"""

from typing import NamedTuple

import numpy as np

from trackd.arrays import Floats
from trackd.compiled.jit import kernel
from trackd.measurement.modelled import SensorBelief
from trackd.measurement.zones import Shadow
from trackd.numerics.belief import Beliefs
from trackd.numerics.polygons import partial_moments


class Shade(NamedTuple):
    """For each target and mode, with d the gap from its mean place."""

    mean: Floats  # (targets, modes) E[g]
    first: Floats  # (targets, modes, 2) E[(1 - g) d]
    second: Floats  # (targets, modes, 2, 2) E[(1 - g) (d d' - cov)]


def shade_of(shadows: tuple[Shadow, ...], beliefs: Beliefs) -> Shade:
    """Exact for zones that do not overlap, and for a place that is known."""
    shape = beliefs.mode.shape
    mean = np.ascontiguousarray(beliefs.mean[..., :2]).reshape(-1, 2)
    cov = np.ascontiguousarray(beliefs.cov[..., :2, :2]).reshape(-1, 2, 2)
    lost, first, second = np.zeros(len(mean)), np.zeros(mean.shape), np.zeros(cov.shape)
    darkest = np.ones(len(mean))  # g where all zones that a target may be in overlap
    for shadow in shadows:
        chance, pull, spread = partial_moments(shadow.polygon, mean, cov)
        lost += (1 - shadow.factor) * chance
        first += (1 - shadow.factor) * pull
        second += (1 - shadow.factor) * spread
        darkest[chance > 0] *= shadow.factor
    shade = np.maximum(1 - lost, darkest)
    scale = (1 - shade) / np.maximum(lost, 1e-300)
    return Shade(
        shade.reshape(shape),
        (first * scale[:, None]).reshape(*shape, 2),
        (second * scale[:, None, None]).reshape(*shape, 2, 2),
    )


def mean_shade(shadows: tuple[Shadow, ...], beliefs: Beliefs) -> Floats:
    """E[g] of each target, over its modes."""
    return np.asarray((beliefs.mode * shade_of(shadows, beliefs).mean).sum(axis=1))


def dim_zones(belief: SensorBelief) -> tuple[Shadow, ...]:
    """Those that weigh on a detection. A row that an ignored zone has left is as good as any."""
    return tuple(shadow for shadow in belief.shadows if not shadow.by_row) if belief.shadows else ()


def missed_in_shade(beliefs: Beliefs, shade: Shade, seen: Floats) -> Beliefs:
    """Given a miss, for targets that had this chance of being detected."""
    if not shade.second.any():
        return beliefs
    in_the_open = np.minimum(seen / ((beliefs.mode * shade.mean).sum(axis=1) + 1e-300), 1.0)
    pull = in_the_open[:, None] / (1 - in_the_open[:, None] * shade.mean + 1e-12)
    after = Beliefs(beliefs.mode, beliefs.mean.copy(), beliefs.cov.copy())
    _reshape(after, pull, shade.first, shade.second)
    return after


@kernel
def _reshape(beliefs: Beliefs, pull: Floats, first: Floats, second: Floats) -> None:
    """Weigh each Gaussian by 1 - c g(x) in place, where `pull` is c / (1 - c E[g]).

    The place's mean moves by m = pull first, and its covariance by D = pull second - m m'. The rest
    of the state follows by its regression on the place, K = P[:, place] P[place, place]^-1:

        x <- x + K m,   P <- P + K D K'
    """
    rows, modes, size = beliefs.mean.shape
    gain, move, change = np.empty((size, 2)), np.empty(2), np.empty((2, 2))
    for n in range(rows):
        for k in range(modes):
            x, p = beliefs.mean[n, k], beliefs.cov[n, k]
            determinant = p[0, 0] * p[1, 1] - p[0, 1] * p[1, 0]
            if not determinant > 0.0:
                continue
            for i in range(size):
                gain[i, 0] = (p[i, 0] * p[1, 1] - p[i, 1] * p[1, 0]) / determinant
                gain[i, 1] = (p[i, 1] * p[0, 0] - p[i, 0] * p[0, 1]) / determinant
            for a in range(2):
                move[a] = pull[n, k] * first[n, k, a]
            for a in range(2):
                for b in range(2):
                    change[a, b] = pull[n, k] * second[n, k, a, b] - move[a] * move[b]
            for i in range(size):
                for a in range(2):
                    x[i] += gain[i, a] * move[a]
                    for j in range(size):
                        for b in range(2):
                            p[i, j] += gain[i, a] * change[a, b] * gain[j, b]
