"""The CSV format: one detection per row. Rows of one sensor and time make a scan."""

from collections.abc import Callable, Container, Iterable, Iterator
from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np

from trackd.config.sources import Source
from trackd.errors import InputError
from trackd.messages import Scan, ScanRejected
from trackd.messages.boxes import as_corners
from trackd.messages.scan import MAX_DETECTIONS
from trackd.recordings.column_names import ANGLES, MEASURED
from trackd.recordings.csv_cells import Cells
from trackd.recordings.csv_header import Header, cells_of
from trackd.recordings.csv_survey import settled
from trackd.recordings.findings import Findings, Given
from trackd.recordings.ordering import Line
from trackd.sources.expressions import Expressions

_ROWS = (("x", "y", "z"), ("latitude", "longitude", "z"), ("range", "bearing", "elevation"))
_SHAPES = (*(row[:n] for row in _ROWS for n in (3, 2)), ("bearing", "elevation"), ("bearing",))
_PER_ROW = {"id": "ids", "class": "class", "range_rate": "range_rate"}  # column: field
_NOTHING = ("", "-", "na", "n/a", "null", "none")


_LONGEST_GAP = 10_000  # frames without rows that become empty scans; a longer gap is a pause


class CsvScans:
    """`name(cell)` is the sensor that a cell means, or for `None`, that of a file without any."""

    def __init__(
        self,
        header: Header,
        sample: list[bytes],
        name: Callable[[str | None], str],
        given: Given,
        findings: Findings,
    ) -> None:
        """`sample` holds the first rows. Raises `InputError` if the header lacks something."""
        self._name, self._given, self._findings = lru_cache(256)(name), given, findings
        self._period = given.period or 1.0
        headers = {sensor: header.through(sensor, x) for sensor, x in given.sources.items()}
        for sensor, own in (headers or {given.unnamed: header}).items():
            own.check(sensor)
        plain = findings if len(headers) < max(len(given.sensors), 1) else Findings()
        self._cells = Cells(settled(header, sample, given, plain), self._period)
        self._own = {
            n: Cells(settled(x, sample, given, findings), self._period) for n, x in headers.items()
        }
        self._chosen = {
            n: Expressions(n, Source.model_validate({"when": x.when}))
            for n, x in given.sources.items()
            if x.when
        }
        if len(given.sensors) > 1 and not (self._chosen or "sensor" in header.place):
            raise InputError(
                "it needs a column 'sensor', or source.when, as the config has several"
            )
        findings.counts_frames = any("frame" in x.place for x in headers.values() or [header])

    def stamp(self, line: bytes) -> tuple[str, float] | None:
        try:
            sensor, reader, cells = self._split(line)
            return None if sensor is None else (sensor, reader.time(cells))
        except ScanRejected:
            return None

    def read(self, lines: Iterable[Line]) -> Iterator[tuple[int, Scan | ScanRejected]]:
        """Each scan with the number of its first line, and each faulty row."""
        group: dict[str, tuple[int, dict[str, Any]]] = {}
        for number, line in lines:
            try:
                if isinstance(line, ScanRejected):
                    raise line
                sensor, reader, cells = self._split(line)
                if not any(cells.values()) or line.startswith(b"#"):
                    continue
                if sensor is None:
                    self._findings.passed_over["rows that no source.when takes"] += 1
                    continue
                t, row = reader.time(cells), self._row(reader.header, cells, sensor)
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

    def _split(self, line: bytes) -> tuple[str | None, Cells, dict[str, str]]:
        """A row's sensor, the reader of that sensor's columns, and its cells."""
        reader, cells = self._cells, self._cells.of(line)
        sensor: str | None = self._name(cells.get("sensor"))
        if self._chosen:
            texts = cells_of(line.decode(errors="replace"), reader.header.delimiter)
            row = dict(zip(reader.header.names, map(str.strip, texts), strict=False))
            unclaimed = None if sensor in self._chosen else sensor
            sensor = next((name for name, x in self._chosen.items() if x.claims(row)), unclaimed)
        if own := self._own.get(sensor or ""):
            return sensor, own, own.of(line)
        return sensor, reader, cells

    def _without_rows(self, present: Container[str], t: float, until: float) -> Iterator[Scan]:
        """The empty scans of numbered frames, from the one at t, which has the `present` ones."""
        first, end = round(t / self._period), round(until / self._period)
        if self._findings.counts_frames and end - first <= _LONGEST_GAP:
            for frame, name in product(range(first, end), self._findings.columns):
                if frame > first or name not in present:
                    yield Scan(name, frame * self._period, np.zeros((0, 0)))

    def _row(self, header: Header, cells: dict[str, str], sensor: str) -> tuple[str, ...]:
        """The columns that hold this row's detection; none for an empty scan."""
        settings, place = self._given.sensors.get(sensor), header.place
        solid = place.get("z") not in (None, place.get("height"))
        boxed = header.box and (settings.kind == "box" if settings else not solid)
        if chosen := header.box[0] if boxed and header.box else header.row:
            return chosen if any(_is_filled(cells, name) for name in chosen) else ()
        filled = tuple(name for name in MEASURED if _is_filled(cells, name))
        if not filled and header.box and _is_filled(cells, header.box[0][0]):
            raise ScanRejected(
                "wrong_shape", f"the row is a box; set sensors.{sensor}.kind = 'box'"
            )
        wanted = tuple("z" if x == "height" else x for x in settings.columns) if settings else ()
        if wanted and set(wanted) <= set(filled):
            return wanted
        if not filled or filled in _SHAPES:
            return filled
        if whole := next((x for x in _SHAPES[:-2] if set(x) <= set(filled)), None):
            self._findings.assume(
                f"A place is {', '.join(whole)}: --set sensors.{sensor}.source.z=..."
            )
            return whole
        shapes = "x and y, range and bearing, or bearing alone"
        raise ScanRejected("wrong_shape", f"the row has {', '.join(filled)}; it needs {shapes}")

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
        reader = self._own.get(sensor, self._cells)
        if row != (usual := self._findings.columns.setdefault(sensor, row)):
            detail = f"the row has {', '.join(row)}, and the sensor's first had {', '.join(usual)}"
            raise ScanRejected("wrong_shape", detail)
        score = [self._number(cells, "score")] if cells.get("score") else []
        more = {
            field: self._optional(cells, column)
            for column, field in _PER_ROW.items()
            if column in reader.header.place
        }
        z = [self._number(cells, name, sensor) for name in row]
        if (source := self._given.sources.get(sensor)) and source.scale:
            z = [x * factor for x, factor in zip(z, source.scale, strict=False)]
        if (box := reader.header.box) and row == box[0]:
            z = as_corners(z, box[1])
            if row[0] == "x" and not source:
                key = f"sensors.{sensor}.source.box"
                self._findings.assume(f"x and y are a box's left and top: --set {key}=centre")
        message["z"].append(z)
        message["score"] += score
        for field, value in more.items():
            message.setdefault(field, []).append(value)

    def _optional(self, cells: dict[str, str], column: str) -> str | float | None:
        if not _is_filled(cells, column):
            return None
        return self._number(cells, column) if column == "range_rate" else cells[column]

    def _number(self, cells: dict[str, str], name: str, sensor: str = "") -> float:
        """An angle whose unit is named is converted to the sensor's own."""
        reader, settings = self._own.get(sensor, self._cells), self._given.sensors.get(sensor)
        converts = settings and name in ANGLES and name in reader.header.unit
        return reader.number(cells, name) / (
            settings.radians_per_unit if converts and settings else 1.0
        )


def _is_filled(cells: dict[str, str], name: str) -> bool:
    return cells.get(name, "").casefold() not in _NOTHING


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
