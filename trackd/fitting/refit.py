"""One round of EM: track with a config, then estimate its values from the tracks."""

from collections import Counter, defaultdict
from typing import Any

import numpy as np

from trackd.arrays import Floats
from trackd.config import Config
from trackd.fitting.likelihood import Sighting, fit_noises
from trackd.fitting.survey import rounded
from trackd.forest.births import located
from trackd.measurement.sensors import Sensors
from trackd.messages import Frame, Scan
from trackd.tracker import Tracker

_SHORTEST = 5  # detections of a track that is learned from
_SETTLED = 8  # frames after which the first targets have been found
_LEAST_AGILITY = 1e-4  # q dt / speed^2: straight paths in a sample do not rule out a bend

Hit = tuple[str, float, int]  # sensor, time and row


def refit(config: Config, scans: list[Scan]) -> dict[str, Any] | None:
    """New tables for `targets` and `sensors`, or `None` if no track lasted."""
    tracker = Tracker(config)
    frames = [frame for scan in scans for frame in tracker.push(scan)] + tracker.flush()
    hits: dict[int, list[Hit]] = defaultdict(list)
    for frame in frames:
        for number, found in zip(
            frame.tracks.id.tolist(), frame.tracks.extras["assignments"], strict=True
        ):
            hits[number] += sorted(
                ((x["sensor"], x["t"], x["row"]) for x in found if x["probability"] > 0.5),
                key=lambda hit: hit[1],
            )
    tracks = {number: x for number, x in hits.items() if len(x) >= _SHORTEST}
    if not tracks:
        return None
    sensors = {name: _detection(config, name, scans, tracks) for name in config.sensors}
    targets = _population(frames, tracks, config.tracker.period)
    ranging = [name for name, sensor in config.sensors.items() if sensor.geometry.locates]
    for name in config.sensors.keys() - ranging:
        size = tracker.learned.get(name, {}).get("innovation_size", 1.0)
        sensors[name]["noise"] = [rounded(size * sigma) for sigma in config.sensors[name].noise]
    if sightings := _sightings(config, ranging, scans, list(tracks.values())):
        old = np.concatenate([config.sensors[name].noise for name in ranging])
        sigmas, q = fit_noises(sightings, old, config.targets.process_noise, targets["speed"])
        least = _LEAST_AGILITY * targets["speed"] ** 2 / config.tracker.period
        targets["process_noise"], new = rounded(max(q, least)), iter(sigmas)
        for name in ranging:
            sensors[name]["noise"] = [rounded(next(new)) for _ in config.sensors[name].noise]
    return {"targets": targets, "sensors": sensors}


def _detection(
    config: Config, name: str, scans: list[Scan], tracks: dict[int, list[Hit]]
) -> dict[str, Any]:
    """Pd over the stretches in which the sensor saw each track, and the rest as false alarms."""
    own = [scan for scan in scans if scan.sensor == name]
    times, counts = np.array([scan.t for scan in own]), Counter[str]()
    for hits in tracks.values():
        seen = [t for sensor, t, _ in hits if sensor == name]
        counts["used"] += len(seen) + 2 * bool(seen)  # about two came before it was reported
        if len(seen) > 2:
            counts["hits"] += len(seen) - 2
            counts["looks"] += int(((seen[0] < times) & (times < seen[-1])).sum())
    false = (sum(len(scan.z) for scan in own) - counts["used"]) / len(own)
    pd = (counts["hits"] + config.sensors[name].detection_probability) / (counts["looks"] + 1)
    return {
        "detection_probability": round(min(max(pd, 0.05), 0.98), 2),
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
    for scan in (scan for scan in scans if scan.sensor in first and len(scan.z)):
        prepared = sensors.prepare(scan)
        shapes = np.zeros((len(prepared.rows), total, axes, axes))
        for i, sigma in enumerate(config.sensors[scan.sensor].noise):
            alone = np.zeros_like(prepared.observation.noise)
            alone[:, i, i] = prepared.observation.noise[:, i, i] / sigma**2
            points, _ = located(prepared.observation._replace(noise=alone), region)
            shapes[:, first[scan.sensor] + i] = points.cov
        rows = {row: index for index, row in enumerate(prepared.rows.tolist())}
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
