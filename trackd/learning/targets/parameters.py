"""The numbers that are fitted to sightings. Each is the log of a factor on a configured variance.

Those of the motion come first. In the world they multiply the process noise of all modes, and the
diffusion of all that walk. In an image they multiply each rate of the calm and the lively mode, and
the wild mode stays at least as wide as those. Then follows one for each column of each sensor.
"""

import numpy as np

from trackd.arrays import Floats
from trackd.config import Config
from trackd.motion.box import RESIZE, SPEED, WHITE
from trackd.motion.box_modes import BOX_MODES
from trackd.motion.imm import build_motion, diffusion_of
from trackd.motion.prediction import WALK, Motion

# Standard deviations of the logs before any sighting. Their law has heavy tails.
_MOTION_DOUBT, _NOISE_DOUBT = 2.0, 1.0
_USUAL = np.array([name in ("calm", "lively") for name in BOX_MODES])
_WILD = list(BOX_MODES).index("wild")


class Parameters:
    def __init__(self, config: Config) -> None:
        self.configured, self.in_image = build_motion(config), config.in_image
        # For each mode in the world, which parameter is its own.
        self._walks, self._of_mode = np.unique(self.configured.kind == WALK, return_inverse=True)
        self.of_motion = SPEED if self.in_image else len(self._walks)
        self._columns = 4 if self.in_image else self.configured.axes
        self._keys = [
            ("process_noise", config.targets.process_noise),
            ("diffusion", diffusion_of(config)),
        ]
        counts = [self.of_motion, self._columns * len(config.sensors)]
        self.doubt = np.repeat([_MOTION_DOUBT, _NOISE_DOUBT], counts)

    def motion(self, logs: Floats) -> Motion:
        motion, factors = self.configured, np.exp(logs[: self.of_motion])
        if not self.in_image:
            factors = factors[self._of_mode]
            noise, drift = motion.process_noise * factors, motion.drift * factors
            return motion._replace(process_noise=noise, drift=drift)
        rates = motion.box_rates.copy()
        rates[_USUAL, :SPEED] *= factors
        rates[_WILD] = rates.max(axis=0)
        return motion._replace(process_noise=motion.process_noise * factors[0], box_rates=rates)

    def figures(self, logs: Floats) -> dict[str, float]:
        """In the world, by the keys of `[targets]`. For boxes, the mean over the usual modes."""
        if not self.in_image:
            factors = zip(self._walks.tolist(), np.exp(logs).tolist(), strict=False)
            return {self._keys[x][0]: self._keys[x][1] * factor for x, factor in factors}
        shares = self.configured.first_mode[_USUAL]
        rates = shares @ self.motion(logs).box_rates[_USUAL] / shares.sum()
        noise, resizing = rates[WHITE : WHITE + 2].mean(), rates[RESIZE : RESIZE + 2].mean()
        return {"box_process_noise": float(noise), "box_resizing": float(np.sqrt(resizing))}

    def noise_factors(self, logs: Floats) -> Floats:
        """(sensors, columns)"""
        return np.exp(logs[self.of_motion :]).reshape(-1, self._columns)
