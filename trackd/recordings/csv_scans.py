"""The CSV format: one detection a row. Rows of one sensor and time make a scan."""

import re
import reprlib
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from typing import Any

from trackd.errors import InputError
from trackd.messages import Scan, ScanRejected
from trackd.messages.scan import MAX_DETECTIONS, MAX_MAGNITUDE, parse_time
from trackd.recordings.csv_header import ANGLES, Header, cells_of
from trackd.recordings.ordering import Line

_ROWS = (("x", "y", "z"), ("range", "bearing", "elevation"), ("latitude", "longitude", "z"))
_SHAPES = {row[:n] for row in _ROWS for n in (2, 3)} | {("bearing",), ("bearing", "elevation")}
_MEASURED = ("latitude", "longitude", "x", "y", "z", "range", "bearing", "elevation")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([., '\u2019]\d{3})+([.,]\d*)?")
_QUOTED = re.compile(rb'(^|[,;\t|])"')
_LONGEST_ROW = 20  # lines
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
        self._decimal = ""  # the decimal mark, once a number has shown it

    def stamp(self, line: bytes) -> tuple[str, float] | None:
        try:
            return self._stamp(self._cells(line))
        except ScanRejected:
            return None

    def read(self, lines: Iterable[Line]) -> Iterator[tuple[int, Scan | ScanRejected]]:
        """Each scan with the number of its first line, and each faulty row."""
        group: dict[str, tuple[int, dict[str, Any]]] = {}
        for number, line in lines:
            try:
                if isinstance(line, ScanRejected):
                    raise line
                if not any((cells := self._cells(line)).values()) or line.startswith(b"#"):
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

    def _cells(self, line: bytes) -> dict[str, str]:
        header = self._header
        cells = cells_of(line.decode(errors="replace"), header.delimiter)
        if any(cell.strip() for cell in cells[header.width :]):
            detail = f"{len(cells)} cells under {header.width} columns"
            raise ScanRejected("malformed", f"{detail}; a decimal comma needs quotes or semicolons")
        return {name: cells[i].strip() for name, i in header.place.items() if i < len(cells)}

    def _stamp(self, cells: dict[str, str]) -> tuple[str, float]:
        text = cells.get("t", "")
        if re.search(r"\d[:T]\d", text):
            t = parse_time(f"{cells.get('date', '')} {text}".strip())
        else:
            t = self._number(cells, "t")
        return self._name(cells.get("sensor")), t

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
        message["z"].append([self._number(cells, name, sensor) for name in row])
        message["score"] += score

    def _number(self, cells: dict[str, str], name: str, sensor: str = "") -> float:
        text = cells.get(name, "")
        try:
            value = float(self._with_a_point(text))
        except InputError:
            raise
        except ValueError:
            raise ScanRejected(
                "malformed", f"{name} = {reprlib.repr(text)}: not a number"
            ) from None
        if not abs(value := value * self._header.unit.get(name, 1.0)) <= MAX_MAGNITUDE:
            raise ScanRejected("not_finite", f"{name} = {reprlib.repr(text)}: not a finite number")
        return (
            value / self._radians(sensor) if name in ANGLES and name in self._header.unit else value
        )

    def _with_a_point(self, text: str) -> str:
        """A number without separators of thousands, and with a point for its decimal mark."""
        if not text.isascii():
            text = unicodedata.normalize("NFKC", text).replace("\u2212", "-")
        marks = re.findall("[.,]", text)
        if not marks or (
            marks == ["."] and self._decimal == "." and " " not in text and "'" not in text
        ):
            return re.sub("[ '\u2019]", "", text) if _GROUPED.fullmatch(text) else text
        grouped = _GROUPED.fullmatch(text)
        if grouped and len(set(marks)) == 1 and not grouped[2]:  # such as 1,234
            if len(marks) > 1 or self._decimal not in ("", marks[0]):
                return re.sub(r"[^-\d]", "", text)
            if not self._decimal and (marks[0] == ",") == (self._header.delimiter == ","):
                if marks[0] == ",":
                    raise InputError(f"{text!r} could have a decimal comma, or one for thousands")
                return text
            return text.replace(",", ".")
        self._decimal = marks[-1]
        whole, _, fraction = text.rpartition(marks[-1])
        return f"{re.sub(r'[^-0-9]', '', whole) if grouped else whole}.{fraction}"


def whole_rows(lines: Iterable[Line]) -> Iterator[Line]:
    """Join the lines of a row that has a line break inside quotes."""
    opened: list[tuple[int, bytes]] = []
    for number, line in lines:
        if not isinstance(line, bytes) or not (
            opened or (line.count(b'"') % 2 and _QUOTED.search(line))
        ):
            yield number, line
            continue
        opened.append((number, line))
        if len(opened) > 1 and line.count(b'"') % 2:
            yield opened[0][0], b" ".join(part for _, part in opened)
            opened = []
        elif len(opened) > _LONGEST_ROW:  # a stray quote
            yield from opened
            opened = []
    yield from opened


def _scans(
    group: Iterable[tuple[int, dict[str, Any]]],
) -> Iterator[tuple[int, Scan | ScanRejected]]:
    for number, message in group:
        if len(message["score"]) != len(message["z"]) or not message["z"]:
            del message["score"]
        try:
            yield number, Scan.from_message(message)
        except ScanRejected as error:
            yield number, error
