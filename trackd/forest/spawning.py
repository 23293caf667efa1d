"""Branching: targets that split off from others.

Each target has G_B(z) = (1 - s + s z) exp(rate dt (z - 1)). The offspring enter the Poisson
intensity at their parent's place. This approximates the recursion: from then on they are taken as
independent of the parent.
"""

import numpy as np

from trackd.forest.arrays import Mixture
from trackd.forest.mixtures import leaves_as_mixture, reduce
from trackd.forest.window import Window

_LEAST_PARENT = 0.01  # mass of a leaf that spawns


def spawn(window: Window, t: float) -> None:
    """Add those born from the window's time to t. A component has its parent's lineage."""
    targets, axes = window.config.targets, window.motion.axes
    if not (targets.spawn_rate and t > window.t):
        return
    parents = leaves_as_mixture(window.forest).joined(window.mixture)
    weight, lineage, beliefs = parents.take(np.flatnonzero(parents.weight > _LEAST_PARENT))
    velocity = np.arange(axes, 2 * axes)
    beliefs.cov[:, :, velocity, velocity] += (targets.spawn_speed or targets.speed) ** 2
    offspring = Mixture(weight * targets.spawn_rate * (t - window.t), lineage, beliefs)
    window.born += float(offspring.weight.sum())
    least = 1e-3 * targets.spawn_rate * window.config.tracker.period
    window.mixture = window.mixture.joined(reduce(offspring, axes, least, len(weight)))
    window.mixture = window.mixture.take(np.flatnonzero(window.mixture.weight > least))
