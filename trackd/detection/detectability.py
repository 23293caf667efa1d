"""Why a target was missed: the one function from targets and a look to their chance of detection.

A target is detected at a rate that hidden states modulate, integrated over the exposure:

    seen = P(covered) P(visible) (1 - (1 - Pd)^looks)

| Term       | Is                                                      | From                    |
| ---------- | ------------------------------------------------------- | ----------------------- |
| P(covered) | the chance of being where the sensor looks              | `measurement.coverage`  |
| P(visible) | the chance of being in no spell out of sight            | `hiding`                |
| Pd         | the chance in one look, by target, place and neighbours | `probability`           |
|            | and in zones                                            | `shadows`, `bursts`     |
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
from trackd.detection.shadows import Shade, dim_zones, mean_shade, shade_of
from trackd.measurement.leaf_values import Growth, Merger
from trackd.measurement.modelled import HIGHEST_DETECTION, ModelledScan, SensorBelief
from trackd.motion.prediction import Motion
from trackd.numerics.belief import Beliefs
from trackd.state import Stateful, stored


class Detectability(Stateful):
    """Without `histories`, the leaves of its forest remember nothing."""

    STATE = stored(hiding="_hiding", bursts="_bursts", schedules="_schedules", echoes="_echoes")

    def __init__(self, config: Config, motion: Motion, histories: bool) -> None:
        learning, self._axes, self._histories = config.learning.in_effect(), motion.axes, histories
        hides = histories and learning.visibility
        piecemeal = histories and any(x.piecemeal for x in config.sensors.values())
        sweeps = any(x.reports == "sweep" for x in config.sensors.values())
        echoes = histories and sweeps and learning.clutter_map
        self._own = OwnDetection(config)
        self._hiding = Hiding(config, motion) if hides else None
        self._bursts = Bursts(config) if hides and config.zones else None
        self._schedules = Schedules(config, motion) if piecemeal else None
        self._echoes = FixedEchoes() if echoes else None
        parts = self._hiding, self._bursts, self._schedules
        self._remembered = [part for part in parts if part is not None]

    def without_history(self, targets: Exposed, scan: ModelledScan) -> Chances:
        pd = self._in_the_open(targets, scan.belief, visible=False)
        targets, shade, factor = _shaded(targets, scan.belief)
        seen = targets.coverage * chance_of_any(pd * factor, scan.look.exposure)
        return Chances(seen, pd, targets.covered, targets.beliefs, shade)

    def of_leaves(self, leaves: Exposed, scan: ModelledScan, trees: tuple[Ints, Floats]) -> Chances:
        """`trees` holds each tree's first leaf, and the highest existence that it has had.

        The hidden states move on to the look, and keep their chances given a miss.
        """
        if not self._histories:
            return self.without_history(leaves, scan)
        look, belief = scan.look, scan.belief
        pd = self._in_the_open(leaves, belief, visible=self._hiding is not None)
        leaves, shade, factor = _shaded(leaves, belief)
        if self._schedules and look.exposure.reports == "targets":
            return self._schedules.by_gaps(leaves, scan, pd, factor)._replace(shade=shade)
        in_one_look = usual = pd if shade is None else pd * factor
        if bursts := self._bursts if dim_zones(belief) else None:
            burst = bursts.step(look, mean_shade(dim_zones(belief), leaves.beliefs))
            pd, in_one_look = pd * burst, np.minimum(usual * burst, HIGHEST_DETECTION)
        looks: Floats | float = look.exposure.looks
        if sweeps := self._schedules if look.exposure.reports == "sweep" else None:
            looks = sweeps.turns_due(look, len(pd))
        seen = leaves.coverage * in_looks(in_one_look, looks)
        if self._hiding:
            seen, pd = self._hiding.step(scan, trees, leaves.beliefs.mode, seen, pd)
        if bursts:
            bursts.note_miss(look, seen)
        if self._echoes and sweeps:
            usual = usual * belief.visible_share
            self._echoes.expect(usual, looks, leaves.coverage, seen, pd * factor)
        return Chances(seen, pd, leaves.covered, leaves.beliefs, shade)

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

    def _in_the_open(self, targets: Exposed, belief: SensorBelief, visible: bool) -> Floats:
        """Pd but for the zones. The other factors are smooth, and are taken at the mean."""
        pd = self._own.of(targets.lineage, belief, visible)
        if belief.falloff or belief.occlusion:
            states = targets.beliefs.positions(targets.beliefs.mean.shape[2])
            if belief.falloff:
                pd *= belief.falloff(np.ascontiguousarray(states[:, : self._axes]))
            if belief.occlusion:
                pd *= belief.occlusion(states, targets.lineage)
        return pd


def _shaded(targets: Exposed, belief: SensorBelief) -> tuple[Exposed, Shade | None, Floats | float]:
    """The targets with each mode's share of detections, their shade, and its mean."""
    if not belief.shadows:
        return targets, None, 1.0
    shade = shade_of(belief.shadows, targets.beliefs)
    factor = (targets.beliefs.mode * shade.mean).sum(axis=1)
    return targets._replace(covered=targets.covered * shade.mean), shade, factor
