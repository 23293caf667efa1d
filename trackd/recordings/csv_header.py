"""The header of a CSV recording: its delimiter, and what each column holds."""

import csv
import math
import re
import unicodedata
from typing import NamedTuple

from trackd.errors import InputError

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
    "sensor_x": "pose_x",
    "sensor_y": "pose_y",
    "sensor_z": "pose_z",
    "heading": "sensor_heading pose_heading",
}
_COLUMNS = {alias: name for name, more in _ALIASES.items() for alias in (name, *more.split())}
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


def read_header(line: str) -> Header | None:
    """`None` unless the line names a time and a measurement."""
    for delimiter in ",;\t|":
        columns = [_column(cell) for cell in cells_of(line.lstrip("# "), delimiter)]
        names = [name for name, _ in columns]
        if "t" in names and {"x", "bearing", "latitude"} & set(names):
            for name in set(names) - {None}:
                if names.count(name) > 1:
                    raise InputError(f"two columns mean {name!r}; rename or remove one")
            place = {name: index for index, name in enumerate(names) if name}
            units = {name: _size(name, unit) for name, unit in columns if name and unit}
            return Header(delimiter, place, units, len(columns))
    return None


def _column(cell: str) -> tuple[str | None, str]:
    """A cell such as ` Bearing (deg)` as the column's name and its unit."""
    words = re.findall(r"[^\W_]+|°", unicodedata.normalize("NFKC", cell).casefold())
    if (name := _COLUMNS.get("_".join(words))) or not words:
        return name, ""
    is_unit = words[-1] in _UNITS or cell.rstrip().endswith((")", "]"))
    return (_COLUMNS.get("_".join(words[:-1])), words[-1]) if is_unit else (None, "")


def _size(name: str, unit: str) -> float:
    if name in ("latitude", "longitude", "score", "seq", "sensor", "date"):
        return 1.0
    wanted = "time" if name == "t" else "angle" if name in ANGLES else "length"
    measures, size = _UNITS.get(unit, ("", 0.0))
    if measures != wanted:
        valid = ", ".join(key for key, (kind, _) in _UNITS.items() if kind == wanted)
        raise InputError(f"the column {name!r} has the unit {unit!r} (valid: {valid})")
    return size
