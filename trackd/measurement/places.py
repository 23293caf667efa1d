"""Detections as points of the world, and back."""

import math

import numpy as np

from trackd.arrays import Floats, Ints
from trackd.jit import kernel
from trackd.measurement.coverage import HEADING
from trackd.measurement.update import BEARING, POSITION, Observation, measure

_FAR = 1e7  # the range that a bearing is given


@kernel
def in_the_world(scan: Observation, rows: Ints) -> Floats:
    """These detections as points (rows, 3)."""
    points, origin, z = np.zeros((len(rows), 3)), scan.footprint, np.zeros(3)
    cos, sin = math.cos(origin[HEADING]), math.sin(origin[HEADING])
    shift = 1 if scan.kind == BEARING else 0
    for n in range(len(rows)):
        z[0] = _FAR
        for i in range(scan.z.shape[1]):
            z[i + shift] = scan.z[rows[n], i]
        ahead, left, up = z[0], z[1], z[2]
        if scan.kind != POSITION:
            level, up = z[0] * math.cos(z[2]), z[0] * math.sin(z[2])
            ahead, left = level * math.cos(z[1]), level * math.sin(z[1])
        points[n, 0] = origin[0] + cos * ahead - sin * left
        points[n, 1] = origin[1] + sin * ahead + cos * left
        points[n, 2] = origin[2] + up
    return points


@kernel
def as_seen(scan: Observation, points: Floats) -> Floats:
    """Points of the world in a sensor's coordinates (points, 3)."""
    seen, jacobian = np.zeros((len(points), 3)), np.empty((3, 3))
    for n in range(len(points)):
        measure(scan, points[n], seen[n], jacobian)
    return seen
