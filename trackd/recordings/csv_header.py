"""The header of a CSV recording: its delimiter, and what each column holds."""

import csv
import math
import re
import unicodedata
from collections.abc import Iterator, Mapping
from itertools import chain
from typing import NamedTuple

from trackd.errors import InputError
from trackd.recordings.ordering import Line

_ALIASES = {
    "t": "time timestamp datetime date_time",
    "date": "",
    "sensor": "sensor_id sensor_name source",
    "x": "pos_x position_x east easting",
    "y": "pos_y position_y north northing",
    "z": "pos_z position_z height altitude alt",
    "latitude": "lat",
    "longitude": "lon lng long",
    "range": "distance",
    "bearing": "azimuth az",
    "elevation": "el",
    "score": "confidence",
    "seq": "",
    "id": "",
    "class": "",
    "range_rate": "",
    "sensor_x": "pose_x",
    "sensor_y": "pose_y",
    "sensor_z": "pose_z",
    "heading": "sensor_heading pose_heading",
}
_COLUMNS = {alias: name for name, more in _ALIASES.items() for alias in (name, *more.split())}
TRACK_COLUMNS = {
    **{alias: name for alias, name in _COLUMNS.items() if name in ("t", "date", "x", "y", "z")},
    **dict.fromkeys(("id", "track", "track_id", "target", "target_id"), "id"),
    **{name: name for name in ("vx", "vy", "vz")},
}
_TITLE_LINES = 50  # that may stand above the header
_UNITS = {  # name: (what it measures, its size in seconds, metres or radians)
    **dict.fromkeys(("s", "sec", "seconds", "utc", "iso"), ("time", 1.0)),
    **dict.fromkeys(("m", "px", "metres", "meters", "pixels"), ("length", 1.0)),
    **dict.fromkeys(("rad", "radians"), ("angle", 1.0)),
    **dict.fromkeys(("deg", "degrees", "°"), ("angle", math.pi / 180)),
    "ms": ("time", 1e-3),
    "us": ("time", 1e-6),
    "ns": ("time", 1e-9),
    "km": ("length", 1e3),
}
ANGLES = ("bearing", "elevation", "heading")


class Header(NamedTuple):
    delimiter: str
    place: dict[str, int]  # of each known column
    unit: dict[str, float]  # of those that name one
    width: int


def cells_of(line: str, delimiter: str) -> list[str]:
    if '"' not in line:
        return line.split(delimiter)
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [line]


def find_header(
    lines: Iterator[Line], known: Mapping[str, str] = _COLUMNS
) -> tuple[Iterator[Line], Header | None, int]:
    """The lines of data, their header if they are CSV, and its line number."""
    seen = []
    for number, line in lines:
        seen.append((number, line))
        if not isinstance(line, bytes) or line.lstrip()[:1] == b"{" or len(seen) > _TITLE_LINES:
            break
        try:
            header = _header(line[:10_000].decode(errors="replace"), known)
        except InputError as error:
            raise InputError(f"line {number}: {error}") from None
        if header is not None:
            return (item for item in lines if item[1] != seen[-1][1]), header, number
    return chain(seen, lines), None, 0


def _header(line: str, known: Mapping[str, str]) -> Header | None:
    """`None` unless the line names a time and a measurement."""
    for delimiter in ",;\t|":
        columns = [_column(cell, known) for cell in cells_of(line.lstrip("# "), delimiter)]
        names = [name for name, _ in columns]
        if "t" in names and {"x", "bearing", "latitude"} & set(names):
            for name in set(names) - {None}:
                if names.count(name) > 1:
                    raise InputError(f"two columns mean {name!r}; rename or remove one")
            place = {name: index for index, name in enumerate(names) if name}
            units = {name: _size(name, unit) for name, unit in columns if name and unit}
            return Header(delimiter, place, units, len(columns))
    return None


def _column(cell: str, known: Mapping[str, str]) -> tuple[str | None, str]:
    """A cell such as ` Bearing (deg)` as the column's name and its unit."""
    cell = re.sub(r"(?i)[(\[_ ]\s*(m/s|mps)\W*$", "", cell)  # the only unit of a rate
    words = re.findall(r"[^\W_]+|°", unicodedata.normalize("NFKC", cell).casefold())
    if (name := known.get("_".join(words))) or not words:
        return name, ""
    is_unit = words[-1] in _UNITS or cell.rstrip().endswith((")", "]"))
    return (known.get("_".join(words[:-1])), words[-1]) if is_unit else (None, "")


def _size(name: str, unit: str) -> float:
    if name in ("latitude", "longitude", "score", "seq", "sensor", "date", "id", "class"):
        return 1.0
    if name == "range_rate":
        raise InputError(f"the column 'range_rate' has the unit {unit!r}; give it in m/s")
    wanted = "time" if name == "t" else "angle" if name in ANGLES else "length"
    measures, size = _UNITS.get(unit, ("", 0.0))
    if measures != wanted:
        valid = ", ".join(key for key, (kind, _) in _UNITS.items() if kind == wanted)
        raise InputError(f"the column {name!r} has the unit {unit!r} (valid: {valid})")
    return size
