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

from trackd.arrays import Flags, Floats, Ints
from trackd.config import Config
from trackd.forest.arrays import ESTABLISHED, Forest
from trackd.forest.leaf_values import LeafValues, averaged, inherited
from trackd.forest.prediction import Prediction
from trackd.jit import kernel
from trackd.measurement.prepared import BRIEF_SPELLS, HIGHEST_DETECTION, SPELL_PERIODS, PreparedScan
from trackd.motion.imm import build_motion
from trackd.motion.prediction import STILL
from trackd.state import stored

_ALL = ""  # the chain of being hidden from all sensors; no sensor can have this name
_SPELLS_PER_DEATH = 0.01  # of each kind: too few to keep a track reported, enough to keep its id
_IN_BURSTS = (
    0.5  # of the detections in a zone; the config does not say, so neither kind is favoured
)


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
        able = (forest.peak > ESTABLISHED).repeat(np.diff(forest.problem.first_leaf))
        factor = self._step(_ALL, t, self._from_all, able, leaves.beliefs.mode @ self._still)
        if prepared.hiding is None:
            self._chains.pop(name, None)
        else:  # the scan's Pd is an average over the hidden and the visible
            visible = self._step(
                name, t, prepared.hiding, able | prepared.only_sharpens, np.ones(len(able))
            )
            factor *= visible * (1 + prepared.hiding.sum())
        if prepared.shadow is None:
            self._bursts.pop(name, None)
        else:
            factor *= self._step_burst(
                name, t, prepared.shadow(leaves.beliefs.positions(self._axes))
            )
        factor = np.minimum(factor, HIGHEST_DETECTION / (leaves.seen + 1e-300))
        seen = leaves.seen * factor
        missed = 1 / (1 - seen)[:, None]
        for key in self._chains.keys() & {_ALL, name}:
            self._chains[key] = self._chains[key]._replace(chance=self._chains[key].chance * missed)
        if burst := self._bursts.get(name):
            clear = np.maximum(burst.chance - (self._burst_after_hit * seen)[:, None], 0.0)
            self._bursts[name] = burst._replace(chance=clear * missed)
        detectability = factor if leaves.detectability is None else factor * leaves.detectability
        return leaves._replace(seen=seen, detectability=detectability)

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
            for name, chain in chains.items():
                chains[name] = chain._replace(chance=averaged(chain.chance, mass, into, leaves))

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

    def _step(self, name: str, t: float, odds: Floats, able: Flags, lasting: Floats) -> Floats:
        """Move a chain on to t. Returns each leaf's chance of being visible."""
        usual = odds / (1 + odds.sum()) * (name != _ALL)
        before = self._chains.get(name) or Chain(t, np.tile(usual, (len(able), 1)), usual)
        staying = np.exp((before.t - t) / self._spells)
        starting = odds * (1 - staying)
        starting *= min(1.0, odds.sum() / (1 + odds.sum()) / (starting.sum() + 1e-300))
        hidden, visible = _step_chain(before.chance, staying, starting, able, lasting)
        self._chains[name] = Chain(t, hidden, usual)
        return visible


@kernel
def _step_chain(
    hidden: Floats, staying: Floats, starting: Floats, able: Flags, lasting: Floats
) -> tuple[Floats, Floats]:
    """h_k <- h_k staying_k + (1 - sum h) starting_k, and 1 - sum h after that.

    Only a leaf that is `able` starts a spell, and one that is not brief with the chance `lasting`.
    """
    leaves, kinds = hidden.shape
    out, visible = np.empty((leaves, kinds)), np.ones(leaves)
    for n in range(leaves):
        before = 1.0
        for k in range(kinds):
            before -= hidden[n, k]
        before = max(before, 0.0) * able[n]
        for k in range(kinds):
            share = 1.0 if k < BRIEF_SPELLS else lasting[n]
            out[n, k] = hidden[n, k] * staying[k] + before * starting[k] * share
            visible[n] = max(visible[n] - out[n, k], 0.0)
    return out, visible
