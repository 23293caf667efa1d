"""Branching: targets that split off from others.

Each target has G_B(z) = (1 - s + s z) exp(rate dt (z - 1)). The offspring enter the Poisson
intensity at their parent's place. This approximates the recursion: from then on they are taken as
independent of the parent. An offspring leaves at `spawn_speed`, or without a velocity jumps by as
much in its first step.

A target that divides has G_B(z) = 1 - s + s ((1 - d) z + d z^2), with d = rate dt, which is the
same to first order in d. Its tree goes on as one of the two offspring, which then gets a new id.
"""

import numpy as np

from trackd.forest.arrays import Mixture
from trackd.forest.mixtures import leaves_as_mixture, reduce
from trackd.forest.window import Window
from trackd.motion.prediction import STILL, WALK

_LEAST_PARENT = 0.01  # mass of a leaf that spawns


def spawn(window: Window, t: float) -> None:
    """Add those born from the window's time to t. A component has its parent's lineage."""
    targets, axes = window.config.targets, window.motion.axes
    if not (targets.spawn_rate and t > window.t):
        return
    parents = leaves_as_mixture(window.forest).joined(window.mixture)
    weight, lineage, beliefs = parents.take(np.flatnonzero(parents.weight > _LEAST_PARENT))
    kick, kind = (targets.spawn_speed or targets.speed) ** 2, window.motion.kind
    for k, walks in enumerate(((kind == WALK) | (kind == STILL)).tolist()):
        entries = np.arange(axes) + (0 if walks else axes)
        beliefs.cov[:, k, entries, entries] += kick * (t - window.t) ** 2 if walks else kick
    offspring = Mixture(weight * targets.spawn_rate * (t - window.t), lineage, beliefs)
    window.born += float(offspring.weight.sum())
    least = 1e-3 * targets.spawn_rate * window.config.tracker.period
    window.mixture = window.mixture.joined(reduce(offspring, axes, least, len(weight)))
    window.mixture = window.mixture.take(np.flatnonzero(window.mixture.weight > least))
