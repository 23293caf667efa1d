"""J-IPDA: labelled targets that may or may not exist, frame by frame.

    Psi(h_1:N, g) = Psi_FA(g) * prod_n (1 - chi_n + chi_n Psi_BMD_n(h_n, g))

It is the interval filter with a window of one frame, whose sensors are taken jointly. The
posterior is closed as the product of its marginals, each matched by one Gaussian for each mode.
"""

import math

from trackd.config import Config
from trackd.filters.interval import Interval
from trackd.forest.estimates import Estimates
from trackd.forest.mixtures import leaves_as_mixture


class Jipda(Interval):
    MERGE_GATE = math.inf

    def __init__(self, config: Config, certain: bool = False) -> None:
        super().__init__(config, frames=1, certain=certain)

    def estimates(self) -> Estimates:
        marginals = leaves_as_mixture(self.window.marginals())
        return Estimates.of(marginals, self._settings.hold_threshold)
