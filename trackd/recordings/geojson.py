"""Tracks as one GeoJSON feature collection: a point for each track and frame."""

from typing import Any

import orjson

_OPENING = b'{"type":"FeatureCollection","features":[\n'


class GeoJsonTracks:
    def __init__(self) -> None:
        self._started = False

    def __call__(self, message: dict[str, Any]) -> bytes:
        text = b""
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
        return (b"" if self._started else _OPENING) + b"\n]}\n"
