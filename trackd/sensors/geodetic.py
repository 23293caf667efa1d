"""Latitude and longitude. Projected to the tracker's plane, a row is a position."""

from trackd.sensors.position import POSITION

GEODETIC = POSITION._replace(
    name="geodetic", columns=("latitude", "longitude", "height"), on_globe=True
)
