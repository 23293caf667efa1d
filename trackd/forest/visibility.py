"""For each leaf, the chance that its target is out of sight, and for how long it may stay so.

A target may be hidden from one sensor, at rates that are learned, or from all at once. Each is a
Markov chain in time, with one state for each mean length of a spell. Misses raise the chance of
being hidden, so a long run of them counts ever less against the target's existence.

In a zone that lowers detection, the reverse holds: what is detected there may come in bursts, while
the target is in the clear. Without that, a burst would be taken for several targets in one place.
"""

import math
from typing import NamedTuple

import numpy as np

from trackd.arrays import Floats, Ints
from trackd.compiled.jit import inner, kernel
from trackd.config import Config
from trackd.forest.arrays import ESTABLISHED, Forest
from trackd.forest.leaf_values import LeafValues, averaged, inherited
from trackd.forest.prediction import Prediction
from trackd.measurement.prepared import BRIEF_SPELLS, HIGHEST_DETECTION, SPELL_PERIODS, PreparedScan
from trackd.motion.imm import build_motion
from trackd.motion.prediction import STILL
from trackd.state import stored

_ALL = ""  # the chain of being hidden from all sensors; no sensor can have this name
_SPELLS_PER_DEATH = 0.01  # of each kind: too few to keep a track reported, enough to keep its id
_IN_BURSTS = 0.5  # of the detections in a zone; the config does not say, so neither is favoured
_KINDS = len(SPELL_PERIODS)
_NO_SPELLS, _NO_CHAIN = np.zeros(0), np.zeros((0, _KINDS))


class Chain(NamedTuple):
    t: float
    chance: Floats  # (leaves, kinds of spell) of being in one
    usual: Floats  # (kinds of spell,) for a target of which nothing is known


class Visibility(LeafValues):
    STATE = stored(chains="_chains", bursts="_bursts")

    def __init__(self, config: Config) -> None:
        self._spells = SPELL_PERIODS * config.tracker.period
        self._from_all = _SPELLS_PER_DEATH * self._spells / config.targets.lifetime
        self._still = (build_motion(config).kind == STILL).astype(np.float64)
        self._chains: dict[str, Chain] = {}  # by sensor; a sensor without one sees all
        self._bursts: dict[str, Chain] = {}  # by sensor; a spell is one in the clear
        self._axes, self._burst_after_hit = config.tracker.dimensions, np.zeros(0)

    def dim(self, leaves: Prediction, prepared: PreparedScan, forest: Forest) -> Prediction:
        """Step the chains, and weigh detection by them. They keep their chances given a miss."""
        name, t = prepared.name, prepared.t
        if not prepared.may_hide:
            self._chains, self._bursts = {}, {}
            return leaves
        chains, count, hiding = self._chains, len(leaves.mass), prepared.hiding
        of_all = chains.get(_ALL) or Chain(
            t, np.zeros((count, len(self._spells))), 0 * self._spells
        )
        if hiding is None:
            chains.pop(name, None)
            own, hiding = Chain(t, _NO_CHAIN, _NO_SPELLS), _NO_SPELLS
        else:
            own = chains.get(name) or Chain(
                t, np.tile(hiding / (1 + hiding.sum()), (count, 1)), hiding
            )
        factor = _NO_SPELLS
        if prepared.shadow is None:
            self._bursts.pop(name, None)
        else:
            factor = self._step_burst(
                name, t, prepared.shadow(leaves.beliefs.positions(self._axes))
            )
        from_all, from_own, usual, seen, factor = _dim(
            (t - of_all.t, of_all.chance, self._from_all),
            (t - own.t, own.chance, hiding),
            (self._spells, self._still, prepared.only_sharpens),
            (forest.problem.first_leaf, forest.peak, leaves.beliefs.mode),
            leaves.seen,
            factor,
        )
        chains[_ALL] = Chain(t, from_all, of_all.usual)
        if len(hiding):
            chains[name] = Chain(t, from_own, usual)
        if burst := self._bursts.get(name):
            clear = np.maximum(burst.chance - (self._burst_after_hit * seen)[:, None], 0.0)
            self._bursts[name] = burst._replace(chance=clear / (1 - seen)[:, None])
        detectability = factor if leaves.detectability is None else factor * leaves.detectability
        motion, beliefs, mass, _, in_play, _, by_mode = leaves
        return Prediction(motion, beliefs, mass, seen, in_play, detectability, by_mode)

    def reveal(self, sensor: str, detected: Floats) -> None:
        """After a scan that made no branches, in which each leaf was detected with this chance."""
        for name in self._chains.keys() & {_ALL, sensor}:
            chain = self._chains[name]
            self._chains[name] = chain._replace(chance=chain.chance * (1 - detected)[:, None])

    def follow(self, ancestor: Ints, row: Ints, prepared: PreparedScan) -> None:
        """After growing. A target that this sensor has just detected is not hidden from it."""
        for chains in (self._chains, self._bursts):
            for name, (t, chance, usual) in chains.items():
                resets = name in (_ALL, prepared.name)
                chains[name] = Chain(t, inherited(chance, usual, ancestor, row, resets), usual)
        if burst := self._bursts.get(prepared.name):
            hit = np.flatnonzero(row >= 0)
            burst.chance[hit, 0] = np.append(self._burst_after_hit, _IN_BURSTS)[ancestor[hit]]

    def merge(self, mass: Floats, into: Ints, leaves: int) -> None:
        for chains in (self._chains, self._bursts):
            for name, (t, chance, usual) in chains.items():
                chains[name] = Chain(t, averaged(chance, mass, into, leaves), usual)

    def _step_burst(self, name: str, t: float, shadow: Floats) -> Floats:
        """What multiplies each leaf's Pd, which on average is 1."""
        usual = _IN_BURSTS * shadow * (shadow < 1)
        before = self._bursts.get(name) or Chain(t, usual[:, None], np.zeros(1))
        # A burst lasts as long as the longer of the brief spells.
        staying = math.exp((before.t - t) / self._spells[BRIEF_SPELLS - 1])
        clear = (usual + (before.chance[:, 0] - usual) * staying) * (usual > 0)
        detected = clear + (1 - clear) * (shadow - usual) / (1 - usual)
        self._bursts[name] = Chain(t, clear[:, None], before.usual)
        self._burst_after_hit = clear / (detected + 1e-300)
        return np.asarray(detected / (shadow + 1e-300))


@inner
def _rates(dt: float, odds: Floats, spells: Floats, staying: Floats, starting: Floats) -> float:
    """The chances that a spell of each kind lasts dt, and that one starts. Returns sum(odds)."""
    total, starts = 0.0, 1e-300
    for k in range(len(odds)):
        staying[k] = math.exp(-dt / spells[k])
        starting[k] = odds[k] * (1 - staying[k])
        total, starts = total + odds[k], starts + starting[k]
    for k in range(len(odds)):
        starting[k] *= min(1.0, total / (1 + total) / starts)
    return total


@inner
def _step(hidden: Floats, n: int, rates: Floats, able: bool, lasting: float, out: Floats) -> float:
    """h_k <- h_k staying_k + (1 - sum h) starting_k. Returns 1 - sum h after that.

    Only a leaf that is `able` starts a spell, and one that is not brief with the chance `lasting`.
    """
    before, visible = 1.0, 1.0
    for k in range(_KINDS):
        before -= hidden[n, k]
    before = max(before, 0.0) if able else 0.0
    for k in range(_KINDS):
        share = 1.0 if k < BRIEF_SPELLS else lasting
        out[n, k] = hidden[n, k] * rates[0, k] + before * rates[1, k] * share
        visible -= out[n, k]
    return max(visible, 0.0)


@kernel
def _dim(
    of_all: tuple[float, Floats, Floats],
    own: tuple[float, Floats, Floats],
    model: tuple[Floats, Floats, bool],
    trees: tuple[Ints, Floats, Floats],
    seen: Floats,
    burst: Floats,
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """Step two chains, each given as dt, chances and odds. `own` and `burst` may be empty.

    Returns both chains given a miss, the usual chances of the sensor's own, each leaf's chance of
    being detected, and the factor that the chains put on it.
    """
    (spells, still, anyone), (first_leaf, peak, mode) = model, trees
    rates, own_rates, kinds = np.empty((2, _KINDS)), np.empty((2, _KINDS)), len(own[2])
    _rates(of_all[0], of_all[2], spells, rates[0], rates[1])
    hiding, usual = _rates(own[0], own[2], spells, own_rates[0], own_rates[1]), np.empty(kinds)
    for k in range(kinds):
        usual[k] = own[2][k] / (1 + hiding)
    from_all, from_own = np.empty((len(seen), _KINDS)), np.empty((len(own[1]), _KINDS))
    dimmed, factors = np.empty(len(seen)), np.empty(len(seen))
    for tree in range(len(peak)):
        able = peak[tree] > ESTABLISHED
        for n in range(first_leaf[tree], first_leaf[tree + 1]):
            lasting = 0.0
            for k in range(len(still)):
                lasting += mode[n, k] * still[k]
            factor = _step(of_all[1], n, rates, able, lasting, from_all)
            if kinds:  # the scan's Pd is an average over the hidden and the visible
                factor *= _step(own[1], n, own_rates, able or anyone, 1.0, from_own) * (1 + hiding)
            if len(burst):
                factor *= burst[n]
            if factor * seen[n] > HIGHEST_DETECTION:
                factor = HIGHEST_DETECTION / seen[n]
            dimmed[n], factors[n] = seen[n] * factor, factor
            missed = 1 / (1 - dimmed[n])
            for k in range(_KINDS):
                from_all[n, k] *= missed
            for k in range(_KINDS if kinds else 0):
                from_own[n, k] *= missed
    return from_all, from_own, usual, dimmed, factors
