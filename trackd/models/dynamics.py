"""The motion model that a config describes."""

import numpy as np

from trackd.config import Config
from trackd.models.motion import VELOCITY, Motion


def build_motion(config: Config) -> Motion:
    axes, targets = config.tracker.dimensions, config.targets
    return Motion(
        axes=axes,
        kind=np.array([VELOCITY]),
        process_noise=np.array([targets.process_noise]),
        drift=np.zeros(1),
        rates=np.zeros((1, 1)),
        first_mode=np.ones(1),
        prior_variance=np.repeat([0.0, targets.speed**2], axes),
    )
