"""The two bounded queues between the event loop and the tracking thread.

When one is full its oldest message goes, and is counted: a tracker must stay current.
"""

import asyncio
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


class _Buffer:
    """First in, first out, bounded by count and by bytes. The newest parcel always fits."""

    def __init__(self, limits: Service) -> None:
        self._limits = limits
        self._parcels: deque[Parcel] = deque()
        self._bytes = 0

    def __len__(self) -> int:
        return len(self._parcels)

    def add(self, parcel: Parcel) -> list[Parcel]:
        """Append a parcel, and return those that had to go."""
        self._parcels.append(parcel)
        self._bytes += parcel.size
        shed = []
        while len(self) > self._limits.queue_messages or (
            self._bytes > self._limits.queue_bytes and len(self) > 1
        ):
            shed.append(self.pop())
        return shed

    def pop(self) -> Parcel:
        parcel = self._parcels.popleft()
        self._bytes -= parcel.size
        return parcel


class Inbox:
    """Scans, from the event loop to the tracking thread."""

    def __init__(self, limits: Service, metrics: Metrics) -> None:
        self._buffer = _Buffer(limits)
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


class Outbox:
    """Encoded outputs, from any thread to the event loop on which it was made."""

    def __init__(self, limits: Service, metrics: Metrics) -> None:
        self._buffer = _Buffer(limits)
        self._metrics = metrics
        self._loop = asyncio.get_running_loop()
        self._lock = threading.Lock()
        self._filled = asyncio.Event()
        self._retained: dict[str, bytes] = {}  # the newest of each, and those yet to be sent
        self._changed: dict[str, None] = {}
        self._idle = threading.Event()  # set while the sender has sent everything
        self.closed = asyncio.Event()
        metrics.outputs_queued.set_function(self.__len__)

    def __len__(self) -> int:
        return len(self._buffer)

    def put(self, name: str, payload: bytes, linger: float = 0.0) -> None:
        """Queue an output. If the sender is idle, give it up to `linger` seconds to send it."""
        with self._lock:
            shed = self._buffer.add(Parcel(name, payload, clock.now()))
        for parcel in shed:
            self._metrics.outputs_dropped.labels(parcel.name).inc()
        self._wake(linger)

    def retain(self, name: str, payload: bytes) -> None:
        """Set a retained topic, unless it holds this already. Only its newest value is sent."""
        if self._retained.get(name) != payload:
            with self._lock:
                self._retained[name], self._changed[name] = payload, None
            self._wake(0.0)

    def resend_retained(self) -> None:
        """For a broker that may have lost them."""
        with self._lock:
            self._changed = dict.fromkeys(self._retained)

    def _wake(self, linger: float) -> None:
        with self._lock:
            sender_waits = self._idle.is_set()
            self._idle.clear()
        if sender_waits:
            self._loop.call_soon_threadsafe(self._filled.set)
            if linger:
                self._idle.wait(linger)

    async def take(self, most: int) -> list[Parcel]:
        """Wait for the oldest outputs. An empty list means that the outbox is closed and empty."""
        while True:
            with self._lock:
                if names := list(self._changed)[:most]:
                    self._changed = dict.fromkeys(list(self._changed)[most:])
                    return [Parcel(x, self._retained[x], clock.now(), True) for x in names]
                if self._buffer or self.closed.is_set():
                    return [self._buffer.pop() for _ in range(min(most, len(self._buffer)))]
                self._filled.clear()
                self._idle.set()
            await self._filled.wait()

    def close(self) -> None:
        """No more outputs will come. Call it on the event loop."""
        self.closed.set()
        self._filled.set()
