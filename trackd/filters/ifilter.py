"""The per-frame multisensor iFilter (the multisensor PHD filter).

    Psi(h, g_1:L) = prod_l Psi_FA_l(g_l) * exp( int f(x) (h(x) prod_l Psi_BMD_l(g_l | x) - 1) dx )

A frame's sensors are taken jointly: each way for one target to explain detections of several
sensors is a leaf, in the tree of its first detection. At the frame's end every tree returns to
the Poisson intensity f, which is the filter's one approximation besides the weighting.
"""

import numpy as np

from trackd.arrays import Ints
from trackd.config import Config
from trackd.filters.base import Filter
from trackd.filters.estimates import Estimates
from trackd.filters.forest.arrays import Mixture, empty_forest
from trackd.filters.forest.window import Window
from trackd.filters.mixtures import reduce, with_leaves
from trackd.filters.smoother import Smoother
from trackd.messages import Intensity
from trackd.models.belief import moments
from trackd.models.sensors import Look

_SMALL_FRAME = 40  # detections


class IFilter(Filter):
    STATE = ("window", "_count")

    def __init__(self, config: Config) -> None:
        self._settings = config.tracker
        self.window = Window(config, frames=1)
        self._count = 0.0

    def update(self, looks: list[Look], smoother: Smoother) -> None:
        window = self.window
        detections = sum(len(look.scan.z) for look in looks)
        # Pruning between scans is all that depends on their order, so a small frame is spared it.
        small = detections <= _SMALL_FRAME and len(looks) <= 4
        for look in looks:
            method = window.method(one_frame=small or look is looks[-1])
            window.scan(look, self._settings.prune * (1e-6 if small else 1.0), method)
        posterior = with_leaves(window.mixture, window.forest)
        self._count = float(posterior.weight.sum()) + window.undetected.expected_count
        most = 1000 + 4 * detections
        mixture = reduce(posterior, window.motion.axes, 0.1 * self._settings.prune, most)
        window.mixture = _with_distinct_lineages(mixture, window)
        window.forest = empty_forest(1, window.motion)

    def estimates(self) -> Estimates:
        weight, lineage, beliefs = self.window.mixture
        rows = np.flatnonzero(weight > self._settings.report_threshold)
        existence = np.minimum(weight[rows], 1.0)
        return Estimates(lineage[rows], existence, beliefs.take(rows), np.full(len(rows), -1))

    def close(self, smoother: Smoother) -> None:
        smoother.remember_estimates(self.window.t, self.estimates())

    def intensity(self, t: float) -> Intensity:
        weight, _, beliefs = self.window.mixture
        rows = np.flatnonzero(weight >= 1e-3)
        position, covariance = moments(beliefs.take(rows), self.window.motion.axes)
        return Intensity(t, self._count, weight[rows], position, covariance)

    def lineages(self) -> Ints:
        return self.window.mixture.lineage

    def statistics(self) -> dict[str, float]:
        return self.window.statistics()


def _with_distinct_lineages(mixture: Mixture, window: Window) -> Mixture:
    """Where heavy components share a lineage, all but the heaviest start their own."""
    lineage = mixture.lineage.copy()
    others = np.ones(len(lineage), np.bool_)
    others[np.unique(lineage, return_index=True)[1]] = False
    others &= mixture.weight > window.config.tracker.report_threshold
    lineage[others] = window.reserve(int(others.sum()))
    return mixture._replace(lineage=lineage)
