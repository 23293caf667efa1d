"""The header of a CSV recording: its delimiter, and what each column holds."""

import csv
import math
import re
import unicodedata
from collections.abc import Iterator, Mapping
from itertools import chain, islice
from typing import NamedTuple

from trackd.errors import InputError
from trackd.messages.boxes import BoxStyle
from trackd.recordings.ordering import Line

_ALIASES = {
    "t": "time timestamp datetime date_time",
    "date": "",
    "sensor": "sensor_id sensor_name source",
    "x": "pos_x position_x east easting",
    "y": "pos_y position_y north northing",
    "z": "pos_z position_z altitude alt",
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
# These count only where no column above has the meaning. Of several, the first listed counts.
_SPARE = {
    "frame": "frame frame_id frame_index frame_idx frame_number frame_num frame_no frame_nr",
    "z": "height",
    "score": "conf probability prob",
    "class": "class_name label category class_id cls",
    "left": "left x_min xmin x1 x_1 xtl bb_left bbox_left box_left bbox_x box_x",
    "top": "top y_min ymin y1 y_1 ytl bb_top bbox_top box_top bbox_y box_y",
    "right": "right x_max xmax x2 x_2 xbr bb_right bbox_right box_right",
    "bottom": "bottom y_max ymax y2 y_2 ybr bb_bottom bbox_bottom box_bottom",
    "width": "width w bb_width bbox_width box_width bbox_w box_w",
    "height": "height h bb_height bbox_height box_height bbox_h box_h",
    "cx": "cx xc x_center x_centre center_x centre_x centroid_x",
    "cy": "cy yc y_center y_centre center_y centre_y centroid_y",
}
_BOXES: dict[tuple[str, ...], BoxStyle] = {
    ("left", "top", "right", "bottom"): "corners",
    ("left", "top", "width", "height"): "xywh",
    ("cx", "cy", "width", "height"): "centre",
    ("x", "y", "width", "height"): "xywh",
}
_MOT = {"frame": 0, "left": 2, "top": 3, "width": 4, "height": 5, "score": 6}
_MOT_ROW = re.compile(
    r'"?\d+(\.0*(e\+?\d+)?)?"?(\s*([,;\s])\s*"?[-+]?[\d.,]+(e[-+]?\d+)?"?){5}', re.I
)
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

    @property
    def box(self) -> tuple[tuple[str, ...], BoxStyle] | None:
        """The columns that hold a box, and how they do."""
        return next((x for x in _BOXES.items() if self.place.keys() >= set(x[0])), None)


def cells_of(line: str, delimiter: str) -> list[str]:
    if '"' not in line:
        return line.split(None if delimiter == " " else delimiter)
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
        text = line[:10_000].decode(errors="replace")
        if header := _mot_header(text):
            return chain(seen[-1:], lines), header, number - 1
        try:
            header = _header(text, known)
        except InputError as error:
            raise InputError(f"line {number}: {error}") from None
        if header is not None:
            return (item for item in lines if item[1] != seen[-1][1]), header, number
    return chain(seen, lines), None, 0


def _mot_header(line: str) -> Header | None:
    """MOTChallenge text has none: its rows are frame, id, left, top, width, height and score."""
    if not _MOT_ROW.match(line[:200]):
        return None
    delimiter = next(x for x in (";", "\t", ",", " ") if x in line or x == " ")
    cells = cells_of(line, delimiter)
    return Header(delimiter, _MOT | {"track": 1}, {}, max(len(cells), 10)) if cells[5:] else None


def _header(line: str, known: Mapping[str, str]) -> Header | None:
    """`None` unless the line names a time and a measurement."""
    for delimiter in ",;\t|":
        cells = cells_of(line.lstrip("# "), delimiter)
        spellings = [_spellings(cell) for cell in cells]
        found = [
            (known[x], i, unit)
            for i, own in enumerate(spellings)
            for x, unit in own.items()
            if x in known
        ]
        names = [name for name, _, _ in found]
        for name, aliases in _SPARE.items():
            spare = (
                (name, i, own[x])
                for x in aliases.split()
                for i, own in enumerate(spellings)
                if x in own
            )
            found += [] if name in names else islice(spare, 1)
        place = {name: i for name, i, _ in found}
        if place.keys() & {"t", "frame"} and place.keys() & {
            "x",
            "bearing",
            "latitude",
            "left",
            "cx",
        }:
            for name in names:
                if names.count(name) > 1:
                    raise InputError(f"two columns mean {name!r}; rename or remove one")
            if "t" in place:
                place.pop("frame", None)
            units = {
                name: _size(name, unit)
                for name, _, unit in found
                if unit and (name in names or unit in _UNITS)
            }
            return Header(delimiter, place, units, len(cells))
    return None


def _spellings(cell: str) -> dict[str, str]:
    """A cell such as ` Bearing (deg)` as a name without a unit, and as one with its unit."""
    cell = re.sub(r"(?i)[(\[_ ]\s*(m/s|mps)\W*$", "", cell)  # the only unit of a rate
    words = re.findall(r"[^\W_]+|°", unicodedata.normalize("NFKC", cell).casefold())
    spellings = {"_".join(words): ""}
    if words and (words[-1] in _UNITS or cell.rstrip().endswith((")", "]"))):
        spellings["_".join(words[:-1])] = words[-1]
    return spellings


def _size(name: str, unit: str) -> float:
    if name in ("latitude", "longitude", "score", "seq", "sensor", "date", "id", "class", "frame"):
        return 1.0
    if name == "range_rate":
        raise InputError(f"the column 'range_rate' has the unit {unit!r}; give it in m/s")
    wanted = "time" if name == "t" else "angle" if name in ANGLES else "length"
    measures, size = _UNITS.get(unit, ("", 0.0))
    if measures != wanted:
        valid = ", ".join(key for key, (kind, _) in _UNITS.items() if kind == wanted)
        raise InputError(f"the column {name!r} has the unit {unit!r} (valid: {valid})")
    return size
