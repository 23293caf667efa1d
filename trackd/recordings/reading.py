"""A recording as a stream of scans, whatever its format."""

import reprlib
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple, Self

from trackd.errors import InputError
from trackd.messages import Scan, ScanRejected
from trackd.recordings import jsonl
from trackd.recordings.source import PathLike, Source

if TYPE_CHECKING:
    from trackd.config import Config


class Rejected(NamedTuple):
    """A part of a recording that is not a usable scan."""

    place: str  # such as "scans.jsonl, line 12"
    error: ScanRejected


class Recording:
    """An iterator of `Scan` or `Rejected`. It closes its file at the end, or as a context."""

    def __init__(self, source: Source, config: "Config | None") -> None:
        self.name, self.size = source.name, source.size
        self.place = source.name  # of the latest item
        self._source, self._config = source, config
        self._items = self._read()

    @property
    def position(self) -> int:
        """How many of the file's `size` bytes have been read."""
        return self._source.position

    def close(self) -> None:
        self._source.close()

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Scan | Rejected:
        return next(self._items)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _read(self) -> Iterator[Scan | Rejected]:
        readable, cause = False, "it is empty"
        with self:
            for index, (place, item) in enumerate(jsonl.read_scans(self._source)):
                self.place = place
                if isinstance(item, Scan):
                    readable = True
                    yield self._if_configured(item)
                else:
                    if index == 0:
                        cause = f"each line must be one JSON object ({self.place}: {item})"
                    yield Rejected(self.place, item)
        if not readable:
            raise InputError(f"{self.name} holds no scans: {cause}")

    def _if_configured(self, scan: Scan) -> Scan | Rejected:
        if self._config is None or scan.sensor in self._config.sensors:
            return scan
        detail = f"no sensor {reprlib.repr(scan.sensor)} in the config"
        return Rejected(self.place, ScanRejected("unknown_sensor", detail))


def read_recording(path: PathLike, config: "Config | None" = None) -> Recording:
    """Stream the scans in a file, or on standard input if `path` is `-`.

    With `config`, the scans of sensors that it lacks are rejected. Raises `InputError` at once if
    the file cannot be opened, and at the end of the stream if it held no scan at all.
    """
    return Recording(Source(path), config)
