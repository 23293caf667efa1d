"""The bounded queue of scans from the event loop to the tracking thread.

When it is full its oldest message goes, and is counted: a tracker must stay current.
"""

import threading
from collections import deque
from typing import NamedTuple

from trackd.config.service import Service
from trackd.service import clock
from trackd.service.metrics import Metrics


class Parcel(NamedTuple):
    """A payload in a queue."""

    name: str  # a scan's sensor, or the last level of an output's topic
    payload: bytes
    time: float  # when it was queued, by `clock`
    retained: bool = False
    foreign: bool = False  # whether it came on the topic of a source

    @property
    def size(self) -> int:
        return len(self.name) + len(self.payload)


class Buffer:
    """First in, first out, bounded by count and by bytes. The newest parcel always fits."""

    def __init__(self, limits: Service) -> None:
        self._limits = limits
        self._parcels: deque[Parcel] = deque()
        self.bytes = 0

    def __len__(self) -> int:
        return len(self._parcels)

    def add(self, parcel: Parcel) -> list[Parcel]:
        """Append a parcel, and return those that had to go."""
        self._parcels.append(parcel)
        self.bytes += parcel.size
        shed = []
        while len(self) > self._limits.queue_messages or (
            self.bytes > self._limits.queue_bytes and len(self) > 1
        ):
            shed.append(self.pop())
        return shed

    def waited(self, now: float) -> float:
        """How long the oldest has."""
        return now - self._parcels[0].time if self._parcels else 0.0

    def pop(self) -> Parcel:
        parcel = self._parcels.popleft()
        self.bytes -= parcel.size
        return parcel


class Inbox:
    """Scans, from the event loop to the tracking thread."""

    def __init__(self, limits: Service, metrics: Metrics) -> None:
        self._buffer = Buffer(limits)
        self._metrics = metrics
        self._max_delay, self._overloaded = limits.max_delay, False
        self._changed = threading.Condition()
        self.closed_at: float | None = None
        metrics.scans_queued.set_function(self.__len__)

    def __len__(self) -> int:
        return len(self._buffer)

    def put(
        self, sensor: str, payload: bytes, retained: bool = False, foreign: bool = False
    ) -> None:
        self._metrics.count_arrival(sensor)
        with self._changed:
            if self.closed_at is not None:
                self._metrics.count_unread(sensor, "stopping")
            else:
                for old in self._buffer.add(
                    Parcel(sensor, payload, clock.now(), retained, foreign)
                ):
                    self._metrics.count_unread(old.name, "overload")
            self._changed.notify()

    def get(self, timeout: float) -> Parcel | float | None:
        """The oldest scan; after `timeout`, a time at which there was none; `None` at the end.

        Every scan that comes later has a later arrival, so the times handed out never run back.
        """
        with self._changed:
            idle = not self._buffer
            self._changed.wait_for(lambda: self._buffer or self.closed_at is not None, timeout)
            self._overloaded &= not idle
            if self._buffer:
                return self._current()
            return clock.now() if self.closed_at is None else None

    def _current(self) -> Parcel:
        """Skip a backlog in one piece: an unbroken run of scans tracks better than a thinned one.

        Once it has fallen behind, it stays closer to the present until it has caught up.
        """
        parcel, now = self._buffer.pop(), clock.now()
        if now - parcel.time > self._max_delay / (5 if self._overloaded else 1):
            self._overloaded = True
            while self._buffer and now - parcel.time > self._max_delay / 50:
                self._metrics.count_unread(parcel.name, "overload")
                parcel = self._buffer.pop()
        return parcel

    def close(self) -> None:
        """Take no more scans. Those already here can still be fetched."""
        with self._changed:
            self.closed_at = self.closed_at or clock.now()
            self._changed.notify()
