"""What a detector's score says of whether a detection is a target's.

Scores have no common scale, so each is ranked among the recent ones. The log odds of being a
target's are fitted as a line in that rank, starting from the guess that higher is better.
"""

import math

import numpy as np

from trackd.arrays import Floats
from trackd.state import Stateful, stored

_REMEMBERED = 2000
_FIRST_SLOPE, _SLOPE_DOUBT = 3.0, 3.0
_STRONGEST = math.log(3)  # scores persist from scan to scan, so one may weigh only so much


class Scores(Stateful):
    STATE = stored(score="_score", real="_real", level="_level", slope="slope")

    def __init__(self) -> None:
        self._score, self._real = np.zeros(0), np.zeros(0)
        self._level, self.slope = 0.0, _FIRST_SLOPE

    def ratio(self, score: Floats) -> Floats:
        """p(score | target) / p(score | false alarm)."""
        share = (self._real.sum() + 0.5) / (len(self._real) + 1)
        log_odds = self._level + self.slope * _rank(score, self._score)
        return np.asarray(
            np.exp((log_odds - math.log(share / (1 - share))).clip(-_STRONGEST, _STRONGEST))
        )

    def learn(self, score: Floats, real: Floats) -> None:
        """One Newton step of the logistic regression."""
        self._score = np.append(self._score, score)[-_REMEMBERED:]
        self._real = np.append(self._real, real)[-_REMEMBERED:]
        x = np.column_stack([np.ones(len(self._score)), _rank(self._score, self._score)])
        line, stiffness = np.array([self._level, self.slope]), np.array([0.2, _SLOPE_DOUBT**-2])
        fitted = (1 + np.tanh(x @ line / 2)) / 2
        gradient = (self._real - fitted) @ x - stiffness * (line - [0, _FIRST_SLOPE])
        step = np.linalg.solve(x.T * fitted * (1 - fitted) @ x + np.diag(stiffness), gradient)
        self._level, self.slope = (line + step / max(np.abs(step).max(), 1)).tolist()


def _rank(score: Floats, among: Floats) -> Floats:
    """From -1/2 to 1/2. Equal scores share a rank."""
    ordered = np.sort(among)
    below = np.searchsorted(ordered, score) + np.searchsorted(ordered, score, "right")
    return np.asarray((below + 1) / (2 * len(ordered) + 2) - 0.5)
