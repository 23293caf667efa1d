"""The library's front door: scans in, frames out. The daemon and replay are thin shells on it."""

import reprlib
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from trackd.config import Config
from trackd.filters import Pipeline
from trackd.fusion import Batch, Synchroniser
from trackd.messages import Frame, Output, Scan, ScanRejected

Listener = Callable[[str, Output], None]


class Tracker:
    """Tracks targets from the scans of the sensors in `config`. Use it from one thread.

    `smoothed` and `intensity` switch those outputs on. `listener(topic, output)` is called the
    moment that each output is ready, tracks first, with the last level of its MQTT topic.

    The tracker reads no clock. For a live feed pass `now`, in monotonic seconds, to `push`, and
    call `poll` at `deadline`; a frame then goes out as soon as no more scans are due for it.
    Without `now`, a frame goes out once later scans prove it complete.
    """

    def __init__(
        self,
        config: Config,
        *,
        smoothed: bool = False,
        intensity: bool = False,
        listener: Listener | None = None,
    ) -> None:
        self.config = config
        self._listener = listener or (lambda topic, output: None)
        self._pipeline = Pipeline(config, smoothed=smoothed, intensity=intensity)
        self._fusion = Synchroniser(config.sensors, config.tracker.period, config.tracker.wait)

    def push(self, scan: Scan | Mapping[str, Any], now: float | None = None) -> list[Frame]:
        """Add a scan, and return the frames that it finishes.

        Raises `ScanRejected`, and is then as good as before, if the scan cannot be used.
        """
        if not isinstance(scan, Scan):
            scan = Scan.from_message(scan)
        self._check(scan)
        self._fusion.add(scan, now)
        return self.poll(now)

    def poll(self, now: float | None) -> list[Frame]:
        """Return the frames whose wait is over at `now`."""
        frames = []
        while (batch := self._fusion.release(now)) is not None:
            frames.append(self._process(batch))
        return frames

    def flush(self) -> list[Frame]:
        """End the feed: return the pending frames. The last carries the smoothed output's tail."""
        raise NotImplementedError

    @property
    def deadline(self) -> float | None:
        """When to call `poll` if no scan comes first, on the clock of `now`."""
        return self._fusion.deadline()

    @property
    def pending(self) -> int:
        """How many scans are waiting for their frame."""
        return len(self._fusion)

    @property
    def statistics(self) -> dict[str, float]:
        """The size of the problem now, and how hard the filter is working, by name."""
        return self._pipeline.statistics()

    def warm_up(self, on_compile: Callable[[], None] | None = None) -> None:
        """Load every kernel that this config needs, so that the first frame is as fast as the rest.

        `on_compile` is called once, first, if any kernel is not in the cache and must be compiled.
        """
        raise NotImplementedError
