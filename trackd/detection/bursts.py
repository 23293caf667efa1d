"""In a zone that lowers detection, what is detected may come in bursts.

Without them, a burst would be taken for several targets in one place. Where the zones multiply Pd
by g, a target is in the clear for a share u = g / 2 of the time, and is then detected as it is
outside. Otherwise its factor is (g - u) / (1 - u), so that the mean stays g. With c the chance of
being in the clear, and L the length of a burst,

    c <- u + (c - u) exp(-dt / L),   factor = c + (1 - c) (g - u) / (1 - u)
"""

import math

import numpy as np

from trackd.arrays import Floats
from trackd.config import Config
from trackd.detection.hiding import BRIEF_SPELLS, SPELL_PERIODS, Chain
from trackd.measurement.leaf_values import Growth, Merger, inherited
from trackd.measurement.modelled import Look, ModelledScan
from trackd.state import Stateful, stored

_IN_BURSTS = 0.5  # share of a zone's detections; the config does not say, so neither is favoured


class Bursts(Stateful):
    STATE = stored(chains="_chains")

    def __init__(self, config: Config) -> None:
        self._seconds = SPELL_PERIODS[BRIEF_SPELLS - 1] * config.tracker.period  # L
        self._chains: dict[str, Chain] = {}  # by sensor; the one kind of spell is a burst
        self._if_detected = np.zeros(0)  # c of each leaf, should the present look detect it

    def step(self, look: Look, shade: Floats) -> Floats:
        """Each leaf's factor against its g, which is `shade`."""
        usual = np.where(shade < 1, _IN_BURSTS * shade, 0.0)
        before = self._chains.get(look.name) or Chain(look.t, usual[:, None], np.zeros(1))
        staying = math.exp((before.t - look.t) / self._seconds)
        clear = np.where(usual > 0, usual + (before.chance[:, 0] - usual) * staying, 0.0)
        factor: Floats = clear + (1 - clear) * (shade - usual) / (1 - usual)
        self._chains[look.name] = Chain(look.t, clear[:, None], before.usual)
        self._if_detected = clear / (factor + 1e-300)
        return np.asarray(factor / (shade + 1e-300))

    def note_miss(self, look: Look, seen: Floats) -> None:
        """After `step`: P(clear | miss) = (c - P(clear | detected) seen) / (1 - seen)."""
        chain = self._chains[look.name]
        clear = np.maximum(chain.chance[:, 0] - self._if_detected * seen, 0.0) / (1 - seen)
        self._chains[look.name] = chain._replace(chance=clear[:, None])

    def follow(self, scan: ModelledScan, growth: Growth) -> None:
        for name, (t, chance, usual) in self._chains.items():
            chance = inherited(chance, usual, growth.ancestor, growth.row, False)
            if name == scan.look.name and t == scan.look.t:
                hit = np.flatnonzero(growth.row >= 0)
                chance[hit, 0] = np.append(self._if_detected, _IN_BURSTS)[growth.ancestor[hit]]
            self._chains[name] = Chain(t, chance, usual)

    def merge(self, merger: Merger) -> None:
        for name, (t, chance, usual) in self._chains.items():
            self._chains[name] = Chain(t, merger.averaged(chance), usual)
