"""What a detector's score says of whether a detection is a target's.

The log odds of being a target's are fitted as a line in one feature of the score. Scores between 0
and 1 start out as the probabilities that they claim to be. Any others have no known scale, so they
are ranked among the recent ones, and at first even the lowest has even odds.
"""

import math

import numpy as np

from trackd.arrays import Floats
from trackd.compiled.jit import kernel
from trackd.marks.mark import STRONGEST_RATIO
from trackd.numerics.estimation import LAW_EVENTS
from trackd.state import Stateful, stored

_FIRST_SLOPE = 3.0  # fixes the feature's unit; it is also the slope's own doubt
_LEVEL_DOUBT = 2.2  # of the log odds: one to nine, either way
_SUREST_SCORE = 0.99  # that a detector's own word is taken for
_EVEN_LOG_ODDS = 0.6  # a score of 0.65
_GOOD_QUANTILE, _BELOW_GOOD_LOG_ODDS = 0.9, 1.0


class ScoreLaw(Stateful):
    STATE = stored(score="_score", real="_real", level="_level", slope="slope")

    def __init__(self, own_word: bool) -> None:
        """See `evidence` for `own_word`."""
        self._own_word = own_word
        self._score, self._real = np.zeros(0), np.zeros(0)
        self._level, self.slope = 0.0, _FIRST_SLOPE

    def weigh(self, score: Floats) -> tuple[Floats, Floats, Floats]:
        """For each score, the factors on the clutter and on the births, and the real odds.

        Dividing the clutter by the ratio of `evidence` weighs every leaf by it, within a bound.
        What a weak score has beyond that bound still counts against a birth.
        """
        log_ratio, real_odds = self.evidence(score)
        bound = math.log(STRONGEST_RATIO)
        bounded = np.minimum(np.maximum(log_ratio, -bound), bound)
        return np.exp(-bounded), np.exp(np.minimum(log_ratio - bounded, 0)), real_odds

    def evidence(self, score: Floats) -> tuple[Floats, Floats]:
        """log p(score | target) / p(score | false), and the log odds that what persists is real.

        Most of what is false does not persist, so the second starts from even odds at the least.

        With `own_word` the second is by the detector's word alone. In a video a false box persists
        as a true one does, so the fitted line would only confirm itself. The odds are then even at
        a fixed score, or lower for a detector whose best are low.
        """
        offset, feature = _features(np.concatenate((self._score, score)))
        log_odds = self.slope * feature + (self._level + offset)
        share = ((len(feature) + np.tanh(log_odds / 2).sum()) / 2 + 0.5) / (len(feature) + 1)
        log_odds = log_odds[len(self._score) :]
        log_ratio = log_odds - math.log(share / (1 - share))
        if not self._own_word:
            return log_ratio, np.maximum(log_ratio, log_odds)
        good = np.partition(feature, rank := int(_GOOD_QUANTILE * len(feature)))[rank]
        even = min(_EVEN_LOG_ODDS, offset + _FIRST_SLOPE * good - _BELOW_GOOD_LOG_ODDS)
        return log_ratio, _FIRST_SLOPE * feature[len(self._score) :] + (offset - even)

    def learn(self, score: Floats, real: Floats) -> None:
        """One Newton step of the logistic regression."""
        self._score = np.concatenate((self._score, score))[-int(LAW_EVENTS) :]
        self._real = np.concatenate((self._real, real))[-int(LAW_EVENTS) :]
        offset, feature = _features(self._score)
        centred = np.tanh(self.slope / 2 * feature + (self._level + offset) / 2)
        self._level, self.slope = _newton_step(
            self._level, self.slope, feature, centred, self._real
        )


@kernel
def _newton_step(
    level: float, slope: float, feature: Floats, centred: Floats, real: Floats
) -> tuple[float, float]:
    """(level, slope) += H^-1 g, by at most 1. `centred` is twice the fitted chance, less 1."""
    h00, h01, h11 = _LEVEL_DOUBT**-2.0, 0.0, _FIRST_SLOPE**-2.0
    g0, g1 = -h00 * level, -h11 * (slope - _FIRST_SLOPE)
    for n in range(len(feature)):
        x, error, weight = feature[n], real[n] - (1 + centred[n]) / 2, (1 - centred[n] ** 2) / 4
        g0, g1 = g0 + error, g1 + error * x
        h00, h01, h11 = h00 + weight, h01 + weight * x, h11 + weight * x * x
    determinant = h00 * h11 - h01 * h01
    first, second = (h11 * g0 - h01 * g1) / determinant, (h00 * g1 - h01 * g0) / determinant
    longest = max(max(abs(first), abs(second)), 1.0)
    return level + first / longest, slope + second / longest


def _features(score: Floats) -> tuple[float, Floats]:
    """The first log odds at a feature of 0, and a third of each logit or its rank about 0.

    Equal scores share a rank. Scores that are all zero are a field that nobody filled in.
    """
    if score.min() >= 0 and 0 < score.max() <= 1:
        score = np.minimum(np.maximum(score, 1 - _SUREST_SCORE), _SUREST_SCORE)
        return 0.0, np.log(score / (1 - score)) / _FIRST_SLOPE
    ordered = np.sort(score)
    below = ordered.searchsorted(score) + ordered.searchsorted(score, "right")
    return _FIRST_SLOPE / 2, (below + 1) / (2 * len(ordered) + 2) - 0.5
