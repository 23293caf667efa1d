"""The sliding-batch interval filter: labelled trajectories, with immigrants.

    Psi(h, g) = Psi_FA(g_1:K) * prod_n Psi_n(h^n_1:K, g_1:K) * (immigrants at each scan)

Each factor is a tree. Assignments stay open for `window` frames, and are then closed.
"""

from trackd.arrays import Ints
from trackd.config import Config
from trackd.filters.base import Filter
from trackd.filters.estimates import Estimates, forest_estimates
from trackd.filters.forest.window import Window
from trackd.filters.smoother import Smoother
from trackd.models.sensors import Look

_MERGE_GATE = 9.0  # closed histories that ended over three sigmas apart stay apart


class Interval(Filter):
    STATE = ("window",)
    SCAN_BY_SCAN = True

    def __init__(self, config: Config) -> None:
        self._settings = config.tracker
        self.window = Window(config, config.tracker.window)

    def update(self, looks: list[Look], smoother: Smoother) -> None:
        method = self.window.method(one_frame=self._settings.window == 1)
        for look in looks:
            self.window.scan(look, self._settings.prune, method)
            smoother.remember(look.t, self.window.forest)

    def estimates(self) -> Estimates:
        return forest_estimates(
            self.window.forest, self._settings.dimensions, self._settings.hold_threshold
        )

    def close(self, smoother: Smoother) -> None:
        self.window.slide(_MERGE_GATE)
        smoother.revise(self.window.forest)

    def lineages(self) -> Ints:
        forest = self.window.forest
        return forest.lineage[forest.existence > 0]

    def statistics(self) -> dict[str, float]:
        return self.window.statistics()
