"""All marks: the line that registers each, and the steps that a forest takes with them."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from trackd.arrays import Floats, Ints
from trackd.config import Config
from trackd.marks.identity import Identity
from trackd.marks.label import Label
from trackd.marks.mark import Mark
from trackd.marks.range_rate import RangeRate
from trackd.marks.score import Score
from trackd.marks.size import Size
from trackd.measurement.leaf_values import Growth, Merger
from trackd.measurement.modelled import Detections, Look, ModelledScan
from trackd.messages import Misfit, Scan
from trackd.motion.prediction import Motion
from trackd.state import State, Stateful

MARKS: list[type[Mark]] = [Size, RangeRate, Score, Label, Identity]


def with_marks(message: Scan, detections: Detections, look: Look, config: Config) -> Detections:
    """The detections with every mark that the message has."""
    found = {
        mark.NAME: values
        for mark in MARKS
        if (values := mark.read(message, detections, look, config)) is not None
    }
    return detections._replace(marks={**detections.marks, **found}) if found else detections


class Marks(Stateful):
    """Those of one forest. Without `histories`, its leaves remember nothing."""

    def __init__(self, config: Config, motion: Motion, histories: bool) -> None:
        self._all = [mark(config, motion) for mark in MARKS if histories or not mark.ON_LEAVES]

    def capture(self) -> State:
        return {mark.NAME: mark.capture() for mark in self._all if mark.STATE}

    def restore(self, state: State) -> None:
        for mark in self._all:
            mark.restore(state.get(mark.NAME, {}))

    def of_leaves(self, scan: ModelledScan) -> Sequence[Mark]:
        """Those that the scan has."""
        present = scan.detections.marks
        return [mark for mark in self._all if mark.NAME in present] if present else ()

    def of_states(self, scan: ModelledScan) -> Sequence[Mark]:
        """Of those, the ones that a target without a history has too."""
        return [mark for mark in self.of_leaves(scan) if not mark.ON_LEAVES]

    def by_class(self, scan: ModelledScan) -> list[tuple[Ints, Motion]]:
        """The leaves of each class that moves in its own way, and how."""
        motions = scan.targets.by_class
        labels = [mark for mark in self._all if isinstance(mark, Label)] if motions else []
        return [
            x for mark in labels for x in zip(mark.members(motions), motions.values(), strict=True)
        ]

    def follow(self, scan: ModelledScan, growth: Growth) -> None:
        for mark in self._all:
            mark.follow(scan, growth)

    def merge(self, merger: Merger) -> None:
        for mark in self._all:
            mark.merge(merger)

    def real(self) -> Floats | None:
        """Each leaf's chance of being a target by all its marks; `None` if all are."""
        chances = [chance for mark in self._all if (chance := mark.real()) is not None]
        return math.prod(chances[1:], start=chances[0]) if chances else None

    def withheld(self, mass: Floats) -> list[Misfit]:
        return [misfit for mark in self._all if (misfit := mark.withheld(mass))]

    def describe(
        self, wanted: Ints, lineage: Ints, probability: Floats, existence: Floats
    ) -> dict[str, list[Any]]:
        """The fields of the `wanted` lineages, each from its likeliest leaf."""
        if not (marks := [mark for mark in self._all if mark.describes()]):
            return {}
        order = np.argsort(probability * (existence + 1e-9))
        best = dict(zip(lineage[order].tolist(), order.tolist(), strict=True))
        leaves = [best.get(line) for line in wanted.tolist()]
        known = np.array([leaf for leaf in leaves if leaf is not None], np.int64)
        found = {mark.NAME: iter(mark.describe(known)) for mark in marks}
        return {
            name: [None if leaf is None else next(values) for leaf in leaves]
            for name, values in found.items()
        }
