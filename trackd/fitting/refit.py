"""One round of EM: track with a config, then estimate its values from the tracks."""

from collections import Counter
from contextlib import suppress
from typing import Any

import numpy as np

from trackd.arrays import Floats
from trackd.config import Config
from trackd.fitting.hits import Hit, assigned, extra_returns, joined, nearest, without_doubles
from trackd.fitting.likelihood import Sighting, fit_noises, widened
from trackd.fitting.survey import rounded
from trackd.forest.births import located
from trackd.intake.sensors import Sensors
from trackd.messages import Frame, Scan, ScanRejected
from trackd.tracker import Tracker

_SHORTEST = 5  # detections of a track that is learned from
# Pd of whole scans and of sweeps. The tracks that lasted are those that were seldom missed, but a
# sweep needs its high Pd to tell a parked target from a fixed echo.
_HIGHEST = 0.9, 0.98
_FEWEST_DOUBLES = 0.15  # per detection, under which they are left to be learned
_SETTLED = 8  # frames after which the first targets have been found
_LEAST_AGILITY = 1e-3  # q dt / speed^2: straight paths in a sample do not rule out a bend


def refit(config: Config, scans: list[Scan], look: float, last: bool) -> dict[str, Any] | None:
    """New tables for `targets` and `sensors`, or `None` if no track lasted.

    `look` is the time between two looks at a target, and `last` marks the last round.
    """
    tracker, frames, pieces = _track(config, scans)
    single = without_doubles(pieces, frames) if config.tracker.outputs else pieces
    if not (tracks := joined(single, frames, look)):
        return None
    sensors = {name: _detection(config, name, scans, tracks) for name in config.sensors}
    targets = _population(frames, tracks, look)
    ranging = [name for name, sensor in config.sensors.items() if sensor.geometry.locates]
    for name in config.sensors.keys() - ranging:
        size = tracker.learned.get(name, {}).get("innovation_size", 1.0)
        sensors[name]["noise"] = [rounded(size * sigma) for sigma in config.sensors[name].noise]
    if sightings := _sightings(config, ranging, scans, list(pieces.values())):
        old = np.concatenate([config.sensors[name].noise for name in ranging])
        sigmas, q = fit_noises(sightings, old, config.targets.process_noise, targets["speed"])
        if last and config.tracker.outputs:
            sigmas, q = widened(sightings, sigmas, q, targets["speed"])
        least = _LEAST_AGILITY * targets["speed"] ** 2 / look
        targets["process_noise"], new = rounded(max(q, least)), iter(sigmas)
        for name in ranging:
            sensors[name]["noise"] = [rounded(next(new)) for _ in config.sensors[name].noise]
    return {"targets": targets, "sensors": sensors}


def breaks(config: Config, scans: list[Scan], look: float) -> tuple[int, int]:
    """How often a track broke and went on as another, and how many there were."""
    _, frames, pieces = _track(config, scans)
    return len(pieces) - len(joined(pieces, frames, look)), len(pieces)


def _track(config: Config, scans: list[Scan]) -> tuple[Tracker, list[Frame], dict[int, list[Hit]]]:
    tracker, frames = Tracker(config), list[Frame]()
    tracker.warm_up(rare=False)
    for scan in scans:
        with suppress(ScanRejected):
            frames += tracker.push(scan)
    frames += tracker.flush()
    hits = assigned(frames) if config.tracker.outputs else nearest(config, scans, frames)
    return tracker, frames, {number: x for number, x in hits.items() if len(x) >= _SHORTEST}


def _detection(
    config: Config, name: str, scans: list[Scan], tracks: dict[int, list[Hit]]
) -> dict[str, Any]:
    """Pd over the stretches in which the sensor saw each track, and the rest as false alarms."""
    own, sensor = [scan for scan in scans if scan.sensor == name], config.sensors[name]
    if not own or sensor.reports == "targets":
        return {"false_alarms": 0.01} if own else {}
    times, counts = np.array([scan.t for scan in own]), Counter[str]()
    if sensor.revisit and sensor.reports != "scans":
        times = np.arange(times[0], times[-1] + sensor.revisit, sensor.revisit)
    for hits in tracks.values():
        seen = [t for source, t, _ in hits if source == name]
        counts["used"] += len(seen) + 2 * bool(seen)  # about two came before it was reported
        if len(seen) > 2:
            counts["hits"] += len(seen) - 2
            counts["looks"] += int(((seen[0] < times) & (times <= seen[-1])).sum()) - 1
    false = (sum(len(scan.z) for scan in own) - counts["used"]) / len(times)
    pd = (counts["hits"] + sensor.detection_probability) / (counts["looks"] + 1)
    doubles = extra_returns(
        sensor, own, [x for hits in tracks.values() for x in hits if x[0] == name]
    )
    return ({"extra_returns": rounded(doubles)} if doubles > _FEWEST_DOUBLES else {}) | {
        "detection_probability": round(min(max(pd, 0.05), _HIGHEST[sensor.piecemeal]), 2),
        "false_alarms": rounded(max(false, 0.1)),
    }


def _population(
    frames: list[Frame], tracks: dict[int, list[Hit]], period: float
) -> dict[str, float]:
    spans = np.array([[hits[0][1], hits[-1][1]] for hits in tracks.values()])
    start, end = frames[0].t + _SETTLED * period, frames[-1].t - _SETTLED * period
    velocities = np.vstack([f.tracks.velocity[np.isin(f.tracks.id, list(tracks))] for f in frames])
    lived = float(np.ptp(spans, axis=1).sum())
    return {
        "speed": rounded(max(1.2 * np.sqrt(np.mean(velocities**2)), 1e-6)),
        "lifetime": rounded(max(lived / ((spans[:, 1] < end).sum() + 1), 10 * period)),
        "birth_rate": rounded(
            ((spans[:, 0] > start).sum() + 1) / max(frames[-1].t - start, 10 * period)
        ),
        "initial_count": max(int((spans[:, 0] <= start).sum()), 1),
    }


def _sightings(
    config: Config, names: list[str], scans: list[Scan], tracks: list[list[Hit]]
) -> list[list[Sighting]]:
    """Each track's detections in the world, with how each sigma shapes their covariance."""
    sensors, region = Sensors(config), np.array(config.tracker.limits, np.float64)
    first = dict(
        zip(
            names,
            np.cumsum([0, *(len(config.sensors[x].noise) for x in names)]).tolist(),
            strict=False,
        )
    )
    total, axes = sum(len(config.sensors[name].noise) for name in names), len(region)
    placed: dict[tuple[str, float], tuple[dict[int, int], Floats, Floats]] = {}
    wanted = {hit[:2] for hits in tracks for hit in hits}
    for scan in (x for x in scans if x.sensor in first and (x.sensor, x.t) in wanted and len(x.z)):
        made = sensors.prepare(scan).detections
        shapes = np.zeros((len(made.rows), total, axes, axes))
        for i, sigma in enumerate(config.sensors[scan.sensor].noise):
            alone = np.zeros_like(made.observation.noise)
            alone[:, i, i] = made.observation.noise[:, i, i] / sigma**2
            points, _ = located(made.observation._replace(noise=alone), region)
            shapes[:, first[scan.sensor] + i] = points.cov
        rows = {row: index for index, row in enumerate(made.rows.tolist())}
        placed[scan.sensor, scan.t] = rows, points.position, shapes
    found = [
        [
            Sighting(t, at[1][at[0][row]], at[2][at[0][row]])
            for name, t, row in hits
            if (at := placed.get((name, t))) and row in at[0]
        ]
        for hits in tracks
    ]
    return [track for track in found if len(track) >= _SHORTEST]
