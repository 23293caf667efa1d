"""How many seconds a feed takes for one of its own, which is over 1 in a slowed replay."""

import math

from trackd.state import Stateful, stored

_SAMPLES = 3  # in a row that must be slow, so that one hiccup changes nothing
_LEAST_STEP = 0.1  # periods between two times that make a sample
_SLOW, _SLOWEST = 1.2, 1e4


class Pace(Stateful):
    STATE = stored(last="_last", samples="_samples", stretch="stretch")

    def __init__(self, period: float) -> None:
        self._step = _LEAST_STEP * period
        self._last = [-math.inf, 0.0]  # a scan's time, and its arrival
        self._samples: list[float] = []
        self.stretch = 1.0  # a faster feed keeps 1, since its scans end each wait themselves

    def note(self, t: float, arrival: float) -> None:
        if t >= self._last[0] + self._step:
            if math.isfinite(self._last[0]):
                sample = (arrival - self._last[1]) / (t - self._last[0])
                self._samples = [*self._samples[1 - _SAMPLES :], sample]
                least = min(*self._samples, _SLOWEST)
                self.stretch = least if least > _SLOW else 1.0
            self._last = [t, arrival]
