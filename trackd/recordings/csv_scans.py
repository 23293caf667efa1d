"""The CSV format: one detection a row. Rows of one sensor and time make a scan."""

from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from typing import Any

from trackd.errors import InputError
from trackd.messages import Scan, ScanRejected
from trackd.messages.scan import MAX_DETECTIONS
from trackd.recordings.csv_cells import Cells
from trackd.recordings.csv_header import ANGLES, Header
from trackd.recordings.ordering import Line

_ROWS = (("x", "y", "z"), ("range", "bearing", "elevation"), ("latitude", "longitude", "z"))
_SHAPES = {row[:n] for row in _ROWS for n in (2, 3)} | {("bearing",), ("bearing", "elevation")}
_MEASURED = ("latitude", "longitude", "x", "y", "z", "range", "bearing", "elevation")
_PER_ROW = {"id": "ids", "class": "class", "range_rate": "range_rate"}  # column: field
_NOTHING = ("", "-", "na", "n/a", "null", "none")


class CsvScans:
    """`name(cell)` is the sensor that a cell means, or for `None`, that of a file without any.

    `radians(sensor)` is the size of a sensor's own angle unit, to which named units are converted.
    """

    def __init__(
        self, header: Header, name: Callable[[str | None], str], radians: Callable[[str], float]
    ) -> None:
        self._header, self._name, self._radians = header, lru_cache(256)(name), radians
        self.columns: dict[str, tuple[str, ...]] = {}  # that each sensor's rows have used
        self._cells = Cells(header)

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
                (sensor, t), row = self._stamp(cells), self._row(cells)
                if group and next(iter(group.values()))[1]["t"] != t:
                    yield from _scans(group.values())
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

    def _row(self, cells: dict[str, str]) -> tuple[str, ...]:
        """The columns that hold this row's detection; none for an empty scan."""
        filled = tuple(name for name in _MEASURED if cells.get(name, "").casefold() not in _NOTHING)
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
        if row != (usual := self.columns.setdefault(sensor, row)):
            detail = f"the row has {', '.join(row)}, and the sensor's first had {', '.join(usual)}"
            raise ScanRejected("wrong_shape", detail)
        score = [self._number(cells, "score")] if cells.get("score") else []
        more = {
            field: self._optional(cells, column)
            for column, field in _PER_ROW.items()
            if column in self._header.place
        }
        message["z"].append([self._number(cells, name, sensor) for name in row])
        message["score"] += score
        for field, value in more.items():
            message.setdefault(field, []).append(value)

    def _optional(self, cells: dict[str, str], column: str) -> str | float | None:
        if cells.get(column, "").casefold() in _NOTHING:
            return None
        return self._number(cells, column) if column == "range_rate" else cells[column]

    def _number(self, cells: dict[str, str], name: str, sensor: str = "") -> float:
        converts = name in ANGLES and name in self._header.unit
        return self._cells.number(cells, name) / (self._radians(sensor) if converts else 1.0)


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
