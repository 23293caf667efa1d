"""What a detector's score says of whether a detection is a target's.

The log odds of being a target's are fitted as a line in one feature of the score. Scores between 0
and 1 start out as the probabilities that they claim to be. Any others have no known scale, so they
are ranked among the recent ones, and at first even the lowest has even odds.
"""

import math

import numpy as np

from trackd.arrays import Floats
from trackd.state import Stateful, stored

_REMEMBERED = 2000  # detections; the slope is then known to about a tenth
_FIRST_SLOPE = 3.0  # fixes the feature's unit; it is also the slope's own doubt
_LEVEL_DOUBT = 2.2  # of the log odds: one to nine, either way
_SUREST = 0.99  # that a detector's own word is taken for; plateau
_EVEN = 0.6  # log odds, a score of 0.65
_GOOD, _BELOW_GOOD = 0.9, 1.0  # a quantile of the scores, and log odds below it


class Scores(Stateful):
    STATE = stored(score="_score", real="_real", level="_level", slope="slope")

    def __init__(self) -> None:
        self._score, self._real = np.zeros(0), np.zeros(0)
        self._level, self.slope = 0.0, _FIRST_SLOPE

    def evidence(self, score: Floats) -> tuple[Floats, Floats]:
        """log p(score | target) / p(score | false), and the log odds that what persists is real.

        Most of what is false does not persist, so the second starts from even odds at the least.
        """
        known = np.append(self._score, score)
        log_odds = self._level + _offset(known) + self.slope * _feature(known, known)
        share = (np.sum(1 + np.tanh(log_odds / 2)) / 2 + 0.5) / (len(known) + 1)  # of targets'
        log_odds = log_odds[len(self._score) :]
        log_ratio = log_odds - math.log(share / (1 - share))
        return log_ratio, np.maximum(log_ratio, log_odds)

    def own_word(self, score: Floats) -> Floats:
        """The log odds that what persists is real, by the detector's word alone.

        In a video a false box persists as a true one does, so the fitted line would only confirm
        itself. The odds are even at a fixed score, or lower for a detector whose best are low.
        """
        known = np.append(self._score, score)
        log_odds = _offset(known) + _FIRST_SLOPE * _feature(known, known)
        good = np.partition(log_odds, rank := int(_GOOD * len(known)))[rank]
        return np.asarray(log_odds[len(self._score) :] - min(_EVEN, good - _BELOW_GOOD))

    def learn(self, score: Floats, real: Floats) -> None:
        """One Newton step of the logistic regression."""
        self._score = known = np.append(self._score, score)[-_REMEMBERED:]
        self._real = np.append(self._real, real)[-_REMEMBERED:]
        x = np.column_stack([np.ones(len(known)), _feature(known, known)])
        line = np.array([self._level, self.slope])
        stiffness = np.array([_LEVEL_DOUBT, _FIRST_SLOPE]) ** -2.0
        fitted = (1 + np.tanh((x @ line + _offset(known)) / 2)) / 2
        gradient = (self._real - fitted) @ x - stiffness * (line - [0, _FIRST_SLOPE])
        step = np.linalg.solve(x.T * fitted * (1 - fitted) @ x + np.diag(stiffness), gradient)
        self._level, self.slope = (line + step / max(np.abs(step).max(), 1)).tolist()


def _are_probabilities(known: Floats) -> bool:
    """Scores that are all zero are a field that nobody filled in."""
    return bool(known.min() >= 0 and 0 < known.max() <= 1)


def _offset(known: Floats) -> float:
    return 0.0 if _are_probabilities(known) else _FIRST_SLOPE / 2


def _feature(score: Floats, known: Floats) -> Floats:
    """A third of the logit, or the rank from -1/2 to 1/2. Equal scores share a rank."""
    if _are_probabilities(known):
        score = score.clip(1 - _SUREST, _SUREST)
        return np.asarray(np.log(score / (1 - score)) / _FIRST_SLOPE)
    ordered = np.sort(known)
    below = np.searchsorted(ordered, score) + np.searchsorted(ordered, score, "right")
    return np.asarray((below + 1) / (2 * len(ordered) + 2) - 0.5)
