"""The CSV format: one detection a row. Rows of one sensor and time make a scan."""

from collections.abc import Callable, Container, Iterable, Iterator
from functools import lru_cache
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from trackd.errors import InputError
from trackd.messages import Scan, ScanRejected
from trackd.messages.boxes import as_corners
from trackd.messages.scan import MAX_DETECTIONS
from trackd.recordings.csv_cells import Cells
from trackd.recordings.csv_header import ANGLES, Header
from trackd.recordings.findings import Findings
from trackd.recordings.ordering import Line

if TYPE_CHECKING:
    from trackd.config import Config

_ROWS = (("x", "y", "z"), ("range", "bearing", "elevation"), ("latitude", "longitude", "z"))
_SHAPES = {row[:n] for row in _ROWS for n in (2, 3)} | {("bearing",), ("bearing", "elevation")}
_MEASURED = ("latitude", "longitude", "x", "y", "z", "range", "bearing", "elevation")
_PER_ROW = {"id": "ids", "class": "class", "range_rate": "range_rate"}  # column: field
_NOTHING = ("", "-", "na", "n/a", "null", "none")


_LONGEST_GAP = 10_000  # frames without rows that become empty scans; a longer gap is a pause


class CsvScans:
    """`name(cell)` is the sensor that a cell means, or for `None`, that of a file without any."""

    def __init__(
        self,
        header: Header,
        name: Callable[[str | None], str],
        config: "Config | None",
        findings: Findings,
    ) -> None:
        self._header, self._name, self._findings = header, lru_cache(256)(name), findings
        self._sensors = config.sensors if config else {}
        self._period = config.tracker.period if config else 1.0
        self._cells, self._box = Cells(header, self._period), header.box
        findings.counts_frames = "frame" in header.place

    def stamp(self, line: bytes) -> tuple[str, float] | None:
        try:
            return self._stamp(self._cells.of(line))
        except ScanRejected:
            return None

    def read(self, lines: Iterable[Line]) -> Iterator[tuple[int, Scan | ScanRejected]]:
        """Each scan with the number of its first line, and each faulty row."""
        group: dict[str, tuple[int, dict[str, Any]]] = {}
        for number, line in lines:
            try:
                if isinstance(line, ScanRejected):
                    raise line
                if not any((cells := self._cells.of(line)).values()) or line.startswith(b"#"):
                    continue
                sensor, t = self._stamp(cells)
                row = self._row(cells, sensor)
                if group and (last := next(iter(group.values()))[1]["t"]) != t:
                    yield from _scans(group.values())
                    yield from ((number, x) for x in self._without_rows(group, last, t))
                    group = {}
                if sensor not in group:
                    group[sensor] = number, self._message(sensor, t, cells)
                self._add(group[sensor][1], row, cells)
            except ScanRejected as error:
                yield number, error
            except InputError as error:
                raise InputError(f"line {number}: {error}") from None
        yield from _scans(group.values())

    def _stamp(self, cells: dict[str, str]) -> tuple[str, float]:
        return self._name(cells.get("sensor")), self._cells.time(cells)

    def _without_rows(self, present: Container[str], t: float, until: float) -> Iterator[Scan]:
        """The empty scans of numbered frames, from the one at t, which has the `present` ones."""
        first, end = round(t / self._period), round(until / self._period)
        if self._findings.counts_frames and end - first <= _LONGEST_GAP:
            for frame, name in product(range(first, end), self._findings.columns):
                if frame > first or name not in present:
                    yield Scan(name, frame * self._period, np.zeros((0, 0)))

    def _row(self, cells: dict[str, str], sensor: str) -> tuple[str, ...]:
        """The columns that hold this row's detection; none for an empty scan."""
        settings, place = self._sensors.get(sensor), self._header.place
        solid = place.get("z") not in (None, place.get("height"))
        if self._box and (settings.kind == "box" if settings else not solid):
            empty = all(cells.get(name, "").casefold() in _NOTHING for name in self._box[0])
            return () if empty else self._box[0]
        filled = tuple(name for name in _MEASURED if cells.get(name, "").casefold() not in _NOTHING)
        if self._box and not solid and settings and len(settings.columns) < 3:
            filled = tuple(name for name in filled if name != "z")  # it is the height of a box
        if not filled and self._box and cells.get(self._box[0][0]):
            raise ScanRejected(
                "wrong_shape", f"the row is a box; set sensors.{sensor}.kind = 'box'"
            )
        if filled and filled not in _SHAPES:
            shapes = "x and y, range and bearing, or bearing alone"
            raise ScanRejected("wrong_shape", f"the row has {', '.join(filled)}; it needs {shapes}")
        return filled

    def _message(self, sensor: str, t: float, cells: dict[str, str]) -> dict[str, Any]:
        message: dict[str, Any] = {"sensor": sensor, "t": t, "z": [], "score": []}
        site = [self._number(cells, f"sensor_{x}") for x in "xyz" if cells.get(f"sensor_{x}")]
        heading = self._number(cells, "heading", sensor) if cells.get("heading") else None
        if site or heading is not None:
            message["pose"] = {"position": site or None, "heading": heading}
        if cells.get("seq"):
            message["seq"] = self._number(cells, "seq")
        return message

    def _add(self, message: dict[str, Any], row: tuple[str, ...], cells: dict[str, str]) -> None:
        if not row or len(message["z"]) > MAX_DETECTIONS:
            return
        sensor = message["sensor"]
        if row != (usual := self._findings.columns.setdefault(sensor, row)):
            detail = f"the row has {', '.join(row)}, and the sensor's first had {', '.join(usual)}"
            raise ScanRejected("wrong_shape", detail)
        score = [self._number(cells, "score")] if cells.get("score") else []
        more = {
            field: self._optional(cells, column)
            for column, field in _PER_ROW.items()
            if column in self._header.place
        }
        z = [self._number(cells, name, sensor) for name in row]
        if self._box and row == self._box[0]:
            z = as_corners(z, self._box[1])
            if row[0] == "x":
                self._findings.assume("x and y are a box's left and top; call a centre cx and cy")
        message["z"].append(z)
        message["score"] += score
        for field, value in more.items():
            message.setdefault(field, []).append(value)

    def _optional(self, cells: dict[str, str], column: str) -> str | float | None:
        if cells.get(column, "").casefold() in _NOTHING:
            return None
        return self._number(cells, column) if column == "range_rate" else cells[column]

    def _number(self, cells: dict[str, str], name: str, sensor: str = "") -> float:
        """An angle whose unit is named is converted to the sensor's own."""
        converts = name in ANGLES and name in self._header.unit and sensor in self._sensors
        unit = self._sensors[sensor].radians_per_unit if converts else 1.0
        return self._cells.number(cells, name) / unit


def _scans(
    group: Iterable[tuple[int, dict[str, Any]]],
) -> Iterator[tuple[int, Scan | ScanRejected]]:
    for number, message in group:
        for field in _PER_ROW.values():
            if all(value is None for value in message.get(field, ())):
                message.pop(field, None)
        if len(message["score"]) != len(message["z"]) or not message["z"]:
            del message["score"]
        try:
            yield number, Scan.from_message(message)
        except ScanRejected as error:
            yield number, error
