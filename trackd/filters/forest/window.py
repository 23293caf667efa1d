"""A forest over a sliding window: the steps that all filters on it are made of."""

import math
from collections import deque

import numpy as np

from trackd.arrays import Floats, Ints
from trackd.config import Config
from trackd.filters.forest.arrays import Forest, empty_forest, empty_mixture, trimmed
from trackd.filters.forest.closing import closed_weights, merge
from trackd.filters.forest.growing import COMPONENT, LEAF, SEED, Outlook, grow
from trackd.filters.forest.pruning import Pruning, least_odds, prune
from trackd.filters.forest.strain import Strain
from trackd.models.belief import Beliefs
from trackd.models.birth import Seeds, Undetected, plant
from trackd.models.coverage import chance_of_crossing, exposure
from trackd.models.dynamics import build_motion
from trackd.models.gating import gate
from trackd.models.measurement import update
from trackd.models.motion import predict
from trackd.models.sensors import Look
from trackd.state import Stateful
from trackd.weighting import weigh


class Window(Stateful):
    """The trees, and the Poisson intensity from which new trees come.

    The intensity has two parts: `undetected`, for targets never seen, and `mixture`, for those
    that a filter has returned to it.
    """

    STATE = (
        "forest",
        "mixture",
        "undetected",
        "t",
        "serial",
        "approximate",
        "strain",
        "_frame_starts",
    )

    def __init__(self, config: Config, frames: int) -> None:
        self.config, self.motion = config, build_motion(config)
        self._region = np.array(config.tracker.region, np.float64)
        self.forest: Forest = empty_forest(frames, self.motion)
        self.mixture = empty_mixture(self.motion)
        self.undetected = Undetected(config)
        self.t = math.nan  # of the newest scan
        self.serial = 0  # of the next detection
        self.approximate = 0
        self.strain = Strain()
        self._frame_starts = deque([0], maxlen=max(frames, config.tracker.lag + 2))

    def scan(self, look: Look, threshold: float, method: str) -> None:
        """Predict to the scan's time, grow, weight by `method`, and prune at `threshold`."""
        tracker, scan, strain = self.config.tracker, look.scan, self.strain
        threshold = strain.threshold(threshold)
        dt = 0.0 if math.isnan(self.t) else look.t - self.t
        forest, mixture, rows = self.forest, self.mixture, len(scan.z)

        leaves, existence, seen, in_play = self._foresee(forest.beliefs, forest.existence, dt, look)
        least = least_odds(forest, existence, seen, threshold)
        outlook = Outlook(existence, seen, in_play, gate(leaves, least, scan, strain.children()))

        components, weight, seen, in_play = self._foresee(mixture.beliefs, mixture.weight, dt, look)
        pairs = gate(components, 0.01 * threshold / (weight + 1e-300), scan, strain.children())
        self.mixture = mixture._replace(weight=weight * (in_play - seen), beliefs=components)

        seeds = self._seeds(look, dt)
        shoots = grow(forest, outlook, weight, pairs, seeds, rows, self.serial, threshold)
        self.strain = strain.after(len(shoots.existence) + len(shoots.problem.claim), rows)
        method = "cavity" if self.strain.level else method
        probability, graph, radius, self.approximate = weigh(shoots.problem, method, self.serial)
        pruning = Pruning(threshold, self.strain.leaves(tracker.max_leaves), self._frame_starts[0])
        self.forest, source, row = prune(
            forest, mixture.lineage, shoots, probability, graph, radius, pruning, self.serial
        )
        update(leaves, source[LEAF], row, scan, self.forest.beliefs)
        update(components, source[COMPONENT], row, scan, self.forest.beliefs)
        plant(seeds, source[SEED], self.motion, self.forest.beliefs)
        self.t, self.serial = look.t, self.serial + rows

    def slide(self, merge_gate: float) -> None:
        """End a frame, and close the oldest open one."""
        self._frame_starts.append(self.serial)
        frames = self.strain.frames(self.forest.path.shape[1])
        open_from = self._frame_starts[max(-frames, -len(self._frame_starts))]
        _, graph, radius, _ = weigh(self.forest.problem, "cavity")
        weight = closed_weights(self.forest, graph, radius, open_from)
        self.forest = trimmed(
            *merge(self.forest, weight, open_from, frames - 1, self.motion.axes, merge_gate)
        )

    def method(self, one_frame: bool) -> str:
        """The configured weighting. `saddle` solves nearest rivals exactly only on one frame."""
        method = self.config.tracker.weighting
        return method if method != "saddle" else "nearest" if one_frame else "cavity"

    def reserve(self, count: int) -> Ints:
        """Serial numbers that no detection will have, for new lineages."""
        self.serial += count
        return np.arange(self.serial - count, self.serial)

    def statistics(self) -> dict[str, float]:
        return {
            "trees": len(self.forest.peak),
            "leaves": len(self.forest.existence),
            "components": len(self.mixture.weight),
            "approximate_clusters": self.approximate,
            "strain": self.strain.level,
        }

    def _foresee(
        self, beliefs: Beliefs, mass: Floats, dt: float, look: Look
    ) -> tuple[Beliefs, Floats, Floats, Floats]:
        """At the scan's time: beliefs, surviving mass, chance of detection and of being in play."""
        targets = self.config.targets
        if dt > 0 and len(mass):
            beliefs = predict(beliefs, mass, self.motion, dt)
            leaving = targets.exit_probability * chance_of_crossing(beliefs, mass, self._region, dt)
            mass = mass * (math.exp(-dt / targets.lifetime) * (1 - leaving))
        covered, in_play = exposure(beliefs, mass, self._region, look.footprints, look.sensor)
        return beliefs, mass, covered * look.scan.detection_probability, in_play

    def _seeds(self, look: Look, dt: float) -> Seeds:
        self.undetected.predict(dt)
        seeds = self.undetected.seeds(look.scan)
        if not look.starts_tracks:
            return Seeds(seeds.detection[:0], seeds.odds[:0], seeds.position[:0], seeds.cov[:0])
        self.undetected.miss(look.sensor, look.scan)
        return seeds
