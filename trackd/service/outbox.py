"""The outputs that wait for the broker. When the link is too slow, the newest tracks go first."""

import asyncio
import math
import threading
from collections.abc import Iterable

from trackd.config import Config
from trackd.service import clock
from trackd.service.metrics import Metrics
from trackd.service.queues import Buffer, Parcel

_FIRST, _LAST = ("tracks", "metrics", "events"), ("smoothed", "intensity")  # in order of urgency
_BEHIND = 1.0  # seconds that tracks may wait before newer ones replace them
_RECOVERED_AFTER = 5.0  # seconds without a shed output
_MOST_AT_ONCE = 100  # parcels of one topic


class Outbox:
    """Encoded outputs, from any thread to the event loop on which it was made.

    Events are bounded by number and bytes alone, since nothing later says what they do. All other
    outputs are also shed once they have waited `service.max_delay`.
    """

    def __init__(self, config: Config, metrics: Metrics) -> None:
        self._buffers = {name: Buffer(config.service) for name in (*_FIRST, *_LAST)}
        self._wanted, self._max_delay = config.mqtt.outputs, config.service.max_delay
        self._metrics, self._loop = metrics, asyncio.get_running_loop()
        self._lock = threading.Lock()
        self._retained: dict[str, bytes] = {}  # the newest of each
        self._changed: dict[str, None] = {}  # those that are yet to be sent
        self._shed_at: dict[str, float] = {}  # by topic
        self._filled, self.closed = asyncio.Event(), asyncio.Event()
        self._idle = threading.Event()  # set while the sender has sent everything
        metrics.outputs_queued.set_function(self.__len__)

    def __len__(self) -> int:
        return sum(map(len, self._buffers.values()))

    @property
    def shedding(self) -> bool:
        return clock.now() - max(self._shed_at.values(), default=-math.inf) < _RECOVERED_AFTER

    def put(self, name: str, payload: bytes, linger: float = 0.0) -> None:
        """Queue an output. If the sender is idle, give it up to `linger` seconds to send it."""
        if name in self._wanted:
            with self._lock:
                self._shed(self._buffers[name].add(Parcel(name, payload, now := clock.now())))
                self._shed_older(name, self._max_delay, now)
            self._wake(linger)

    def retain(self, name: str, payload: bytes) -> None:
        """Set a retained topic, unless it holds this already. Only its newest value is sent."""
        if self._retained.get(name) != payload:
            with self._lock:
                self._retained[name], self._changed[name] = payload, None
            self._wake(0.0)

    def reconnected(self) -> None:
        """The broker may have lost what was retained, and an outage says nothing of the link."""
        with self._lock:
            self._changed = dict.fromkeys(self._retained)
            for name in self._buffers:
                self._shed_older(name, self._max_delay, clock.now())
            self._shed_at = {}

    async def take(self, room: float) -> list[Parcel]:
        """Wait for about `room` bytes. An empty list means that it is closed and empty."""
        while True:
            with self._lock:
                if (parcels := self._most_urgent(room, clock.now())) or self.closed.is_set():
                    return parcels
                self._filled.clear()
                self._idle.set()
            await self._filled.wait()

    def close(self) -> None:
        """No more outputs will come. Call it on the event loop."""
        self.closed.set()
        self._filled.set()

    def _most_urgent(self, room: float, now: float) -> list[Parcel]:
        for name in self._buffers:
            self._shed_older(name, self._max_delay, now)
        tracks = self._buffers["tracks"]
        if tracks.bytes > room and (self.shedding or tracks.waited(now) > _BEHIND):
            self._shed([tracks.pop() for _ in range(len(tracks) - 1)])
        parcels = [parcel for name in _FIRST for parcel in self._some(name, room)]
        parcels += [Parcel(name, self._retained[name], now, True) for name in self._changed]
        self._changed = {}
        room -= sum(parcel.size for parcel in parcels)
        if room > 0 and now - self._shed_at.get("tracks", -math.inf) > _RECOVERED_AFTER:
            parcels += [parcel for name in _LAST for parcel in self._some(name, room / len(_LAST))]
        return parcels

    def _some(self, name: str, room: float) -> list[Parcel]:
        """At least one, if there is one."""
        buffer, parcels = self._buffers[name], list[Parcel]()
        while buffer and room > 0 and len(parcels) < _MOST_AT_ONCE:
            parcels.append(buffer.pop())
            room -= parcels[-1].size
        return parcels

    def _shed_older(self, name: str, seconds: float, now: float) -> None:
        while name != "events" and self._buffers[name].waited(now) > seconds:
            self._shed([self._buffers[name].pop()])

    def _shed(self, parcels: Iterable[Parcel]) -> None:
        for parcel in parcels:
            self._metrics.outputs_dropped.labels(parcel.name).inc()
            self._shed_at = self._shed_at | {parcel.name: clock.now()}

    def _wake(self, linger: float) -> None:
        with self._lock:
            sender_waits = self._idle.is_set()
            self._idle.clear()
        if sender_waits:
            self._loop.call_soon_threadsafe(self._filled.set)
            if linger:
                self._idle.wait(linger)
