"""Latitude and longitude on WGS 84, and the tracker's plane: east and north of an origin.

The projection is azimuthal equidistant. It stretches by under 0.005 % within 100 km of the origin.
"""

import math
from collections.abc import Sequence

import numpy as np

from trackd.arrays import Floats
from trackd.errors import InputError


class Globe:
    def __init__(self, origin: Sequence[float]) -> None:
        try:
            from pyproj import Proj
        except ImportError:
            raise InputError(
                "tracker.origin needs pyproj: pip install '.[geo]' in a clone"
            ) from None
        self._projection = Proj(proj="aeqd", lat_0=origin[0], lon_0=origin[1], ellps="WGS84")

    def to_plane(self, places: Floats | Sequence[Sequence[float]]) -> Floats:
        """Rows of latitude, longitude and perhaps height."""
        points = np.array(places, np.float64)
        points[:, 0], points[:, 1] = self._projection(points[:, 1].tolist(), points[:, 0].tolist())
        return points

    def to_globe(self, points: Floats) -> tuple[list[float], list[float]]:
        """Latitudes and longitudes."""
        east, north = points[:, 0].tolist(), points[:, 1].tolist()
        longitude, latitude = self._projection(east, north, inverse=True)
        return list(latitude), list(longitude)

    def north(self, place: Sequence[float]) -> float:
        """How far counter-clockwise from +y true north lies there."""
        south = min(place[0], 89.999)
        (x0, y0), (x1, y1) = self.to_plane([[south, place[1]], [south + 1e-4, place[1]]])
        return math.atan2(x0 - x1, y1 - y0)
