"""Tracks as one GeoJSON feature collection: a point for each track and frame."""

from typing import Any

import orjson

from trackd.errors import InputError

_OPENING = b'{"type":"FeatureCollection","features":[\n'


class GeoJsonTracks:
    def __init__(self) -> None:
        self._started = self._tracking = False
        self._gaps: list[float] = []  # the first frame of each run without tracks

    def __call__(self, message: dict[str, Any]) -> bytes:
        text = b""
        if self._tracking and not message["tracks"]:
            self._gaps.append(message["t"])
        self._tracking = bool(message["tracks"])
        for track in message["tracks"]:
            place = [track["longitude"], track["latitude"], *track["position"][2:]]
            feature = {
                "type": "Feature",
                "geometry": {"type": "Point", "coordinates": place},
                "properties": {"t": message["t"], **track},
            }
            text += (b",\n" if self._started else _OPENING) + orjson.dumps(feature)
            self._started = True
        return text

    def ending(self) -> bytes:
        return (b"" if self._started else _OPENING) + b'\n],"gaps":%b}\n' % orjson.dumps(self._gaps)


def frames_in(text: bytes, key: str) -> list[dict[str, Any]]:
    """The messages from which a collection was written, with their tracks under `key`."""
    try:
        collection = orjson.loads(text)
        frames: dict[float, list[Any]] = {t: [] for t in collection.get("gaps", ())}
        for feature in collection["features"]:
            frames.setdefault(feature["properties"]["t"], []).append(feature["properties"])
        return [{"t": t, key: frames[t]} for t in sorted(frames)]
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"not GeoJSON as trackd writes it: {error!r}") from None
