"""From scans to a config: survey them, then refine the guess by EM with the tracker itself."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np

from trackd.arrays import Floats
from trackd.config import Config, parse_config
from trackd.config.loading import overridden
from trackd.errors import InputError
from trackd.fitting.cameras import FRAME_RATE
from trackd.fitting.refit import refit
from trackd.fitting.survey import bounds, first_scale, rounded, sensor_table, usual_interval
from trackd.measurement.places import in_the_world
from trackd.measurement.sensors import Sensors
from trackd.messages import Scan
from trackd.recordings.findings import Findings

_MOST_SCANS, _MOST_DETECTIONS = 5000, 150_000  # that are read
_FRAMES = (40, 60, 100, 100, 150)  # tracked in each round of EM
_WORKING = [
    "tracker.outputs=['assignments']",
    "tracker.tiles=[1,1]",
    "learning.clutter_map=false",
    "learning.visibility=false",
    "learning.detection=false",
    "learning.false_alarms=false",
    "learning.outliers=false",
]


class Fitted(NamedTuple):
    config: Config
    assumptions: list[str]  # each ends with the flag that changes it


def fit_config(scans: Iterable[Scan], findings: Findings, overrides: Sequence[str]) -> Fitted:
    """`findings` may fill as `scans` is read. Whatever `overrides` sets is taken as known."""
    by_sensor, notes = _sample(scans), list(findings.assumptions)
    given = overridden({}, overrides)
    tables = _first_guess(by_sensor, findings.columns, given, notes)
    cameras = [name for name, table in tables["sensors"].items() if table["kind"] == "box"]
    if findings.counts_frames and "period" not in given.get("tracker", {}):
        notes.append("A frame lasts one unit of time: --set tracker.period=SECONDS")
        for name in cameras:
            tables["sensors"][name]["frame_rate"] = FRAME_RATE
            key = f"sensors.{name}.frame_rate"
            notes.append(f"{name} takes {FRAME_RATE:g} frames per second: --set {key}=...")
    if cameras:
        del tables["tracker"]["region"]
        return Fitted(parse_config(tables, overrides), notes)
    _place(tables, by_sensor, overrides, notes)
    ordered = sorted((scan for own in by_sensor.values() for scan in own), key=lambda scan: scan.t)
    period = parse_config(tables, overrides).tracker.period
    start = min(own[len(own) // 50].t for own in by_sensor.values()) - 5 * period
    for frames in _FRAMES:
        some = [scan for scan in ordered if start <= scan.t < start + (frames + 5) * period]
        learned = refit(parse_config(tables, [*overrides, *_WORKING]), some)
        if learned is None:
            notes.append(
                "No track lasted, so noise and motion are guesses: --set targets.speed=..."
            )
            break
        tables["targets"] |= learned["targets"]
        for name, values in learned["sensors"].items():
            tables["sensors"][name] |= values
    notes.append("Targets move at a nearly constant velocity: --set targets.motion=imm")
    return Fitted(parse_config(tables, overrides), notes)


def _sample(scans: Iterable[Scan]) -> dict[str, list[Scan]]:
    """The first scans of each sensor that detects anything, with the rows that it usually has."""
    found: dict[str, dict[float, Scan]] = defaultdict(dict)
    detections = 0
    for count, scan in enumerate(scans):
        found[scan.sensor].setdefault(scan.t, scan)
        if count > _MOST_SCANS or (detections := detections + len(scan.z)) > _MOST_DETECTIONS:
            break
    by_sensor = {}
    for name, own in sorted(found.items()):
        if (widths := [x.z.shape[1] for x in own.values() if len(x.z)]) and len(own) >= 5:
            width = np.bincount(widths).argmax()
            by_sensor[name] = [
                x for _, x in sorted(own.items()) if x.z.shape[1] == width or not len(x.z)
            ]
    if not by_sensor:
        raise InputError("too little to learn from: a sensor needs 5 scans, and a detection")
    return by_sensor


def _first_guess(
    by_sensor: dict[str, list[Scan]],
    columns: Mapping[str, tuple[str, ...]],
    given: Mapping[str, Any],
    notes: list[str],
) -> dict[str, Any]:
    sensors, tracker = {}, dict[str, Any]()
    for name, own in by_sensor.items():
        z, known = np.vstack([x.z for x in own if len(x.z)]), given.get("sensors", {}).get(name, {})
        table = sensors[name] = sensor_table(name, z, columns.get(name, ()), known, notes)
        if table["kind"] == "box":
            continue
        table["false_alarms"] = rounded(max(0.7 * len(z) / len(own), 0.1))
        table["detection_probability"] = 0.7
        if table["kind"] == "geodetic":
            tracker.setdefault("origin", np.median(z[:, :2], axis=0).round(5).tolist())
        elif not (own[0].pose or {"position", "site"} & known.keys()):
            notes.append(f"{name} is at the origin: --set 'sensors.{name}.position=[X, Y]'")
    ranging = [name for name, table in sensors.items() if table["kind"] != "bearing"] or list(
        sensors
    )
    tracker["period"] = float(f"{min(usual_interval(by_sensor[name]) for name in ranging):.4g}")
    axes = max(
        len(table.get("noise", "xy")) + (table["kind"] == "bearing") for table in sensors.values()
    )
    tracker["region"] = [[-1000, 1000]] * axes
    return {"tracker": tracker, "targets": {}, "sensors": sensors}


def _place(
    tables: dict[str, Any],
    by_sensor: dict[str, list[Scan]],
    overrides: Sequence[str],
    notes: list[str],
) -> None:
    """Add the region, and first noises and speeds, from the detections as points of the world."""
    config = parse_config(tables, overrides)
    sensors, axes, period = Sensors(config), config.tracker.dimensions, config.tracker.period
    points: dict[str, list[tuple[float, Floats]]] = {}
    for name, own in by_sensor.items():
        if config.sensors[name].geometry.locates:
            frame = map(sensors.prepare, own)
            points[name] = [
                (x.t, in_the_world(x.observation, np.arange(len(x.rows)))[:, :axes]) for x in frame
            ]
    if points:
        tables["tracker"]["region"] = bounds(
            np.vstack([x for own in points.values() for _, x in own])
        )
    else:
        notes.append("Bearings alone have no scale: --set 'tracker.region=[[X0, X1], [Y0, Y1]]'")
    side = float(np.ptp(tables["tracker"]["region"], axis=1).max())
    scales = {
        name: first_scale(own) or (side / 300, side / 100 / period) for name, own in points.items()
    }
    speed = max((speed for _, speed in scales.values()), default=side / 200 / period)
    for name, table in tables["sensors"].items():
        settings, sigma = config.sensors[name], scales.get(name, (0.0,))[0]
        angle = 2 * sigma / settings.max_range if sigma and settings.max_range else 0.02
        angles = {
            "bearing": angle / settings.radians_per_unit,
            "elevation": angle / settings.radians_per_unit,
        }
        table["noise"] = [rounded(angles.get(column, sigma)) for column in settings.columns]
    count = max(0.2 * max(fmean(len(x.z) for x in own) for own in by_sensor.values()), 1)
    tables["targets"] = {
        "process_noise": rounded(0.02 * speed**2 / period),
        "speed": rounded(speed),
        "lifetime": rounded(100 * period),
        "birth_rate": rounded(count / 100 / period),
        "initial_count": math.ceil(count),
    }
