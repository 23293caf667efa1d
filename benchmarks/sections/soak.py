"""Memory and time per frame over a long run, by tenths."""

import time
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from benchmarks.machine import megabytes
from benchmarks.page import table
from benchmarks.running import in_processes
from trackd import Tracker
from trackd.evaluation import simulate

Rows = list[dict[str, float]]

SCENE, FRAMES = "crossing", 200_000  # its paths repeat, so that every tenth has the same load
_DRIFT = {"mb": ("memory", 1.02), "ratio": ("time per frame", 1.1)}  # growth that counts as flat
_REFERENCE_EVERY = 10  # frames


def _reference() -> float:
    """The CPU time of a fixed load of small array operations, as a frame mostly is."""
    started, values = time.process_time(), np.arange(40.0)
    for _ in range(100):
        values = np.sort(np.append(values[1:], values.sum() % 7))
    return time.process_time() - started


def _run(frames: int) -> Rows:
    simulation = simulate(SCENE, frames=0)
    tracker = Tracker(simulation.config, smoothed=True, intensity=True)
    tracker.warm_up()
    feed, tenth, rows = simulation.frames(), frames // 10, []
    for done in range(tenth, frames + 1, tenth):
        seconds, tracks, reference = 0.0, 0, 0.0
        for number, (scans, _) in enumerate(islice(feed, tenth)):
            reference += 0.0 if number % _REFERENCE_EVERY else _reference()
            started = time.process_time()
            tracks += sum(len(frame.tracks) for scan in scans for frame in tracker.push(scan))
            seconds += time.process_time() - started
        memory = megabytes(Path("/proc/self/status").read_text(), "VmRSS")
        ms, ratio = 1000 * seconds / tenth, seconds / (_REFERENCE_EVERY * reference)
        rows.append(
            {"frames": done, "tracks": tracks / tenth, "ms": ms, "ratio": ratio, "mb": memory}
        )
    return rows


def measure(quick: bool) -> Rows:
    return in_processes(_run, [(1200 if quick else FRAMES,)])[0]


def render(rows: Rows, image: Path) -> str:
    lines = (
        [row["frames"], row["tracks"], row["ms"], row["ratio"], f"{row['mb']:.1f}"] for row in rows
    )
    header = ["Up to frame", "Tracks", "CPU ms per frame", "Against the reference", "Resident MB"]
    return table(header, lines, labels=0)


def losses(rows: Rows) -> Iterator[str]:
    for key, (what, most) in _DRIFT.items():
        if (growth := rows[-1][key] / rows[0][key]) > most:
            yield f"Over {rows[-1]['frames']:,} frames, {what} grew by {100 * (growth - 1):.0f} %."
