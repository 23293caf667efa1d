"""What can be read off the scans without tracking: sensors, period, region and a first scale."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from trackd.arrays import Floats
from trackd.errors import InputError
from trackd.fitting.cameras import camera_table
from trackd.messages import Scan

_KINDS = {"x": "position", "range": "range-bearing", "bearing": "bearing", "latitude": "geodetic"}
_NEIGHBOURS = 4  # earlier detections that are tried as the same target's
_TRIPLES = 60  # of scans


def sensor_table(
    name: str, z: Floats, columns: tuple[str, ...], given: Mapping[str, Any], notes: list[str]
) -> dict[str, Any]:
    """The kind and coverage of a sensor with these rows. `given` holds what the user has set."""
    key, width = f"sensors.{name}", z.shape[1]
    if width == 4:
        return camera_table(name, z, given, notes)
    polar = width > 1 and z[:, 0].min() >= 0 and np.abs(z[:, 1:]).max() <= 6.3 < z[:, 0].max()
    kind = given.get("kind") or (_KINDS[columns[0]] if columns else None)
    if kind is None:
        kind = "bearing" if width == 1 else "range-bearing" if polar else "position"
        notes.append(f"{name} is a {kind} sensor, by the look of its rows: --set {key}.kind=...")
    table: dict[str, Any] = {"kind": kind, "noise": [1.0] * width}
    if kind in ("bearing", "range-bearing"):
        if np.abs(z[:, int(kind != "bearing")]).max() > 6.3:
            table["angle_unit"] = "degrees"
            notes.append(
                f"{name}'s degrees run counter-clockwise from +x: --set {key}.compass=true"
            )
        if kind == "range-bearing":
            table["max_range"] = rounded(1.01 * z[:, 0].max())
    return table


def usual_interval(scans: list[Scan]) -> float:
    steps = np.diff(np.unique([scan.t for scan in scans]))
    if len(steps) < 4:
        raise InputError(f"{scans[0].sensor!r} has too few scans to learn from; it needs 5 times")
    return float(np.median(steps))


def bounds(points: Floats) -> list[list[float]]:
    """A box round all but the farthest points."""
    low, high = np.quantile(points, [0.0005, 0.9995], axis=0)
    margin = 0.01 * np.maximum(high - low, 0.1 * (high - low).max() or 1.0)
    digits = 1 - math.floor(math.log10(margin.min()))
    return [
        [round(float(a), digits), round(float(b), digits)]
        for a, b in zip(low - margin, high + margin, strict=True)
    ]


def first_scale(scans: list[tuple[float, Floats]]) -> tuple[float, float] | None:
    """A first noise and speed, from one sensor's points in the world. `None` if nothing moves on.

    Three detections of one target lie nearly on a line at a steady pace. Three unrelated ones do
    so as often backward as forward, which gives the rate of chance.
    """
    misses, controls, speeds = [], [], []
    for (ta, a), (tb, b), (tc, c) in list(zip(scans, scans[1:], scans[2:], strict=False))[
        :_TRIPLES
    ]:
        if len(a) and len(b) and len(c) and ta < tb < tc:
            near = KDTree(a).query(b, list(range(1, min(_NEIGHBOURS, len(a)) + 1)))[1]
            velocity, later = (b[:, None] - a[near]) / (tb - ta), KDTree(c)
            misses.append(later.query(b[:, None] + velocity * (tc - tb))[0].ravel())
            farthest = np.roll(velocity[:, -1:], 1, axis=0).repeat(near.shape[1], axis=1)
            controls.append(later.query(b[:, None] - farthest * (tc - tb))[0].ravel())
            speeds.append(np.linalg.norm(velocity, axis=2).ravel())
    if not misses:
        return None
    miss, control, speed = (np.concatenate(x) for x in (misses, controls, speeds))
    radii = np.quantile(miss, np.geomspace(0.005, 0.9, 40)) + 1e-9
    real, chance = (np.searchsorted(np.sort(x), radii) for x in (miss, control))
    significance = (real - chance) / np.sqrt(real + 3 * chance + 1)
    if significance.max() < 2:
        return None
    radius = float(radii[np.argmax(significance > 0.9 * significance.max())])
    step = usual_interval([Scan("", t, np.zeros(0)) for t, _ in scans])
    return radius / 3, max(float(np.median(speed[miss < radius])), radius / step / 3)


def rounded(value: float) -> float:
    return float(f"{value:.3g}")
