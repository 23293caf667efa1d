"""The targets whose priors the config gives."""

import numpy as np

from trackd.config import Config
from trackd.config.targets import FIRST_KNOWN
from trackd.forest.arrays import Mixture
from trackd.motion.imm import build_motion
from trackd.numerics.belief import blank_beliefs


def known_targets(config: Config) -> Mixture:
    """In the config's order, each weighted by its existence."""
    motion, known = build_motion(config), config.targets.known.values()
    axes, size = motion.axes, len(motion.prior_variance)
    beliefs = blank_beliefs(len(known), len(motion.kind), size)
    for n, target in enumerate(known):
        variance = motion.prior_variance.copy()
        variance[:axes] = target.position_sigma**2
        variance[axes : 2 * axes] = (target.velocity_sigma or config.targets.speed) ** 2
        beliefs.mode[n], beliefs.cov[n] = motion.first_mode, np.diag(variance)
        beliefs.mean[n, :, : 2 * axes] = [*target.position, *(target.velocity or [0] * axes)]
    existence = np.array([target.existence for target in known], np.float64)
    return Mixture(existence, FIRST_KNOWN + np.arange(len(known)), beliefs)


def names_of(config: Config) -> dict[int, str]:
    """The names of the labelled ones, by lineage."""
    return {
        FIRST_KNOWN + n: name
        for n, (name, target) in enumerate(config.targets.known.items())
        if config.is_labelled(target)
    }


def without_births(config: Config) -> Config:
    nothing = {"birth_rate": 0.0, "initial_count": 0.0, "initial_law": None}
    return config.model_copy(update={"targets": config.targets.model_copy(update=nothing)})
