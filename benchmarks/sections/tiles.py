"""Throughput of one process and of two tiles, and what routing and merging cost."""

import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks.page import table
from benchmarks.running import in_processes
from trackd.cluster import tracker_class
from trackd.config import parse_config
from trackd.evaluation import simulate

Rows = list[dict[str, Any]]

FRAMES = 60


def _run(tiles: int, quick: bool) -> dict[str, Any]:
    simulation = simulate("swarm", frames=8 if quick else FRAMES, scale=0.2 if quick else 10)
    scans = [scan for batch, _ in simulation.frames() for scan in batch]
    tables = simulation.config.model_dump(exclude_unset=True)
    config = parse_config(tables, [f"tracker.tiles=[{tiles}, 1]"])
    tracker = tracker_class(config)(config)
    tracker.warm_up()
    started = time.perf_counter()
    sizes = [len(frame.tracks) for scan in scans for frame in tracker.push(scan)]
    row = {"tiles": tiles, "rate": len(sizes) / (time.perf_counter() - started)}
    if pipeline := getattr(tracker, "tiles", None):
        routing, merging = pipeline.seconds["routing"], pipeline.seconds["merging"]
        row["routing"] = 1e9 * routing / sum(len(scan.z) for scan in scans)
        row["merging"] = 1e9 * merging / sum(sizes)
        row["share"] = 100 * (routing + merging) / pipeline.seconds["tiles"]
    return row


def measure(quick: bool) -> Rows:
    return in_processes(_run, [(1, quick), (2, quick)], workers=1)


def render(rows: Rows, image: Path) -> str:
    header = [
        "Tiles",
        "Frames per second",
        "Routing, ns per detection",
        "Merging, ns per track",
        "Both, % of the tiles' CPU",
    ]
    keys = ("tiles", "rate", "routing", "merging", "share")
    return table(header, ([row.get(key) for key in keys] for row in rows), labels=0)


def losses(rows: Rows) -> Iterator[str]:
    if (gain := rows[1]["rate"] / rows[0]["rate"]) < 1.8:
        yield f"Two tiles are {gain:.2f} times as fast as one process: the front shares a core."
