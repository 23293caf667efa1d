"""Which detections each track made."""

import math
from collections import defaultdict

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from trackd.arrays import Floats
from trackd.config import Config, Sensor
from trackd.intake.sensors import Sensors
from trackd.measurement.places import in_the_world
from trackd.messages import Frame, Scan

Hit = tuple[str, float, int]  # sensor, time and row
_TOGETHER = 9.0  # standard deviations of a track's position
_LONGEST_BREAK, _BREAK_SPEED = 10, 1.5  # looks; times the speed of either piece
_OVERSHOOT = 3  # looks for which a track runs on past a turn
_BESIDE = 4.0  # standard deviations of the noise
_DOUBLED = 0.8  # detections per frame, which one of two doubles stays under


def assigned(frames: list[Frame]) -> dict[int, list[Hit]]:
    """By track, from the output `assignments`."""
    hits: dict[int, list[Hit]] = defaultdict(list)
    for frame in frames:
        for number, found in zip(
            frame.tracks.id.tolist(), frame.tracks.extras["assignments"], strict=True
        ):
            likely = ((x["sensor"], x["t"], x["row"]) for x in found if x["probability"] > 0.5)
            hits[number] += sorted(likely, key=lambda hit: hit[1])
    return hits


def nearest(config: Config, scans: list[Scan], frames: list[Frame]) -> dict[int, list[Hit]]:
    """By track, where scans are not whole: the nearest row of the message when it was last seen."""
    sensors, rows = Sensors(config), dict[float, tuple[Scan, Floats]]()
    for scan in scans:
        if len(scan.z) and config.sensors[scan.sensor].geometry.locates:
            seen = sensors.model_of(scan.sensor).observe(scan, None, sized=False)[0]
            times = [scan.t] if scan.times is None else scan.times.tolist()
            rows |= dict.fromkeys(times, (scan, in_the_world(seen, np.arange(len(scan.z)))))
    hits: dict[int, dict[float, Hit]] = defaultdict(dict)
    for tracks in (frame.tracks for frame in frames):
        for n, (number, t) in enumerate(
            zip(tracks.id.tolist(), tracks.extras["last_seen"], strict=True)
        ):
            if t in rows and t not in hits[number]:
                (scan, points), place = (
                    rows[t],
                    tracks.position[n] + (t - tracks.t) * tracks.velocity[n],
                )
                row = int(np.abs(points[:, : len(place)] - place).sum(axis=1).argmin())
                hits[number][t] = scan.sensor, scan.t, row
    return {number: list(own.values()) for number, own in hits.items()}


def without_doubles(hits: dict[int, list[Hit]], frames: list[Frame]) -> dict[int, list[Hit]]:
    """Two tracks that never part, and are often missed, follow one target's double returns."""
    shown, beside = defaultdict[int, int](int), defaultdict[tuple[int, int], int](int)
    for tracks in (frame.tracks for frame in frames):
        for number in tracks.id.tolist():
            shown[number] += 1
        if len(tracks) > 1:
            sigma = np.sqrt(np.median(tracks.covariance[:, 0, 0]))
            for pair in tracks.id[
                KDTree(tracks.position).query_pairs(_TOGETHER * sigma, output_type="ndarray")
            ].tolist():
                beside[pair[0], pair[1]] += 1
    merged, owner = dict(hits), {number: number for number in hits}
    for pair, count in sorted(beside.items(), key=lambda item: -item[1]):
        if all(x in hits for x in pair):
            (_, double), (_, main) = sorted((shown[x], x) for x in pair)
            rarer = min(len(hits[x]) / shown[x] for x in pair)
            if (
                count > 0.8 * shown[double]
                and rarer < _DOUBLED
                and double in merged
                and owner[main] in merged.keys() - {double}
            ):
                both = merged.pop(double) + merged[main := owner[main]]
                owner[double] = main
                merged[main] = sorted(
                    {hit[:2]: hit for hit in both}.values(), key=lambda hit: hit[1]
                )
    return merged


def joined(hits: dict[int, list[Hit]], frames: list[Frame], look: float) -> dict[int, list[Hit]]:
    """A track that starts just where another was lost follows the same target, after a turn.

    Left in pieces, the tracks would teach that targets go straight and do not last.
    """
    paths = defaultdict[int, list[Floats]](list)  # rows of time, speed and position
    for tracks in (frame.tracks for frame in frames):
        rows = np.column_stack(
            [
                np.full(len(tracks), tracks.t),
                np.linalg.norm(tracks.velocity, axis=1),
                tracks.position,
            ]
        )
        for number, row in zip(tracks.id.tolist(), rows, strict=True):
            paths[number].append(row)
    whole: dict[int, list[Hit]] = {}
    ends: dict[int, Floats] = {}
    for number in sorted(hits, key=lambda n: hits[n][0][1]):
        path, own = np.array(paths[number]), hits[number]
        speed, best = float(np.median(path[:, 1])), []
        for earlier, end in ends.items():
            if 0 < (gap := own[0][1] - whole[earlier][-1][1]) <= _LONGEST_BREAK * look:
                reach = _BREAK_SPEED * max(speed, end[1]) * (gap + _OVERSHOOT * look)
                best.append((math.dist(path[0, 2:], end[2:]) / (reach + 1e-300), earlier))
        into = min(best)[1] if best and min(best)[0] < 1 else number
        whole[into] = whole.get(into, []) + own
        ends[into] = path[path[:-1, 0].searchsorted(own[-1][1])]
    return whole


def extra_returns(sensor: Sensor, scans: list[Scan], hits: list[Hit]) -> float:
    """Rows that no track made, close beside each hit, less as many as lie a little further out."""
    taken, found = defaultdict[float, list[int]](list), 0.0
    for _, t, row in hits:
        taken[t].append(row)
    for scan in (x for x in scans if x.t in taken and sensor.kind in ("position", "range-bearing")):
        scaled = scan.z / sensor.noise
        apart = cdist(scaled[taken[scan.t]], np.delete(scaled, taken[scan.t], axis=0)) / _BESIDE
        found += 2 * (apart < 1).sum() - (apart < 2 ** (1 / scan.z.shape[1])).sum()
    return float(found / max(len(hits), 1))
