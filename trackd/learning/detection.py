"""How often a sensor detects a target, and how often it loses sight of one for a while.

Between two detections of a target lies a run of n misses. It is a run of plain misses, or it holds
a spell out of sight of one of several mean lengths, which together make a long tail:

    P(n) = w_0 p (1 - p)^n + sum_k w_k q_k (1 - q_k)^(n - 1)

EM fits p and the weights, and the fit is averaged with that of plain misses alone by their
evidence. A run that is still open counts for as long as other sensors have shown the target to
exist. What remains of a run that never ends is the target's death, and is left out.
"""

import math

import numpy as np

from trackd.arrays import Floats, Ints, among
from trackd.jit import inner, kernel
from trackd.learning.evidence import SIGNIFICANT, Associations, beyond_doubt
from trackd.measurement.prepared import BRIEF_SPELLS, HIGHEST_DETECTION, SPELL_PERIODS
from trackd.numerics.indexing import first_from
from trackd.state import Stateful, stored

# The lengths by which runs are counted: steps of a quarter, to well past the longest spell.
LENGTHS = np.unique(np.append(0, np.round(1.25 ** np.arange(36))))
_WORTH = 2000.0  # runs that are remembered; p is then known to 0.01
_HIGHEST = 0.9  # unless configured higher: a track must be able to miss a scan; plateau
_CONFIGURED_WORTH = 50.0  # scans; plateau
_EXCESS = 0.03  # by which p may err high however many scans there are; plateau
_PLAIN_RUNS = 10.0  # at least, so that p is known of a sensor that has only missed; plateau
_NEAR_MISS = 0.02  # chance of a detection, over which a scan is no clear miss; plateau
# At first it is even odds whether brief spells start at this rate per scan, and the odds fall by e
# in so many scans. This is no plateau: a real radar's id breaks at three quarters of the rate, and
# the simulated scenes lose over 1 % at twice the rate.
_UNSEEN_RATE, _UNSEEN_SCANS = 0.01, 600.0
_EM_STEPS = 15  # from the last fit, so that they add up; plateau
_MISSES, _PROVEN, _CREDIT, _LISTED = range(4)  # of a track's open run


@kernel
def _extend_runs(
    lineage: Ints, runs: Floats, associations: Associations, counts: Floats
) -> tuple[Ints, Floats]:
    """Each track's open run after one more scan. Those that close are added to `counts`.

    Both lists of tracks are in order of lineage. A track that is no longer listed is taken to be
    missed where it was. Chances of detection add up to a credit, of which each detection takes
    one, so that doubtful detections count in proportion. A run of NaN misses cannot be counted.
    """
    new = associations.lineage
    lines, out = np.empty(len(lineage) + len(new), np.int64), np.zeros((len(lineage) + len(new), 4))
    old, n, count = 0, 0, 0
    while old < len(lineage) or n < len(new):
        known = old < len(lineage) and (n == len(new) or lineage[old] <= new[n])
        listed = n < len(new) and (old == len(lineage) or new[n] <= lineage[old])
        misses, proven, credit = 0.0, 0.0, 0.0
        if known:
            misses, proven, credit = runs[old, _MISSES], runs[old, _PROVEN], runs[old, _CREDIT]
        if listed and known and not runs[old, _LISTED] and misses > 0:
            misses -= 1  # it is back, so it was detected in the last scan, before it was listed
        credit += associations.chance[n] if listed else 0.0
        if listed and not associations.predicted.covered[n]:
            counts[1, _bin(proven)] += proven > 0
            misses, proven, credit = math.nan, 0.0, 0.0
        elif credit > 0.5:
            if misses >= 0:
                counts[0, _bin(misses)] += 1
            misses, proven, credit = 0.0, 0.0, credit - 1
        elif listed and associations.chance[n] > _NEAR_MISS:
            misses, credit = math.nan, 0.0  # it may be a manoeuvre, or a rival's doing
        else:
            misses = 1.0 if listed and not misses >= 0 else misses + 1
        lines[count] = new[n] if listed else lineage[old]
        out[count, _MISSES], out[count, _PROVEN] = misses, proven
        out[count, _CREDIT], out[count, _LISTED] = credit, listed
        if listed or misses < LENGTHS[-1]:
            count += 1
        old, n = old + known, n + listed
    return lines[:count], out[:count]


@inner
def _bin(length: float) -> int:
    return min(first_from(LENGTHS, 0.9 * length), len(LENGTHS) - 1)


class Detection(Stateful):
    STATE = stored(
        lineage="_lineage",
        open="_open",
        counts="_counts",
        news="_news",
        fit="_fit",
        t="_t",
        interval="interval",
        probability="probability",
        hiding="hiding",
        plots="_plots",
    )

    def __init__(self, configured: float, period: float, lifetime: float, hides: bool) -> None:
        self._configured, self._spells = configured, SPELL_PERIODS * period
        self._lifetime = lifetime
        self._lineage, self._open = np.zeros(0, np.int64), np.zeros((0, 4))
        self._counts = np.zeros((2, len(LENGTHS)))  # of runs that ended, and of runs cut short
        self._plots: dict[int, float] = {}  # by lineage, the time of its last plot in a sweep
        self._news = 0.0  # runs that the estimate has not seen
        self._hides, self._fit = (
            hides,
            np.append(min(configured, _HIGHEST), np.zeros(len(self._spells))),
        )
        self._t, self.interval = math.nan, period  # of its last scan; usual between two scans
        self.probability = configured  # of detecting a target that is not hidden
        self.hiding = np.zeros(len(self._spells))  # the time in each kind of spell, against none
        self._estimate()

    @property
    def visible_share(self) -> float:
        return 1 / (1 + float(self.hiding.sum()))

    @property
    def hidden_scans(self) -> float:
        """The mean length of a spell."""
        starts = float(self.hiding @ self._showing())
        return float(self.hiding.sum()) / starts if starts else 1.0

    def learn(self, t: float, associations: Associations) -> None:
        if t > self._t:  # a running median, which a gap in the feed cannot upset
            self.interval *= min(max((t - self._t) / self.interval, 1 / 1.25), 1.25)
        closed = np.zeros_like(self._counts)
        self._lineage, self._open = _extend_runs(self._lineage, self._open, associations, closed)
        self._t = t
        self._count(closed, 1.0)

    def learn_turns(self, times: Floats, associations: Associations, revisit: float) -> None:
        """From a part of a sweep: a track whose plots are n turns apart was missed n - 1 times."""
        closed, self.interval, plots = np.zeros_like(self._counts), revisit, {}
        for n in np.flatnonzero(associations.predicted.covered).tolist():
            line = int(associations.lineage[n])
            if line in self._plots:
                plots[line] = self._plots[line]
            if associations.row[n] >= 0:
                if (turns := round((times[n] - plots.get(line, times[n])) / revisit)) > 0:
                    closed[0, LENGTHS[:-1].searchsorted(0.9 * (turns - 1))] += 1
                plots[line] = float(times[n])
        self._plots = plots
        self._count(closed, 0.0)

    def note_existence(self, lineage: Ints) -> None:
        """These tracks, in order, have just been detected by some sensor."""
        self._open = self._open.copy()
        proven = among(self._lineage, lineage) & (self._open[:, _MISSES] >= 0)
        self._open[proven, _PROVEN] = self._open[proven, _MISSES]

    def forget(self) -> None:
        """Start again, without any spells, so that the tracks forget having been hidden too."""
        self.pause()
        self._counts, self.hiding = 0 * self._counts, 0 * self.hiding
        self.probability, self._news = self._configured, 0.0

    def pause(self) -> None:
        """Scans go unseen, so the open runs cannot be counted."""
        self._lineage, self._open, self._plots = self._lineage[:0], self._open[:0], {}

    def _count(self, closed: Floats, least_news: float) -> None:
        count = float(closed.sum())
        self._counts = (1 - min(count / _WORTH, 0.5)) * self._counts + closed
        self._news += max(count, least_news)
        if self._news > self._counts.sum() / 10 + 1:
            self._estimate()

    def _showing(self) -> Floats:
        return np.asarray(-np.expm1(-self.interval / self._spells))

    def _estimate(self) -> None:
        counts, self._news = self._counts.copy(), 0.0
        proven = self._open[:, _PROVEN]
        np.add.at(counts[1], LENGTHS[:-1].searchsorted(0.9 * proven[proven > 0]), 1)
        hits, misses = float(counts[0].sum()), float(counts.sum(axis=0) @ LENGTHS)
        scans, p, hiding = hits + misses, self._likeliest(hits, misses), 0 * self.hiding
        if self._hides and scans:
            plain = hits * math.log(p) + misses * math.log1p(-p) + self._log_prior(p)
            gain = (
                self._fit_spells(counts) - plain - math.log(scans + 1) / 2
            )  # by Schwarz's criterion
            spells, ending = (1 + math.tanh(gain / 2)) / 2, self._fit[0]
            starting = self._fit[1:] * ending  # the chance in each scan that a spell starts
            p += spells * (1 - (1 - ending) / (1 - starting.sum()) - p)
            hiding = spells * starting / self._showing()
        if (
            p > self._configured
        ):  # runs that could not be counted are the longer ones, so p errs high
            doubt = SIGNIFICANT * math.sqrt(p * (1 - p) / (scans + _CONFIGURED_WORTH)) + _EXCESS
            p = beyond_doubt(p, self._configured, doubt)
        if self._hides and scans < _WORTH:  # so few scans cannot yet rule out brief spells
            rate = _UNSEEN_RATE / (1 + math.exp(scans / _UNSEEN_SCANS))
            rate = min(rate, self.interval / self._lifetime)  # or every track would outlast its end
            unseen = rate / BRIEF_SPELLS / self._showing()
            unseen[BRIEF_SPELLS:] = 0.0
            # They are part of the configured misses, and at most half of those.
            unseen *= min((1 - self._configured) / 2 / (unseen.sum() + 1e-300), 1.0)
            p, hiding = p * (1 + unseen.sum() / (1 + hiding.sum())), hiding + unseen
        self.probability, self.hiding = min(float(p), max(_HIGHEST, self._configured)), hiding

    def _likeliest(self, hits: float, misses: float) -> float:
        p = (hits + _CONFIGURED_WORTH * self._configured) / (hits + misses + _CONFIGURED_WORTH)
        return min(p, HIGHEST_DETECTION)

    def _log_prior(self, p: float) -> float:
        share = self._configured
        return _CONFIGURED_WORTH * (share * math.log(p) + (1 - share) * math.log1p(-p))

    def _fit_spells(self, counts: Floats) -> float:
        """Improve `_fit`, which is p and then the spells' weights. Returns its log likelihood."""
        p, spells = self._fit[0], np.maximum(self._fit[1:], 1 / (counts.sum() + 10))
        weights = np.append(max(1 - spells.sum(), 0.1), spells)
        misses = np.vstack([LENGTHS, np.tile(np.maximum(LENGTHS - 1, 0), (len(spells), 1))])
        for _ in range(_EM_STEPS):
            # Plain misses lie on both sides of a spell.
            ending = np.append(p, 1 / (1 / self._showing() + 2 * (1 - p) / p))[:, None]
            lasting = weights[:, None] * (1 - ending) ** misses
            lasting[1:, 0] = 0.0
            chance = np.array([lasting * ending, lasting])
            total = chance.sum(axis=1) + 1e-300
            share = chance * (counts / total)[:, None]
            runs, plain = share.sum(axis=(0, 2)), share[:, 0]
            runs[0] = max(runs[0], _PLAIN_RUNS)
            weights = runs / runs.sum()
            p = self._likeliest(float(plain[0].sum()), float(plain.sum(axis=0) @ LENGTHS))
        self._fit = np.append(p, weights[1:])
        return float((counts * np.log(total)).sum()) + self._log_prior(p)
