"""For each leaf, the chance that its target is out of sight, and for how long it may stay so.

A target may be hidden from one sensor, at rates that are learned, or from all at once. Each is a
Markov chain in time, with one state for each mean length of a spell. With h_k the chance of being
in a spell of mean length L_k, and o_k the time in such spells against the time in none,

    h_k <- h_k s_k + (1 - sum h) o_k (1 - s_k),   s_k = exp(-dt / L_k)

A miss then divides h_k by 1 - seen, and a detection makes it zero. So a long run of misses counts
ever less against the target's existence.
"""

import math
from typing import NamedTuple

import numpy as np

from trackd.arrays import Floats, Ints
from trackd.compiled.jit import inner, kernel
from trackd.config import Config
from trackd.measurement.leaf_values import Growth, Merger, inherited
from trackd.measurement.modelled import NEVER_HIDDEN, ModelledScan
from trackd.motion.prediction import STILL, Motion
from trackd.state import Stateful, stored

SPELL_PERIODS = 3.0 ** np.arange(1, 7)  # mean lengths of spells out of sight: a tail like 1 / t
BRIEF_SPELLS = 2  # of those kinds, the first, are as brief as passing behind something
_SPELLS_PER_DEATH = 0.01  # of each kind: too few to keep a track reported, enough to keep its id
_ESTABLISHED = 0.99  # existence that a tree must have reached for its target to hide
_ALL = ""  # the chain of being hidden from all sensors; no sensor can have this name
_KINDS = len(SPELL_PERIODS)
_NO_CHAIN = np.zeros((0, _KINDS))


class Chain(NamedTuple):
    t: float
    chance: Floats  # (leaves, kinds of spell) of being in one
    usual: Floats  # (kinds of spell,) for a target of which nothing is known


class Hiding(Stateful):
    STATE = stored(chains="_chains")

    def __init__(self, config: Config, motion: Motion) -> None:
        self._spells = SPELL_PERIODS * config.tracker.period
        self._from_all = _SPELLS_PER_DEATH * self._spells / config.targets.lifetime
        self._still = (motion.kind == STILL).astype(np.float64)
        self._chains: dict[str, Chain] = {}  # by sensor; a sensor without one sees all

    def step(
        self, scan: ModelledScan, trees: tuple[Ints, Floats], mode: Floats, seen: Floats, pd: Floats
    ) -> tuple[Floats, Floats]:
        """`seen` and `pd` of visible targets, times each leaf's chance of being visible."""
        name, t, odds = scan.look.name, scan.look.t, scan.belief.hiding
        chains, count = self._chains, len(seen)
        of_all = chains.get(_ALL) or Chain(t, np.zeros((count, _KINDS)), np.zeros(_KINDS))
        own = chains.pop(name, None)
        if not len(odds):
            own = Chain(t, _NO_CHAIN, NEVER_HIDDEN)
        elif own is None:
            own = Chain(t, np.tile(odds * scan.belief.visible_share, (count, 1)), odds)
        from_all, from_own, usual, seen, pd = _step_both(
            (t - of_all.t, of_all.chance, self._from_all),
            (t - own.t, own.chance, odds),
            (self._spells, self._still, scan.look.only_sharpens),
            (*trees, mode),
            seen,
            pd,
        )
        chains[_ALL] = Chain(t, from_all, of_all.usual)
        if len(odds):
            chains[name] = Chain(t, from_own, usual)
        return seen, pd

    def reveal(self, sensor: str, detected: Floats) -> None:
        """After a scan that made no branches, in which each leaf was detected with this chance."""
        for name in self._chains.keys() & {_ALL, sensor}:
            chain = self._chains[name]
            self._chains[name] = chain._replace(chance=chain.chance * (1 - detected)[:, None])

    def follow(self, scan: ModelledScan, growth: Growth) -> None:
        """A target that this sensor has just detected is not hidden from it."""
        for name, (t, chance, usual) in self._chains.items():
            resets = name in (_ALL, scan.look.name)
            chance = inherited(chance, usual, growth.ancestor, growth.row, resets)
            self._chains[name] = Chain(t, chance, usual)

    def merge(self, merger: Merger) -> None:
        for name, (t, chance, usual) in self._chains.items():
            self._chains[name] = Chain(t, merger.averaged(chance), usual)


@inner
def _rates(dt: float, odds: Floats, spells: Floats, staying: Floats, starting: Floats) -> float:
    """staying = s_k, and starting = o_k (1 - s_k). Returns the sum of the odds.

    After a long time, no more spells start than the share that is hidden on average.
    """
    total, starts = 0.0, 1e-300
    for k in range(len(odds)):
        staying[k] = math.exp(-dt / spells[k])
        starting[k] = odds[k] * (1 - staying[k])
        total, starts = total + odds[k], starts + starting[k]
    for k in range(len(odds)):
        starting[k] *= min(1.0, total / (1 + total) / starts)
    return total


@inner
def _step(
    hidden: Floats, staying: Floats, starting: Floats, able: bool, lasting: float, out: Floats
) -> float:
    """out_k = hidden_k staying_k + (1 - sum hidden) starting_k. Returns 1 - sum out.

    Only a leaf that is `able` starts a spell, and one that is not brief with the chance `lasting`.
    """
    before, visible = 1.0, 1.0
    for k in range(_KINDS):
        before -= hidden[k]
    before = max(before, 0.0) if able else 0.0
    for k in range(_KINDS):
        share = 1.0 if k < BRIEF_SPELLS else lasting
        out[k] = hidden[k] * staying[k] + before * starting[k] * share
        visible -= out[k]
    return max(visible, 0.0)


@kernel
def _step_both(
    of_all: tuple[float, Floats, Floats],
    own: tuple[float, Floats, Floats],
    model: tuple[Floats, Floats, bool],
    leaves: tuple[Ints, Floats, Floats],
    seen_if_visible: Floats,
    pd_if_visible: Floats,
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """Step both chains. The sensor's own is empty if it has none.

    Returns their chances given a miss, the usual chances of the sensor's own, and each leaf's
    `seen` and Pd. Only a target that stands still is hidden from all sensors for long.
    """
    (all_dt, all_chance, all_odds), (own_dt, own_chance, own_odds) = of_all, own
    (spells, is_still, anyone_hides), (first_leaf, peak, mode) = model, leaves
    all_staying, all_starting = np.empty(_KINDS), np.empty(_KINDS)
    own_staying, own_starting, usual = np.empty(_KINDS), np.empty(_KINDS), np.empty(len(own_odds))
    _rates(all_dt, all_odds, spells, all_staying, all_starting)
    own_total = _rates(own_dt, own_odds, spells, own_staying, own_starting)
    for k in range(len(own_odds)):
        usual[k] = own_odds[k] / (1 + own_total)
    from_all, from_own = np.empty((len(mode), _KINDS)), np.empty((len(own_chance), _KINDS))
    seen, pd = np.empty(len(mode)), np.empty(len(mode))
    for tree in range(len(peak)):
        able = peak[tree] > _ESTABLISHED
        for n in range(first_leaf[tree], first_leaf[tree + 1]):
            still = 0.0
            for k in range(len(is_still)):
                still += mode[n, k] * is_still[k]
            visible = _step(all_chance[n], all_staying, all_starting, able, still, from_all[n])
            if len(own_odds):
                hides = able or anyone_hides
                visible *= _step(own_chance[n], own_staying, own_starting, hides, 1.0, from_own[n])
            seen[n], pd[n] = visible * seen_if_visible[n], visible * pd_if_visible[n]
            per_miss = 1 / (1 - seen[n])
            for k in range(_KINDS):
                from_all[n, k] *= per_miss
                if len(own_odds):
                    from_own[n, k] *= per_miss
    return from_all, from_own, usual, seen, pd
