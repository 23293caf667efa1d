"""The tracking thread: it decodes scans, runs the filters and encodes their outputs."""

import gc
import math
import reprlib
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from typing import TYPE_CHECKING

import structlog

from trackd.config import Config
from trackd.messages import Event, Frame, Output, Scan, ScanRejected, decode, encode
from trackd.service.metrics import Metrics
from trackd.service.queues import Inbox, Outbox, Parcel

if TYPE_CHECKING:
    from trackd.tracker import Tracker

log = structlog.get_logger()

THREAD_NAME = "trackd-worker"
DRAIN_SECONDS = 5.0  # how long a backlog may hold up a stop
_HEARTBEAT = 1.0  # longest sleep between two signs of life
_STUCK_AFTER = 30.0
_HEAD_START = 0.003  # how long to leave the GIL to the event loop while it sends a frame's tracks
_LOG_INTERVAL = 5.0  # between log lines about scans rejected for the same reason
_NAME_SHOWN = 200  # characters of a sensor's name in an event


class Worker:
    """Owns the `Tracker`. `warm` is done once it takes scans, and `finished` once it has ended."""

    def __init__(self, config: Config, inbox: Inbox, outbox: Outbox, metrics: Metrics) -> None:
        self._config, self._inbox, self._outbox, self._metrics = config, inbox, outbox, metrics
        self._tracker: Tracker
        self._thread = threading.Thread(target=self._main, name=THREAD_NAME, daemon=True)
        self._heartbeat = math.inf  # compiling takes as long as it takes
        self._handing_over = 0.0  # seconds of the present step spent on the outbox
        self._computing = 0.0  # seconds spent so far on the next frame
        self._last_frame: float | None = None
        self._logged: dict[str, float] = {}
        self.warm: Future[None] = Future()
        self.finished: Future[None] = Future()

    def start(self) -> None:
        self._thread.start()

    @property
    def healthy(self) -> bool:
        """Whether the thread runs and is not stuck. The broker has no say in this."""
        return self._thread.is_alive() and time.monotonic() - self._heartbeat < _STUCK_AFTER

    def join(self) -> None:
        self._thread.join()

    def _main(self) -> None:
        try:
            self._warm_up()
            self._track()
        except BaseException as error:  # the daemon reports it
            self.finished.set_exception(error)
        else:
            self.finished.set_result(None)

    def _warm_up(self) -> None:
        from trackd.tracker import Tracker  # loads numba, while HTTP already answers

        self._tracker = Tracker(self._config, smoothed=True, intensity=True, listener=self._emit)
        self._tracker.warm_up(
            on_compile=lambda: log.info(
                "compiling the kernels; this happens once, in a minute or so"
            )
        )
        self._metrics.set_filter_statistics(self._tracker.statistics)
        gc.freeze()  # a full collection would otherwise walk all of numba in mid-frame
        self.warm.set_result(None)

    def _track(self) -> None:
        # The tracker is told each scan's arrival time, and the present time only when no scan is
        # queued. A backlog therefore never makes a sensor look silent.
        while (item := self._inbox.get(self._patience())) is not None:
            self._heartbeat = time.monotonic()
            if isinstance(item, Parcel):
                self._receive(item)
            else:
                self._step(partial(self._tracker.poll, item))
        self._step(self._tracker.flush)

    def _patience(self) -> float:
        deadline = self._tracker.deadline
        remaining = math.inf if deadline is None else deadline - time.monotonic()
        return min(max(remaining, 0.0), _HEARTBEAT)

    def _receive(self, parcel: Parcel) -> None:
        started, closed_at = time.monotonic(), self._inbox.closed_at
        if closed_at is not None and started > closed_at + DRAIN_SECONDS:
            self._metrics.scans_dropped.labels("stopping").inc()
            return
        self._metrics.queue_seconds.observe(started - parcel.time)
        try:
            scan = self._decode(parcel)
            self._metrics.decode_seconds.observe(time.monotonic() - started)
            self._metrics.sensor_up.labels(scan.sensor).set(1)
            self._step(partial(self._tracker.push, scan, parcel.time))
        except ScanRejected as error:
            self._reject(parcel.name[:_NAME_SHOWN], error)
        else:
            self._metrics.detections.labels(scan.sensor).inc(len(scan.z))

    def _decode(self, parcel: Parcel) -> Scan:
        if parcel.name not in self._config.sensors:
            detail = f"the topic names {reprlib.repr(parcel.name)}, which is not in the config"
            raise ScanRejected("unknown_sensor", detail)
        if parcel.retained:
            raise ScanRejected("retained", "the broker kept this scan from before the subscription")
        return Scan.from_message(decode(parcel.payload), parcel.name)

    def _reject(self, sensor: str, error: ScanRejected) -> None:
        self._metrics.scans_dropped.labels(error.reason).inc()
        fields = {"sensor": sensor, "reason": error.reason, "detail": str(error)}
        self._emit("events", Event("scan_rejected", self._last_frame, fields))
        if self._heartbeat >= self._logged.get(error.reason, -math.inf) + _LOG_INTERVAL:
            self._logged[error.reason] = self._heartbeat
            log.warning("scan rejected", **fields)

    def _step(self, advance: Callable[[], list[Frame]]) -> None:
        """Call the tracker, and measure the frames that come of it."""
        metrics = self._metrics
        self._handing_over, started = 0.0, time.monotonic()
        frames = advance()
        self._computing += time.monotonic() - started - self._handing_over
        metrics.scans_pending.set(self._tracker.pending)
        for frame in frames:
            if not frame.scans:  # it only carries the smoothed tail
                continue
            self._last_frame = frame.t
            metrics.scans_used.inc(frame.scans)
            metrics.wait_seconds.observe(frame.waited)
            metrics.frame_seconds.observe(self._computing / len(frames))
            metrics.tracks.set(len(frame.tracks))
            if frame.intensity is not None:
                metrics.expected_targets.set(frame.intensity.expected_count)
            metrics.frames.inc()
        if frames:
            self._computing = 0.0
            metrics.set_filter_statistics(self._tracker.statistics)

    def _emit(self, topic: str, output: Output) -> None:
        if isinstance(output, Event) and output.kind in ("sensor_silent", "sensor_back"):
            self._metrics.sensor_up.labels(output.fields["sensor"]).set(
                output.kind == "sensor_back"
            )
            log.info(output.kind.replace("_", " "), **output.fields)
        payload = encode(output.to_message(), self._config.mqtt.encoding)
        started = time.monotonic()
        self._outbox.put(topic, payload, linger=_HEAD_START if topic == "tracks" else 0.0)
        self._handing_over += time.monotonic() - started
