"""The library's front door: scans in, frames out. The daemon and replay are thin shells on it."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from trackd.config import Config
from trackd.filters.pipeline import Listener, Pipeline
from trackd.filters.rehearsal import rehearsal_scans
from trackd.fusion import Batch, Synchroniser
from trackd.jit import announcing_compilation
from trackd.messages import Event, Frame, Scan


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
        self._smoothed, self._intensity = smoothed, intensity
        self._events: list[Event] = []  # of the sensors, for the next frame
        self._newest: Frame | None = None

    def push(self, scan: Scan | Mapping[str, Any], now: float | None = None) -> list[Frame]:
        """Add a scan, and return the frames that it finishes.

        Raises `ScanRejected`, and is then as good as before, if the scan cannot be used.
        """
        if not isinstance(scan, Scan):
            scan = Scan.from_message(scan)
        self._pipeline.sensors.check(scan)
        self._fusion.add(scan, now)
        return self.poll(now)

    def poll(self, now: float | None) -> list[Frame]:
        """Return the frames whose wait is over at `now`."""
        frames = []
        while (batch := self._fusion.release(now)) is not None:
            self._announce_sensors()
            frames.append(self._process(batch))
        self._announce_sensors()
        if now is not None and self.pending:
            self._pipeline.anticipate(self._fusion.forming())
        return frames

    def flush(self) -> list[Frame]:
        """End the feed: return the pending frames. The last carries the smoothed output's tail.

        If none was pending, the tail comes with a repeat of the last frame, whose `scans` is 0.
        """
        frames = []
        while (batch := self._fusion.release_anyway()) is not None:
            frames.append(self._process(batch))
        tail = self._pipeline.smoothed_tail()
        for tracks in tail:
            self._listener("smoothed", tracks)
        if frames:
            frames[-1].smoothed.extend(tail)
        elif tail and self._newest is not None:
            frames.append(replace(self._newest, smoothed=tail, intensity=None, events=[], scans=0))
        return frames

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
        with announcing_compilation(on_compile):
            rehearsal = Tracker(self.config, smoothed=self._smoothed, intensity=self._intensity)
            for scan in rehearsal_scans(self.config):
                rehearsal.push(scan)
            rehearsal.flush()

    def _process(self, batch: Batch) -> Frame:
        frame = self._pipeline.process(batch.scans, self._listener)
        self._newest = replace(frame, events=self._events + frame.events, waited=batch.waited)
        self._events = []
        return self._newest

    def _announce_sensors(self) -> None:
        for event in self._fusion.take_events():
            self._listener("events", event)
            self._events.append(event)
