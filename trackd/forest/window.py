"""A forest over a sliding window: the steps that all filters on it are made of."""

import math
from collections import deque
from functools import partial

import numpy as np

from trackd.arrays import Floats, Ints
from trackd.compiled.second_core import SecondCore
from trackd.config import Config
from trackd.forest.arrays import Forest, Mixture, empty_forest, empty_mixture, plain
from trackd.forest.bearings import sharpen
from trackd.forest.births import Births
from trackd.forest.branching import branch, strained
from trackd.forest.claims import ScanRecord
from trackd.forest.closing import close
from trackd.forest.detections import births_with_rates, start_scan, update_scan
from trackd.forest.growing import BIRTH, COMPONENT, LEAF, Children, Gated, Numbering, grow
from trackd.forest.known import FIRST_KNOWN
from trackd.forest.leaf_evidence import LeafEvidence
from trackd.forest.prediction import NOTHING_GATED, Prediction, Predictor, set_missed_modes
from trackd.forest.pruning import Pruning, least_odds, prune
from trackd.forest.strain import Strain
from trackd.forest.undetected import make_undetected
from trackd.measurement.prepared import PreparedScan
from trackd.numerics.indexing import picked
from trackd.state import Stateful, stored
from trackd.weighting import Weights, weigh
from trackd.weighting.claims import Claims
from trackd.weighting.totals import weigh_with_total

_WORTH_A_THREAD = 10_000  # leaves


class Window(Stateful):
    """The trees, and the Poisson intensity from which new trees come.

    The intensity has two parts: `undetected`, for targets never seen, and `mixture`, for those
    that a filter has put there. The first `certain` trees are targets that cannot end. With
    `labelled`, trees last from frame to frame, and so can keep what only time can tell.
    """

    STATE = stored(
        forest="forest",
        mixture="mixture",
        undetected="undetected",
        t="t",
        serial="serial",
        spare="spare",
        approximate="approximate",
        strain="strain",
        frame_starts="_frame_starts",
        born="born",
        drained="drained",
        trail="trail",
        evidence="evidence",
    )

    def __init__(
        self, config: Config, frames: int, certain: int = 0, labelled: bool = False
    ) -> None:
        self.evidence = LeafEvidence(config) if labelled else None
        self.config, self.certain, self._predictor = config, certain, Predictor(config)
        self.motion, self._max_leaves = self._predictor.motion, config.tracker.max_leaves
        self.forest = self._bare = empty_forest(frames, self.motion)
        self.mixture = empty_mixture(self.motion)
        self.undetected = make_undetected(config)
        self.t = math.nan  # of the newest scan
        self.serial = 0  # of the next detection
        self.spare = FIRST_KNOWN + len(config.targets.known)  # the next lineage without a detection
        self.approximate = 0
        self.strain, self._second_core = Strain(), SecondCore(_WORTH_A_THREAD)
        self.born = self.drained = 0.0  # running totals of mass into and out of the intensity
        self.trail: list[ScanRecord] = []  # this frame's scans
        self._frame_starts = deque([0], maxlen=max(frames, config.tracker.lag + 2))

    def scan(self, prepared: PreparedScan, threshold: float, method: str) -> Ints:
        """Apply one scan, weighting by `method` and pruning at `threshold`.

        Returns the component of the mixture from which each leaf has just come, or -1.
        """
        threshold = self.strain.threshold(threshold)
        leaves, components = self._predict(prepared)
        if prepared.only_sharpens:
            return self._sharpen(prepared, leaves, components)
        finish = self._second_core.start(len(leaves.mass), lambda: self.undetected.births(prepared))
        gated = self._gate(prepared, leaves, components, threshold)
        births = births_with_rates(finish(), self.motion, prepared)
        pruning = Pruning(threshold, self._max_leaves, self._frame_starts[0], self.certain)
        source, row = self._branch(prepared, gated, births, pruning, method)
        self._update(prepared, (leaves, components, births), source, row)
        self._miss(prepared, components)
        return source[COMPONENT]  # type: ignore[no-any-return]

    def slide(self, merge_gate: float) -> None:
        """End a frame, and close the oldest open one."""
        self._frame_starts.append(self.serial)
        self.trail = []
        frames = self.strain.frames(self.forest.path.shape[1])
        open_from = self._frame_starts[max(-frames, -len(self._frame_starts))]
        self.forest, mass, into = close(
            plain(self.forest), open_from, frames - 1, self.motion.axes, merge_gate
        )
        if self.evidence and len(self.forest.existence) < len(mass):
            self.evidence.merge(mass, into, len(self.forest.existence))

    @property
    def real(self) -> Floats | float:
        """For each leaf, the chance that it follows a target and no false source."""
        real = self.evidence.sources.real if self.evidence else None
        if real is None:
            return 1.0
        return np.where(self.forest.lineage >= FIRST_KNOWN, 1.0, real)

    def targets(self) -> Forest:
        """The forest in which to exist is to be a real target, whose place is known."""
        shown = self.evidence.worth_showing(self.forest, self.t) if self.evidence else 1.0
        if isinstance(share := self.real * shown, float):
            return self.forest
        return self.forest._replace(existence=self.forest.existence * share)

    def marginals(self, trees: int | None = None) -> Forest:
        """The first so many trees, each as one leaf with the moments of all."""
        if trees == 0:
            return self._bare
        forest = self.targets()._replace(peak=self.forest.peak[:trees])
        return close(plain(forest), self.serial, 0, self.motion.axes, math.inf)[0]

    def method(self, one_frame: bool) -> str:
        """The configured weighting. `saddle` solves nearest rivals exactly only on one frame."""
        method = self.config.tracker.weighting
        return method if method != "saddle" else "nearest" if one_frame else "cavity"

    def reserve(self, count: int) -> Ints:
        """New lineages."""
        self.spare += count
        return np.arange(self.spare - count, self.spare)

    def statistics(self) -> dict[str, float]:
        return {
            "trees": len(self.forest.peak),
            "leaves": len(self.forest.existence),
            "components": len(self.mixture.weight),
            "approximate_clusters": self.approximate,
            "strain": self.strain.level,
        }

    def _predict(self, prepared: PreparedScan) -> tuple[Prediction, Prediction]:
        """The leaves and the mixture's components at the scan's time, which becomes the present."""
        dt = 0.0 if math.isnan(self.t) else prepared.t - self.t
        forest, mixture, self.t = self.forest, self.mixture, prepared.t
        self.born += self.undetected.predict(dt, prepared.footprints)
        certain = forest.problem.first_leaf[self.certain]
        targets = Mixture(forest.existence, forest.lineage, forest.beliefs)
        leaves = self._predictor.of(targets, dt, prepared, certain)
        if self.evidence:
            leaves = self.evidence.detectable(leaves, prepared, forest)
        elif prepared.schedule:
            leaves = leaves.thinned(prepared.looks)
        components = self._predictor.of(mixture, dt, prepared)
        return leaves, components.thinned(prepared.looks) if prepared.schedule else components

    def _gate(
        self, prepared: PreparedScan, leaves: Prediction, components: Prediction, threshold: float
    ) -> tuple[Gated, Gated]:
        """Each tries only the detections that could give it a child that survives pruning."""
        limit = self.strain.children()
        trees = self.forest.problem.first_leaf, self.forest.peak, self.forest.probability
        least = least_odds(*trees, leaves.mass, leaves.seen, threshold)
        gate = self.evidence.gated if self.evidence else Prediction.gated
        gated = gate(leaves, least, prepared, limit)
        if not len(components.mass):
            return gated, NOTHING_GATED
        lightest = 0.01 * threshold / (components.mass + 1e-300)
        return gated, components.gated(lightest, prepared, limit)

    def _branch(
        self,
        prepared: PreparedScan,
        gated: tuple[Gated, Gated],
        births: Births,
        pruning: Pruning,
        method: str,
    ) -> tuple[Ints, Ints]:
        """The surviving children become the forest. Returns their sources and rows: see `prune`."""
        old, lineage, level = self.forest, self.mixture.lineage, self.strain.level
        numbering = Numbering(len(prepared.rows), self.serial, prepared.tag)
        if method == "cavity" and prepared.clutter_law is None:
            found = branch(old, *gated, lineage, births, numbering, pruning, level)
            (self.forest, source, row, level), self.approximate = found, 0
        else:
            children = grow(old, *gated, births, numbering, pruning.threshold)
            level, pruning = strained(level, children, numbering.rows, pruning)
            children, weights = self._weigh(prepared, children, "cavity" if level else method)
            self.forest, source, row = prune(old, lineage, children, weights, pruning, numbering)
            self.approximate = weights.approximate
        self.serial, self.strain = self.serial + numbering.rows, Strain(level)
        return source, row

    def _weigh(
        self, prepared: PreparedScan, children: Children, method: str
    ) -> tuple[Children, Weights]:
        """A law of false alarms weights k detected targets by the chance of so many others."""
        law, rows = prepared.clutter_law, len(prepared.rows)
        if law is None:
            return children, weigh(children.problem, method, self.serial)
        problem, weights, _ = weigh_with_total(
            children.problem, method, self.serial, children.detection >= 0, lambda k: law(rows - k)
        )
        return children._replace(problem=problem), weights

    def _update(
        self,
        prepared: PreparedScan,
        priors: tuple[Prediction, Prediction, Births],
        source: Ints,
        row: Ints,
    ) -> None:
        """Give each new leaf its belief, from its source and its detection."""
        (leaves, components, births), motion, forest = priors, self.motion, self.forest
        updating = partial(
            update_scan, leaves.beliefs, motion, source[LEAF], row, prepared, forest.beliefs
        )
        finish = self._second_core.start(len(row), updating)
        if self.evidence:
            self.evidence.follow(forest.ancestor, row, prepared)
        finish()
        if leaves.by_mode:
            set_missed_modes(leaves.missed().mode, source[LEAF], row, forest.beliefs.mode)
        if len(components.mass):
            update_scan(
                components.beliefs, motion, source[COMPONENT], row, prepared, forest.beliefs
            )
        start_scan(births, motion, source[BIRTH], row, prepared, forest.beliefs)
        if self.evidence:
            self.evidence.note_detections(forest, row, prepared)
        taken = picked(prepared.rows, row)
        self.trail.append(
            ScanRecord(prepared.name, prepared.t, prepared.ids, forest.ancestor, taken)
        )

    def _miss(self, prepared: PreparedScan, components: Prediction) -> None:
        """What the scan did not detect stays in the Poisson intensity."""
        self.drained += self.undetected.miss(prepared)
        if len(components.mass):
            missed = components.mass * (components.in_play - components.seen)
            self.mixture = Mixture(missed, self.mixture.lineage, components.missed())
            self.drained += float(components.mass @ components.seen)

    def _sharpen(self, prepared: PreparedScan, leaves: Prediction, components: Prediction) -> Ints:
        forest, mixture = self.forest, self.mixture
        found = sharpen(leaves, forest.problem.first_leaf, forest.probability, prepared)
        same, none = np.arange(len(leaves.mass)), np.full(len(leaves.mass), -1)
        self.forest = forest._replace(existence=leaves.mass, ancestor=same, beliefs=found.beliefs)
        if self.evidence:
            self.evidence.after_bearings(found, prepared)
        lineage, row, probability = forest.lineage[found.leaf], found.detection, found.probability
        if count := len(mixture.weight):
            found = sharpen(components, np.arange(count + 1), np.ones(count), prepared)
            self.mixture = mixture._replace(weight=components.mass, beliefs=found.beliefs)
            lineage = np.append(lineage, mixture.lineage[found.leaf])
            row = np.append(row, found.detection)
            probability = np.append(probability, found.probability)
        claims = Claims(prepared.name, prepared.t, lineage, prepared.rows[row], probability)
        self.trail.append(ScanRecord(prepared.name, prepared.t, prepared.ids, same, none, claims))
        return none
