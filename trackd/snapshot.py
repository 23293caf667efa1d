"""A tracker's state as bytes.

The format is a line of magic, a 4-byte version, a 4-byte CRC-32 of the rest, and then msgpack. An
array is stored as its type, shape and bytes, and a record as its kind and its fields by name. Only
the kinds in `_RECORDS` are ever constructed, so a file cannot run code.
"""

import struct
import zlib
from dataclasses import fields
from importlib import import_module
from typing import Any, NamedTuple

import msgpack
import numpy as np

from trackd.config import Config
from trackd.errors import InputError
from trackd.messages import Scan
from trackd.models.dynamics import modes_of
from trackd.state import State

VERSION = 1
_MAGIC = b"trackd snapshot\n"
_HEADER = struct.Struct(f"<{len(_MAGIC)}sII")
_ARRAY, _RECORD = "\0array", "\0record"
_RECORDS = {  # kind: module. The kinds and their fields are part of the format.
    "Beliefs": "models.belief",
    "Bodies": "filters.highlights",
    "Claims": "filters.reports",
    "Clouds": "models.clouds",
    "Entry": "fusion.synchroniser",
    "Forest": "filters.forest.arrays",
    "Held": "fusion.timeline",
    "Layer": "filters.trajectory_counts",
    "Mixture": "filters.forest.arrays",
    "Moment": "filters.smoother",
    "Occlusion": "learning.detection",
    "Panel": "learning.evidence",
    "Points": "learning.clutter",
    "Pose": "messages.scan",
    "Problem": "weighting.problem",
    "Scan": "messages.scan",
    "Shown": "filters.reporter",
    "Step": "filters.reports",
    "Strain": "filters.forest.strain",
}


class SnapshotError(InputError):
    """A snapshot that cannot be used. If it is not `damaged`, it is sound but does not fit."""

    def __init__(self, problem: str, *, damaged: bool) -> None:
        super().__init__(problem)
        self.damaged = damaged


class Snapshot(NamedTuple):
    shape: dict[str, Any]  # the settings on which the layout of the state depends
    state: State

    @classmethod
    def of(cls, config: Config, state: State) -> "Snapshot":
        return cls(_shape(config), state)

    def check_fits(self, config: Config) -> None:
        shape = _shape(config)
        changes = [
            f"{key} was {saved!r} and is now {shape[key]!r}"
            for key, saved in self.shape.items()
            if key != "sensors" and saved != shape.get(key, saved)
        ]
        if gone := sorted(set(self.shape["sensors"]) - set(shape["sensors"])):
            changes.append(f"the sensor {gone[0]!r} is gone")
        if changes:
            raise SnapshotError(f"it does not fit the config: {'; '.join(changes)}", damaged=False)

    def to_bytes(self) -> bytes:
        body = msgpack.packb([self.shape, self.state], default=_plain, strict_types=True)
        return _HEADER.pack(_MAGIC, VERSION, zlib.crc32(body)) + bytes(body)

    @classmethod
    def from_bytes(cls, data: bytes) -> "Snapshot":
        if len(data) < _HEADER.size or not data.startswith(_MAGIC):
            raise SnapshotError("it is not a trackd snapshot", damaged=True)
        (_, version, checksum), body = _HEADER.unpack_from(data), data[_HEADER.size :]
        if zlib.crc32(body) != checksum:
            raise SnapshotError("its checksum is wrong", damaged=True)
        if version != VERSION:
            problem = f"it has format version {version}, and this trackd reads {VERSION}"
            raise SnapshotError(problem, damaged=not VERSION < version < 256)
        try:
            return cls(*msgpack.unpackb(body, object_hook=_rebuilt, strict_map_key=False))
        except (ValueError, TypeError, KeyError) as error:
            raise SnapshotError(f"it cannot be decoded: {error!r}", damaged=True) from None


def _shape(config: Config) -> dict[str, Any]:
    tracker = config.tracker
    shape: dict[str, Any] = {
        "tracker.filter": tracker.filter,
        "tracker.state": tracker.state,
        "tracker.window": tracker.window,
        "tracker.tiles": tracker.tiles,
        "the number of axes": tracker.dimensions,
        "targets.motion": [mode.motion for mode in modes_of(config).values()],
        "targets.known": list(config.targets.known),
        "sensors": sorted(config.sensors),
    }
    if tracker.tiles != [1, 1]:
        shape["tracker.region"] = tracker.region
    if tracker.state == "particles":
        shape["tracker.particles"] = tracker.particles
    if tracker.filter == "forensic":
        shape["pooled_range"] = sorted(n for n, s in config.sensors.items() if s.pooled_range)
    return shape


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return {_ARRAY: [value.dtype.str, list(value.shape), value.tobytes()]}
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, Scan):
        return {_RECORD: "Scan"} | {f.name: getattr(value, f.name) for f in fields(value)}
    if type(value).__name__ in _RECORDS:
        return {_RECORD: type(value).__name__} | value._asdict()
    if type(value) is tuple:
        return list(value)
    raise TypeError(f"a snapshot cannot hold a {type(value).__name__}")


def _rebuilt(table: dict[Any, Any]) -> Any:
    if _ARRAY in table:
        kind, shape, raw = table[_ARRAY]
        stored = np.frombuffer(raw, kind).reshape(shape)
        return stored.astype(stored.dtype.newbyteorder("="))
    if _RECORD in table:
        kind = table.pop(_RECORD)
        return getattr(import_module(f"trackd.{_RECORDS[kind]}"), kind)(**table)
    return table
