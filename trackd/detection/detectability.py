"""Why a target was missed: the one function from targets and a look to their chance of detection.

A target is detected at a rate that hidden states modulate, integrated over the exposure:

    seen = P(covered) P(visible) (1 - (1 - Pd)^looks)

| Term       | Is                                                      | From                    |
| ---------- | ------------------------------------------------------- | ----------------------- |
| P(covered) | the chance of being where the sensor looks              | `measurement.coverage`  |
| P(visible) | the chance of being in no spell out of sight            | `hiding`                |
| Pd         | the chance in one look, by target, place and neighbours | `probability`, `bursts` |
| looks      | how often the sensor passed this target                 | the look; `schedules`   |

A sensor of single targets does not look. There the law of the gaps between a target's reports takes
the place of the last two factors. A target without a history gets the average of every term.
"""

import numpy as np

from trackd.arrays import Floats, Ints
from trackd.config import Config
from trackd.detection.bursts import Bursts
from trackd.detection.chances import Chances, Exposed
from trackd.detection.fixed_echoes import FixedEchoes
from trackd.detection.hiding import Hiding
from trackd.detection.probability import OwnDetection, chance_of_any, in_looks
from trackd.detection.schedules import Schedules
from trackd.measurement.leaf_values import Growth, Merger
from trackd.measurement.modelled import ModelledScan, SensorBelief
from trackd.measurement.zones import shade_at
from trackd.motion.prediction import Motion
from trackd.numerics.belief import Beliefs
from trackd.state import Stateful, stored


class Detectability(Stateful):
    """Without `histories`, the leaves of its forest remember nothing."""

    STATE = stored(hiding="_hiding", bursts="_bursts", schedules="_schedules", echoes="_echoes")

    def __init__(self, config: Config, motion: Motion, histories: bool) -> None:
        learning, self._axes, self._histories = config.learning, motion.axes, histories
        hides = histories and learning.enabled and learning.visibility
        piecemeal = histories and any(x.piecemeal for x in config.sensors.values())
        sweeps = any(x.reports == "sweep" for x in config.sensors.values())
        echoes = histories and sweeps and learning.enabled and learning.clutter_map
        self._own = OwnDetection(config)
        self._hiding = Hiding(config, motion) if hides else None
        self._bursts = Bursts(config) if hides and config.zones else None
        self._schedules = Schedules(config, motion) if piecemeal else None
        self._echoes = FixedEchoes() if echoes else None
        parts = self._hiding, self._bursts, self._schedules
        self._remembered = [part for part in parts if part is not None]

    def without_history(self, targets: Exposed, scan: ModelledScan) -> Chances:
        pd = self._in_one_look(targets, scan.belief, visible=False)
        if scan.belief.shadows:
            pd = pd * self._shade(targets, scan.belief)
        seen = targets.coverage * chance_of_any(pd, scan.look.exposure)
        return Chances(seen, pd, targets.covered, targets.beliefs)

    def of_leaves(self, leaves: Exposed, scan: ModelledScan, trees: tuple[Ints, Floats]) -> Chances:
        """`trees` holds each tree's first leaf, and the highest existence that it has had.

        The hidden states move on to the look, and keep their chances given a miss.
        """
        if not self._histories:
            return self.without_history(leaves, scan)
        look, belief = scan.look, scan.belief
        reported = self._schedules if look.exposure.reports == "targets" else None
        pd = self._in_one_look(leaves, belief, visible=self._hiding is not None)
        if belief.shadows:
            shade = self._shade(leaves, belief)
            pd = pd * (self._bursts.step(look, shade) if self._bursts and not reported else shade)
        if reported:
            return reported.by_gaps(leaves, scan, pd)
        looks: Floats | float = look.exposure.looks
        if sweeps := self._schedules if look.exposure.reports == "sweep" else None:
            looks = sweeps.turns_due(look, len(pd))
        seen, unhidden = leaves.coverage * in_looks(pd, looks), pd
        if self._hiding:
            seen, pd = self._hiding.step(scan, trees, leaves.beliefs.mode, seen, pd)
        if self._echoes and sweeps:
            self._echoes.expect(unhidden * belief.visible_share, looks, leaves.coverage, seen, pd)
        if self._bursts and belief.shadows:
            self._bursts.note_miss(look, seen)
        return Chances(seen, pd, leaves.covered, leaves.beliefs)

    def follow(self, scan: ModelledScan, growth: Growth) -> None:
        """After `of_leaves`, once the leaves have grown."""
        if self._echoes and self._schedules:
            self._echoes.follow(scan, growth, self._schedules.skipped(scan, growth))
        for part in self._remembered:
            part.follow(scan, growth)

    def reveal(self, scan: ModelledScan, detected: Floats) -> None:
        """The same after a scan that made no branches, and detected each with this chance."""
        if self._hiding:
            self._hiding.reveal(scan.look.name, detected)

    def merge(self, merger: Merger) -> None:
        if self._echoes:
            self._echoes.merge(merger)
        for part in self._remembered:
            part.merge(merger)

    def worth_showing(self, beliefs: Beliefs, t: float) -> Floats | float:
        """For each leaf, the chance that it is no fixed echo, and that its place is known."""
        real = 1 - self._echoes.chance if self._echoes else 1.0
        return real * self._schedules.placed(beliefs, t) if self._schedules else real

    def withheld(self, probability: Floats, existence: Floats) -> tuple[int, int] | None:
        """A likely leaf that is not shown for being a fixed echo, and its sensor."""
        if not self._echoes:
            return None
        leaves = np.flatnonzero(probability * existence * self._echoes.chance > 0.5).tolist()
        return (leaves[0], self._echoes.sensor_of(leaves[0])) if leaves else None

    def _in_one_look(self, targets: Exposed, belief: SensorBelief, visible: bool) -> Floats:
        """Pd but for the zones. The other factors are smooth, and are taken at the mean."""
        pd = self._own.of(targets.lineage, belief, visible)
        if belief.falloff or belief.occlusion:
            states = targets.beliefs.positions(targets.beliefs.mean.shape[2])
            if belief.falloff:
                pd *= belief.falloff(np.ascontiguousarray(states[:, : self._axes]))
            if belief.occlusion:
                pd *= belief.occlusion(states, targets.lineage)
        return pd

    def _shade(self, targets: Exposed, belief: SensorBelief) -> Floats:
        return shade_at(belief.shadows, targets.beliefs.positions(self._axes))
