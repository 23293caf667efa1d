"""The noise of a calibrated camera's boxes, and the size of its targets.

The size's mean and variance come from EM over the fitted bodies. The noise comes from residuals r
against the tracks after the frame, whose covariance P already holds the detection. For each column

    E[r^2 / R] = 1 - H P H' / R

so the ratio of their sums is that of the true variance to the assumed one. Residuals from before
the frame would not do: between two frames a target's own movement hides a camera's small errors.
"""

import numpy as np

from trackd.arrays import Floats
from trackd.cameras.boxes import Appearance, Boxes
from trackd.cameras.models import FIRST_APPEARANCE
from trackd.measurement.evidence import Associations
from trackd.measurement.geometry import Observation
from trackd.numerics.estimation import GUESS_EVENTS, SHARE_EVENTS, SIGNIFICANT
from trackd.state import Stateful, stored

_LEAST_SPREAD = np.array([0.06, 0.15])  # of log height and log radius; people differ so much
_NOISE_LIMITS = 0.003, 0.15  # least and most, as a share of a box's scale
_LEAST_FREE_SHARE = 0.1  # of its variance that a residual must keep, to tell of the noise


class LearnedAppearance(Stateful):
    STATE = stored(bodies="_bodies", residuals="_residuals")

    def __init__(self) -> None:
        noise, usual, variance, _ = FIRST_APPEARANCE
        self._bodies = GUESS_EVENTS * np.array([np.ones(2), usual, usual**2 + variance])
        self._residuals = GUESS_EVENTS * np.array([np.ones(2), noise**2])

    @property
    def estimate(self) -> Appearance:
        usual, squares = self._bodies[1:] / self._bodies[0]
        noise = np.sqrt(self._residuals[1] / self._residuals[0]).clip(*_NOISE_LIMITS)
        return Appearance(noise, usual, np.maximum(squares - usual**2, _LEAST_SPREAD**2))

    def learn(self, scan: Observation, boxes: Boxes, after: Associations, false: Floats) -> None:
        real, shape = 1 - false, boxes.shape
        news = real @ np.array([np.ones_like(shape), shape, shape**2 + boxes.variance])
        self._bodies = np.exp(-news[0] / SHARE_EVENTS) * self._bodies + news
        seen = np.flatnonzero(after.row >= 0)
        variance = scan.noise.diagonal(0, 1, 2)[after.row[seen]]
        left = 1 - after.predicted.spread.diagonal(0, 1, 2)[seen, :2] / variance
        squares = np.minimum(after.residual[seen] ** 2 / variance, SIGNIFICANT**2 * left)
        # The level edges give the range, and the upright ones the bearing.
        news = (np.array([left, squares]) * (left > _LEAST_FREE_SHARE)).sum(axis=1)[:, ::-1]
        news[1] *= boxes.appearance.noise**2
        self._residuals = np.exp(-news[0] / SHARE_EVENTS) * self._residuals + news
