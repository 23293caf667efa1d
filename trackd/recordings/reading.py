"""A recording as a stream of scans, whatever its format."""

import reprlib
import unicodedata
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, Self

from trackd.errors import InputError
from trackd.messages import Scan, ScanRejected, scan_on_topic
from trackd.recordings import jsonl
from trackd.recordings.csv_cells import whole_rows
from trackd.recordings.csv_header import find_header
from trackd.recordings.csv_scans import CsvScans
from trackd.recordings.findings import Findings
from trackd.recordings.lines import numbered_lines
from trackd.recordings.ordering import Line, Order, Stamp, in_time_order, should_sort
from trackd.recordings.source import PathLike, Source

if TYPE_CHECKING:
    from trackd.config import Config

_CODE_PAGES = (
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1254",
    "cp1257",
    "cp437",
    "cp850",
    "mac-roman",
    "cp932",
    "gbk",
    "cp949",
    "big5",
)

Items = Iterator[tuple[str, Scan | ScanRejected]]


class Rejected(NamedTuple):
    """A part of a recording that is not a usable scan."""

    place: str  # such as "scans.jsonl, line 12"
    error: ScanRejected


class Recording:
    """An iterator of `Scan` or `Rejected`. It closes its file at the end, or as a context."""

    def __init__(self, path: PathLike, config: "Config | None", order: Order) -> None:
        self._source = source = Source(path)
        self.name, self.size = source.name, source.size
        self.place = source.name  # of the latest item
        self.arrival: float | None = None  # of the latest item, if the format has it
        self.sorted = False  # whether its lines are being put in time order
        self.findings = Findings()
        self.config = config  # may be set until the first item is read
        self._path, self._order = path, order
        self._items = self._read()

    @property
    def position(self) -> int:
        """How many of the file's `size` bytes have been read."""
        return self._source.position

    def stored_config(self) -> str | None:
        """The config of the run that made an MCAP recording, as JSON."""
        if self.size is None or not self._source.is_mcap():
            return None
        from trackd.recordings.mcap_files import read_part

        with Source(self._path) as source:
            first = next(read_part(source), None)
        return first.get("config") if isinstance(first, dict) else None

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
        readable, cause = False, ""
        with self:
            for self.place, item in self._mcap() if self._source.is_mcap() else self._text():  # noqa: B020
                if isinstance(item, Scan):
                    readable = True
                    yield self._if_configured(item)
                else:
                    cause = cause or f"{self.place}: {item}"
                    yield Rejected(self.place, item)
        if not readable:
            forms = "It must have one JSON object a line, or CSV columns such as sensor,t,x,y."
            cause = f"{cause}. {forms}" if cause else "it is empty, or only a header"
            raise InputError(f"{self.name} holds no scans: {cause}")

    def _mcap(self) -> Items:
        from trackd.recordings.mcap_files import Arrival, parts_after, read_part

        later = parts_after(Path(self._path)) if self.size is not None else []
        for source in chain([self._source], (Source(path) for _, path in later)):
            number = 0
            with source:
                for item in read_part(source):
                    if isinstance(item, dict):
                        continue
                    number += 1
                    try:
                        if not isinstance(item, Arrival):
                            raise item
                        self.arrival = item.time
                        scan = scan_on_topic(item.sensor, item.payload, item.retained)
                        yield f"{source.name}, message {number}", scan
                    except ScanRejected as error:
                        yield f"{source.name}, message {number}", error

    def _text(self) -> Items:
        lines, table, top = self._find_header(numbered_lines(self._source.chunks()))
        stamp = partial(self._corrected, table.stamp if table else jsonl.stamp)
        if self._wants_sorting(stamp, top, bool(table)):
            self.sorted, lines = True, in_time_order(lines, stamp)
        try:
            for number, item in table.read(lines) if table else jsonl.read_scans(lines):
                yield f"{self.name}, line {number}", item
        except InputError as error:
            raise InputError(f"{self.name}, {error}") from None

    def _corrected(self, stamp: Stamp, line: bytes) -> tuple[str, float] | None:
        """Lines are ordered by the times that the tracker will give them."""
        found = stamp(line)
        settings = self.config.sensors.get(found[0]) if found and self.config else None
        return (found[0], found[1] + settings.time_offset) if found and settings else found

    def _find_header(self, lines: Iterator[Line]) -> tuple[Iterator[Line], CsvScans | None, int]:
        """The lines of data, their CSV reader if they are CSV, and the header's line number."""
        try:
            lines, header, top = find_header(lines)
        except InputError as error:
            raise InputError(f"{self.name}, {error}") from None
        if header is None:
            return lines, None, 0
        if "sensor" not in header.place and self.config and len(self.config.sensors) > 1:
            raise InputError(f"{self.name}: needs a column 'sensor', as the config has several")
        table = CsvScans(header, self._sensor_name, self.config, self.findings)
        return whole_rows(lines), table, top

    def _wants_sorting(self, stamp: Stamp, top: int, is_csv: bool) -> bool:
        if self._order != "auto":
            return self._order == "time"
        if self.size is None:  # a stream can be read only once
            return is_csv
        tracker = self.config.tracker if self.config else None
        far = tracker.period * (tracker.window + 3) if tracker else 10.0
        with Source(self._path) as again:
            lines = ((n, x) for n, x in numbered_lines(again.chunks()) if n > top)
            return should_sort(lines, stamp, far)

    def _sensor_name(self, cell: str | None) -> str:
        if self.config is None:
            return "sensor" if cell is None else cell
        if cell is None:
            return next(iter(self.config.sensors))
        return _configured_name(cell, self.config) or cell

    def _if_configured(self, scan: Scan) -> Scan | Rejected:
        if self.config is None or scan.sensor in self.config.sensors:
            return scan
        if self.arrival is None and (name := _configured_name(scan.sensor, self.config)):
            return replace(scan, sensor=name)
        detail = f"no sensor {reprlib.repr(scan.sensor)} in the config, which has"
        error = ScanRejected(
            "unknown_sensor", f"{detail} {reprlib.repr(list(self.config.sensors))}"
        )
        return Rejected(self.place, error)


def _configured_name(name: str, config: "Config") -> str | None:
    """The one sensor that a name means, but for its case, its spaces or its file's code page."""
    if name in config.sensors:
        return name

    def plain(text: str) -> str:
        return unicodedata.normalize("NFKC", text).strip().casefold()

    def as_misread(text: str) -> set[str]:
        saved = (text.encode(page, errors="replace") for page in _CODE_PAGES)
        return {raw.decode("cp1252", errors="replace") for raw in saved if b"?" not in raw}

    meant = [x for x in config.sensors if plain(x) == plain(name) or name in as_misread(x)]
    return meant[0] if len(meant) == 1 else None


def read_recording(
    path: PathLike, config: "Config | None" = None, order: Order = "auto"
) -> Recording:
    """Stream the scans in a file, or on standard input if `path` is `-`.

    With `config`, the scans of sensors that it lacks are rejected. Raises `InputError` at once if
    the file cannot be opened, and at the end of the stream if it held no scan at all.
    """
    return Recording(path, config, order)
