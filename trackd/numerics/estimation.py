"""What all learners share: how long they remember, and when they believe what they see.

An event is whatever a learner counts, such as a label, a gap or an innovation. A learned share is

    (events with the property + GUESS_EVENTS * first guess) / (events + GUESS_EVENTS)

over sums that fade.
"""

import math
from typing import TypeVar

from trackd.arrays import Floats

SHARE_EVENTS = 500.0  # remembered for one share or variance, which is then known to a few percent
LAW_EVENTS = 2000.0  # remembered for a law of several numbers
GUESS_EVENTS = 5.0  # that a first guess is worth
RATE_LOOKS = 30.0  # remembered for a rate, which changes with the scene
RECENT_LOOKS = 10.0  # remembered for what changes as targets come and go
LEAST_SHARE = 0.02  # that is learned of anything, so that it stays possible

LIKELY = 0.9  # chance from which a learner takes something for a fact
SIGNIFICANT = 3.0  # sigmas, which chance passes once in 370 times
EVIDENT = 5.0  # log Bayes factor, "very strong" on the scale of Kass and Raftery
STUDENT_DEGREES = 4.0  # of the law of an error in a robust fit: the usual choice

Sums = TypeVar("Sums", float, Floats)


def faded(sums: Sums, news: Sums, count: float, memory: float) -> Sums:
    """The sums after `count` more events, which gave `news`: exp(-count / memory) sums + news."""
    return math.exp(-count / memory) * sums + news


def learned_share(found: float, events: float, guess: float) -> float:
    share = (found + GUESS_EVENTS * guess) / (events + GUESS_EVENTS)
    return min(max(share, LEAST_SHARE), 1 - LEAST_SHARE)


def beyond_doubt(estimate: float, configured: float, doubt: float) -> float:
    """The configured value, giving way to the estimate as their gap grows past `doubt`."""
    gap = estimate - configured
    return configured if abs(gap) <= doubt else estimate - doubt * doubt / gap
