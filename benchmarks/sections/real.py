"""Real recordings, with and without learning. They are not in the repository: see the page."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import orjson

from benchmarks.page import figure, table
from benchmarks.running import in_processes
from trackd import Scan, Tracker, load_config
from trackd.evaluation import score
from trackd.recordings import read_recording

Rows = list[dict[str, Any]]

FOLDER = Path(os.environ.get("TRACKD_REAL", Path(__file__).parents[3] / "shared" / "real"))
CUTOFFS = {"autoferry": 20, "joyride": 100, "mot15-pets": 20, "mot15-tud": 50}  # by name's start


def _scores(folder: Path, cutoff: float, learning: str) -> dict[str, Any]:
    tracker = Tracker(load_config(folder / "trackd.toml", [f"learning.enabled={learning}"]))
    scans = (x for x in read_recording(folder / "scans.jsonl") if isinstance(x, Scan))
    frames = [frame for scan in scans for frame in tracker.push(scan)] + tracker.flush()
    truth = map(orjson.loads, (folder / "truth.jsonl").read_bytes().splitlines())
    return dict(score(truth, (frame.tracks.to_message() for frame in frames), cutoff))


def _run(folder: Path, cutoff: float) -> dict[str, Any]:
    plain = _scores(folder, cutoff, "false")
    return {
        "name": folder.name,
        "cutoff": cutoff,
        "plain": plain,
        **_scores(folder, cutoff, "true"),
    }


def measure(quick: bool) -> Rows:
    jobs = [
        (x, cutoff) for start, cutoff in CUTOFFS.items() for x in sorted(FOLDER.glob(f"{start}*"))
    ]
    if not jobs:
        raise FileNotFoundError("no recordings: set TRACKD_REAL to their folder")
    return in_processes(_run, jobs[-1:] if quick else jobs)


def render(rows: Rows, image: Path) -> str:
    def both(row: dict[str, Any], key: str) -> str:
        return f"{figure(row[key])} ({figure(row['plain'][key])})"

    lines = [
        [
            x["name"],
            x["cutoff"],
            both(x, "gospa"),
            f"{x['missed']:.2f}",
            f"{x['false']:.2f}",
            x["switches"],
            both(x, "idf1"),
        ]
        for x in rows
    ]
    return table(["Recording", "Cutoff", "GOSPA", "Missed", "False", "Switches", "IDF1"], lines)


def losses(rows: Rows) -> Iterator[str]:
    if worse := [row["name"] for row in rows if row["gospa"] > row["plain"]["gospa"]]:
        yield f"Learning makes GOSPA worse on {', '.join(worse)}."
