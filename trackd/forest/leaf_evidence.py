"""All that leaves remember beside their beliefs, for the filters whose trees last."""

from typing import Any

import numpy as np

from trackd.arrays import Floats, Ints
from trackd.config import Config
from trackd.forest.arrays import Forest
from trackd.forest.bearings import Sharpened
from trackd.forest.classes import Classes
from trackd.forest.false_sources import FalseSources
from trackd.forest.fixed_echoes import FixedEchoes
from trackd.forest.growing import Gated
from trackd.forest.identities import Identities
from trackd.forest.leaf_values import LeafValues
from trackd.forest.prediction import Prediction
from trackd.forest.schedules import Schedules
from trackd.forest.visibility import Visibility
from trackd.measurement.prepared import PreparedScan
from trackd.state import State, Stateful, stored


class LeafEvidence(Stateful):
    STATE = stored(
        visibility="_visibility",
        sources="sources",
        schedules="_schedules",
        identities="_identities",
        classes="_classes",
        echoes="_echoes",
    )

    def __init__(self, config: Config) -> None:
        self._visibility = Visibility(config)
        self.sources, self._schedules = FalseSources(), Schedules(config)
        self._identities, self._classes = Identities(), Classes(config.learning.enabled)
        self._echoes = FixedEchoes()
        self._all: list[LeafValues] = [getattr(self, name) for name in self.STATE.values()]
        self._plain = True  # whether nothing but the visibility has had anything to remember

    def capture(self) -> State:
        return super().capture() | {"plain": self._plain}

    def restore(self, state: State) -> None:
        super().restore(state)
        self._plain = state.get("plain", False)

    def detectable(self, leaves: Prediction, prepared: PreparedScan, forest: Forest) -> Prediction:
        """With each leaf's own chance of being detected by this scan."""
        if schedule := prepared.schedule:
            leaves = self._schedules.due(leaves, prepared, schedule)
            if not schedule.sweeps:  # the law of its gaps holds its spells out of sight
                return leaves
        return self._visibility.dim(leaves, prepared, forest)

    def gated(self, leaves: Prediction, least: Floats, prepared: PreparedScan, limit: int) -> Gated:
        """With the odds of each pair weighed by the leaf's identity, class and timing."""
        if not (prepared.schedule or prepared.identities or prepared.classes):
            return leaves.gated(least, prepared, limit)
        gated = leaves.gated(
            least / np.prod([x.strongest(prepared) for x in self._all]), prepared, limit
        )
        pairs, odds = gated.pairs, gated.pairs.odds
        for values in self._all:
            if (factors := values.factors(prepared, pairs)) is not None:
                odds = odds * factors
        return gated._replace(pairs=pairs._replace(odds=odds).where(odds > least[pairs.rows()]))

    def follow(self, ancestor: Ints, row: Ints, prepared: PreparedScan) -> None:
        self._plain = self._plain and prepared.is_plain
        for values in [self._visibility] if self._plain else self._all:
            values.follow(ancestor, row, prepared)

    def note_detections(self, forest: Forest, row: Ints, prepared: PreparedScan) -> None:
        """After `follow`, once the leaves have their beliefs."""
        if self._plain:
            return
        self._schedules.note_reports(forest, row, prepared)
        self._classes.learn(forest.probability, prepared)
        self._echoes.note_plots(forest, row, prepared)

    def after_bearings(self, found: Sharpened, prepared: PreparedScan) -> None:
        self._visibility.reveal(prepared.name, found.detected)

    def worth_showing(self, forest: Forest, t: float) -> Floats | float:
        """For each leaf, the chance that it is no fixed echo, and that its place is known."""
        return 1.0 if self._plain else self._echoes.real * self._schedules.placed(forest, t)

    def merge(self, mass: Floats, into: Ints, leaves: int) -> None:
        for values in [self._visibility] if self._plain else self._all:
            values.merge(mass, into, leaves)

    def describe(self, forest: Forest, lineage: Ints) -> dict[str, list[Any]]:
        """The class and the identity of each lineage's likeliest leaf, where sensors give them."""
        if not (self._classes.in_use or self._identities.in_use):
            return {}
        sources: dict[str, Classes | Identities] = {
            "class": self._classes,
            "identity": self._identities,
        }
        sources = {name: x for name, x in sources.items() if x.in_use}
        order = np.argsort(forest.probability * forest.existence + 1e-9 * forest.probability)
        best = dict(zip(forest.lineage[order].tolist(), order.tolist(), strict=True))
        leaves = [best.get(line) for line in lineage.tolist()]
        known = np.array([leaf for leaf in leaves if leaf is not None], np.int64)
        found = {name: iter(source.of(known) or ()) for name, source in sources.items()}
        return {
            name: [None if leaf is None else next(x) for leaf in leaves]
            for name, x in found.items()
        }
