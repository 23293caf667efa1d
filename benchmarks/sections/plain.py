"""Radars, transponders and clouds, beside a Kalman tracker that is tuned on each recording."""

from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.page import figure, table
from benchmarks.peers.base import Settings
from benchmarks.peers.kalman import Points, Tuning, by_period, clustered, tracked
from benchmarks.running import in_processes
from benchmarks.sections.real import Rows, recordings, scores, truth_of
from benchmarks.tune import descend
from trackd import Config, Scan, load_config
from trackd.evaluation import Scores, score
from trackd.intake.sensors import Sensors
from trackd.measurement.places import with_errors
from trackd.recordings import read_recording

PEER = "Tuned Kalman tracker"
_RECORDINGS = "bcn", "opensky", "solent", "mmwave"  # the starts of their names
_MOST_PASSES = 4
_STARTS = 0.25, 0.5, 0.75  # how far along the choices of every setting a search starts


def _points(folder: Path, config: Config) -> Points:
    """All its detections in the world, placed as trackd places them."""
    sensors, parts = Sensors(config), []
    for scan in read_recording(next(folder.glob("scans.*")), config):
        if isinstance(scan, Scan) and len(scan.z):
            made = sensors.prepare(sensors.checked(scan)).detections
            position, root = with_errors(made.observation, np.arange(len(made.rows)))
            t = np.full(len(made.rows), scan.t) if made.times is None else made.times[made.rows]
            parts.append((t, position, root @ root.swapaxes(1, 2)))
    return Points(*map(np.concatenate, zip(*parts, strict=True)))


def _choices(config: Config) -> dict[str, Sequence[float]]:
    """Of each setting, about what the config says."""
    (sensor,), targets = config.sensors.values(), config.targets
    look = sensor.revisit or config.tracker.period
    usual_cost = np.log(2 * np.pi * (targets.speed * look) ** 2)
    choices = {
        "new": usual_cost + np.arange(-4, 13.0, 2),
        "process_noise": targets.process_noise * 3.0 ** np.arange(-4, 5),
        "shown": look * np.array([1.1, 1.3, 1.6, 2.1, 3.1, 4.1, 6.1, 9.1, 13.1]),
        "hits": np.array([1, 2, 3, 4]),
        "noise": 3.0 ** np.arange(-3, 4),
        "least_gap": look * np.array([0, 0.05, 0.2, 0.5, 0.8]),
        "still_longer": np.array([1, 2, 4, 8, 16]),
        "still": targets.speed * np.array([0, 0.03, 0.1, 0.2, 0.4]),
        "kept": np.array([1, 1.5, 2, 4, 8]),
        "speed": targets.speed * 1.5 ** np.arange(-3, 4),
    }
    if sensor.cloud:
        choices["radius"] = targets.extent * np.array([0.8, 1.2, 1.6, 2, 3])
        choices["fewest"] = np.array([3, 4, 5, 6, 8, 10, 14])
    return {name: values.tolist() for name, values in choices.items()}


def _peer(folder: Path, cutoff: float, passes: int) -> Scores:
    """Its scores under the settings with the least GOSPA that the search finds."""
    config = load_config(folder / "trackd.toml")
    periods, choices = by_period(_points(folder, config), config.tracker.period), _choices(config)
    truth = truth_of(folder)

    @cache
    def detections(radius: float, fewest: float) -> list[tuple[float, Points]]:
        return [(t, clustered(x, radius, int(fewest))) for t, x in periods] if radius else periods

    @cache
    def scored(radius: float = 0, fewest: float = 0, **tuning: float) -> Scores:
        return score(truth, tracked(detections(radius, fewest), Tuning(**tuning)), cutoff)

    def searched_from(start: float) -> Scores:
        best: Settings = {name: x[int((len(x) - 1) * start)] for name, x in choices.items()}
        for _ in range(passes):
            best = descend(lambda settings: scored(**settings)["gospa"], best, choices)
        return scored(**best)

    return min(map(searched_from, _STARTS), key=lambda found: found["gospa"])


def _both(folder: Path, cutoff: float, passes: int) -> Rows:
    found = {"trackd": scores(folder, cutoff), PEER: _peer(folder, cutoff, passes)}
    return [
        {"data": folder.name, "tracker": name, "gospa": x["gospa"], "idf1": x["idf1"]}
        for name, x in found.items()
    ]


def measure(quick: bool) -> Rows:
    chosen = [x for x in recordings() if x[0].name.startswith(_RECORDINGS)]
    jobs = [(*chosen[0], 0)] if quick else [(*x, _MOST_PASSES) for x in chosen]
    return [row for rows in in_processes(_both, jobs) for row in rows]


def _pairs(rows: Rows) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
    return zip(rows[::2], rows[1::2], strict=True)


def render(rows: Rows, image: Path) -> str:
    lines = ([x["data"], x["gospa"], y["gospa"], x["idf1"], y["idf1"]] for x, y in _pairs(rows))
    return table(
        ["Recording", "trackd's GOSPA", "The peer's", "trackd's IDF1", "The peer's"], lines
    )


def losses(rows: Rows) -> Iterator[str]:
    for ours, theirs in _pairs(rows):
        for key, name, sign in (("gospa", "lower GOSPA", -1), ("idf1", "higher IDF1", 1)):
            if sign * theirs[key] > sign * ours[key]:
                both = f"{figure(theirs[key])} against {figure(ours[key])}"
                yield f"On {ours['data']}, a tuned Kalman tracker has the {name}: {both}."
