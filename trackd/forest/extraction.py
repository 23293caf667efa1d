"""Tracks from an intensity, with best-effort ids.

An intensity forgets a target at one miss: its weight falls from 1 to 1 - Pd. So for a lineage that
is being reported, the ratio q of its new weight to its old one is read as a likelihood ratio, and
its existence follows Bernoulli's rule, r q / (1 - r + r q). This is a heuristic for the output
alone. The intensity is left as it is.
"""

import math

import numpy as np

from trackd.config import Config
from trackd.forest.arrays import Mixture
from trackd.forest.estimates import Estimates
from trackd.state import Stateful, stored


class Extraction(Stateful):
    STATE = stored(t="_t", lineage="_lineage", weight="_weight", existence="_existence")

    def __init__(self, config: Config) -> None:
        self._threshold, self._lifetime = config.tracker.hold_threshold, config.targets.lifetime
        self._t, self._lineage = math.nan, np.zeros(0, np.int64)
        self._weight, self._existence = np.zeros(0), np.zeros(0)

    def estimates(self, t: float, mixture: Mixture) -> Estimates:
        """From components in order of falling weight."""
        existence, survival = mixture.weight.copy(), math.exp((self._t - t) / self._lifetime)
        _, now, before = np.intersect1d(mixture.lineage, self._lineage, return_indices=True)
        r = survival * self._existence[before]
        evidence = r * mixture.weight[now] / (survival * self._weight[before] + 1e-300)
        existence[now] = np.maximum(existence[now], evidence / (1 - r + evidence + 1e-300))
        found = Estimates.of(mixture._replace(weight=existence), self._threshold)
        self._t, self._lineage, self._existence = t, found.lineage, found.existence
        self._weight = mixture.weight[existence > self._threshold]
        return found
