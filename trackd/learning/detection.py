"""How often a sensor detects a target, and how often it loses sight of one for a while.

A target is visible or hidden, by a Markov chain over the sensor's scans. The lengths of the runs of
misses between two detections give a posterior on a grid of such chains and detection probabilities,
one chain being "never hidden". Runs that never end are deaths, and are left out.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from trackd.arrays import Flags, Floats, Ints
from trackd.jit import kernel
from trackd.learning.evidence import Associations, beyond_doubt
from trackd.state import Stateful, stored

_WORTH = 2000.0  # associations that are remembered
_DOUBTFUL = 0.02  # chance of a detection, over which a scan is no clear miss
_LONGEST_RUN = 60  # scans
_HIDING, _SHOWING = np.array(
    [(0, 1)] + [(h, 1 / n) for h in (0.01, 0.03, 0.1) for n in (3, 6, 15)]
).T
_CHAINS = np.append(9, np.ones(9))  # their prior
_DETECTION = np.linspace(0.03, 0.99, 49)
_OVERALL = (_SHOWING / (_SHOWING + _HIDING))[:, None] * _DETECTION
_HIGHEST = 0.9  # unless configured higher: a track must be able to miss a scan
_LEAST_HIDING, _ITS_SHOWING = 0.02, 1 / 8  # against the rate of dying; lets a lost track return
_SHORT, _LONG = 1, 6  # lengths at which one chain is matched to the posterior


class Occlusion(NamedTuple):
    """Chances from one scan to the next."""

    hiding: float
    showing: float

    @property
    def visible(self) -> float:
        """The share of the time."""
        return self.showing / (self.showing + self.hiding)


@cache
def _log_chances() -> Floats:
    """Of each length of run: (chains, detection probabilities, lengths)."""
    hiding, showing = _HIDING[:, None], _SHOWING[:, None]
    visible, hidden, chances = np.ones((len(_HIDING), len(_DETECTION))), 0.0 * hiding, []
    for _ in range(_LONGEST_RUN):
        moved = hiding * visible - showing * hidden
        visible, hidden = visible - moved, hidden + moved
        chances.append(visible * _DETECTION)
        visible = visible * (1 - _DETECTION)
    return np.asarray(np.log(np.stack(chances, axis=-1)))


@kernel
def _extend_runs(
    lineage: Ints, run: Ints, listed: Flags, associations: Associations
) -> tuple[Ints, Ints, Flags, Floats]:
    """Each track's run of misses after one more scan, and how many runs ended at each length.

    Both lists of tracks are in order of lineage. A run that is not counted starts too long.
    """
    room, new = len(lineage) + len(associations.lineage), associations.lineage
    lines, runs = np.empty(room, np.int64), np.empty(room, np.int64)
    present, ended = np.empty(room, np.bool_), np.zeros(_LONGEST_RUN)
    old, n, count = 0, 0, 0
    while old < len(lineage) or n < len(new):
        known = old < len(lineage) and (n == len(new) or lineage[old] <= new[n])
        now = n < len(new) and (old == len(lineage) or new[n] <= lineage[old])
        # One that is back was detected in the last scan, when it was not yet listed.
        misses = max(run[old] - (now and not listed[old]), 0) if known else _LONGEST_RUN
        if now and associations.predicted.covered[n] and associations.row[n] >= 0:
            if misses < _LONGEST_RUN:
                ended[misses] += 1
            misses = 0
        elif now and (associations.chance[n] > _DOUBTFUL or not associations.predicted.covered[n]):
            misses = _LONGEST_RUN  # a near miss may be a manoeuvre that the track is yet to follow
        else:
            misses += 1
        lines[count], runs[count], present[count] = new[n] if now else lineage[old], misses, now
        old, n, count = old + known, n + now, count + (misses < 2 * _LONGEST_RUN)
    return lines[:count], runs[:count], present[:count], ended


class Detection(Stateful):
    STATE = stored(
        lineage="_lineage",
        run="_run",
        listed="_listed",
        runs="_runs",
        news="_news",
        probability="probability",
        occlusion="occlusion",
    )

    def __init__(self, configured: float, dying: float, hides: bool) -> None:
        """`dying` is the chance that a target ends between two scans."""
        self._configured, self._least = configured, _LEAST_HIDING * dying * hides
        self._lineage, self._run = np.zeros(0, np.int64), np.zeros(0, np.int64)
        self._listed = np.zeros(0, np.bool_)  # whether it was in the last associations
        self._runs = np.zeros(_LONGEST_RUN)  # how many there were of each length
        self._news = 0  # runs that the estimate has not seen
        near = np.exp(-(((_OVERALL - configured) / 0.1) ** 2) / 2) + 0.05
        self._log_prior = np.log(near * _CHAINS[:, None] / near.sum(axis=1, keepdims=True))
        self._log_prior[1:] += 0.0 if hides else -np.inf
        self.probability, self.occlusion = self._estimate()  # of detecting a visible target

    def learn(self, associations: Associations) -> None:
        """A track that has dropped out of the associations is taken to be missed where it was."""
        runs = _extend_runs(self._lineage, self._run, self._listed, associations)
        self._lineage, self._run, self._listed, ended = runs
        if count := int(ended.sum()):
            self._runs = (1 - min(count / _WORTH, 0.5)) * self._runs + ended
            self._news += count
        if self._news > self._runs.sum() / 20:
            (self.probability, self.occlusion), self._news = self._estimate(), 0

    def pause(self) -> None:
        """Scans go unseen, so the open runs cannot be counted."""
        self._lineage, self._run, self._listed = self._lineage[:0], self._run[:0], self._listed[:0]

    def _estimate(self) -> tuple[float, Occlusion]:
        log_weight = self._log_prior + _log_chances() @ self._runs
        weight = np.exp(log_weight - log_weight.max())
        weight /= weight.sum()
        occlusion = self._one_chain(weight.sum(axis=1) * _HIDING)
        mean = float((weight * _OVERALL).sum())
        doubt = 2 * math.sqrt((weight * (_OVERALL - mean) ** 2).sum()) + 0.03
        visible = beyond_doubt(mean, self._configured, doubt) / occlusion.visible
        return min(visible, max(_HIGHEST, self._configured)), occlusion

    def _one_chain(self, hiding: Floats) -> Occlusion:
        """The chain that hides a target for so long as often as the posterior's chains do."""
        short, long = (
            float(hiding @ (1 - _SHOWING) ** n) + self._least * (1 - _ITS_SHOWING) ** n
            for n in (_SHORT, _LONG)
        )
        if long <= 0:
            return Occlusion(0.0, 1.0)
        staying = (long / short) ** (1 / (_LONG - _SHORT))
        return Occlusion(short / staying**_SHORT, 1 - staying)
