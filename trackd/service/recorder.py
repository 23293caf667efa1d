"""Write what reaches the tracker to an MCAP recording, on a thread of its own."""

import os
import threading
from collections import deque
from contextlib import suppress
from pathlib import Path

from trackd.config import Config
from trackd.errors import InputError
from trackd.recordings.mcap_files import PartWriter
from trackd.service import clock
from trackd.service.metrics import Metrics
from trackd.service.notices import Notices
from trackd.sources.payloads import Arrival

_FLUSH_EVERY = 0.25  # seconds
_RETRY_AFTER = 2.0
_FINISH_SECONDS = 5.0


class Recorder:
    """A slow or full disk costs scans of the recording, which are counted, and never tracking."""

    def __init__(self, path: Path, config: Config, notices: Notices, metrics: Metrics) -> None:
        if not path.parent.is_dir() or path.is_dir() or not os.access(path.parent, os.W_OK):
            raise InputError(f"--record {path}: must be a file in a folder that can be written")
        self._path, self._config, self._notices, self._metrics = path, config, notices, metrics
        self._queue: deque[Arrival] = deque()
        self._bytes_in = self._bytes_out = 0  # each is written by one thread
        self._part: PartWriter | None = None
        self._retry_at = 0.0
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._main, name="trackd-recorder", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def add(self, arrival: Arrival) -> None:
        limits = self._config.service
        if (
            self._bytes_in - self._bytes_out > limits.queue_bytes
            or len(self._queue) > limits.queue_messages
        ):
            self._metrics.scans_unrecorded.inc()
            self._notices.alarm("recording", f"{self._path}: the disk is too slow")
        else:
            self._bytes_in += len(arrival.payload)
            self._queue.append(arrival)

    def finish(self) -> None:
        self._closing.set()
        self._thread.join(_FINISH_SECONDS)

    def _main(self) -> None:
        self._write_queued()
        while not self._closing.wait(_FLUSH_EVERY):
            self._write_queued()
        self._write_queued()
        if self._part is not None:
            with suppress(OSError):  # only the index is lost
                self._part.finish()

    def _write_queued(self) -> None:
        batch = [self._queue.popleft() for _ in range(len(self._queue))]
        try:
            if clock.now() >= self._retry_at:
                self._write(batch)
            else:
                self._metrics.scans_unrecorded.inc(len(batch))
        except OSError as error:
            if self._part is not None:
                self._part.abandon()
            self._part, self._retry_at = None, clock.now() + _RETRY_AFTER
            self._metrics.scans_unrecorded.inc(len(batch))
            self._notices.alarm("recording", f"{self._path}: {error.strerror}")
        self._bytes_out += sum(len(arrival.payload) for arrival in batch)

    def _write(self, batch: list[Arrival]) -> None:
        part = self._part = self._part or self._next_part()
        for arrival in batch:
            if part.size >= self._config.service.record_bytes:
                self._part = None
                part.finish()
                part = self._part = self._next_part()
            part.add(arrival)
        if batch:
            os.fsync(part.flush())
            self._notices.alarm("recording", None)

    def _next_part(self) -> PartWriter:
        return PartWriter(self._path, self._config.mqtt.prefix, self._config.as_json())
