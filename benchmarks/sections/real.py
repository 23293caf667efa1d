"""Real recordings with their own configs. They are not in the repository: see the page."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import orjson

from benchmarks.page import table
from benchmarks.running import in_processes
from trackd import Scan, Tracker, load_config
from trackd.evaluation import score
from trackd.recordings import read_recording

Rows = list[dict[str, Any]]

FOLDER = Path(os.environ.get("TRACKD_REAL", Path(__file__).parents[3] / "shared" / "real"))
CUTOFFS = {  # by the start of a recording's name
    "autoferry": 20,
    "joyride": 100,
    "mot15-pets": 20,
    "mot15-tud": 50,
    "bcn-radar": 500,
    "bcn-surface": 40,
    "opensky": 500,
    "solent": 100,
    "mmwave": 1,
    "uwb": 5,
}


class NoRecordings(FileNotFoundError):
    def __str__(self) -> str:
        return "no recordings: set TRACKD_REAL to their folder"


def recordings() -> list[tuple[Path, float]]:
    """Each folder with its cutoff."""
    found = [(x, c) for start, c in CUTOFFS.items() for x in sorted(FOLDER.glob(f"{start}*"))]
    if not found:
        raise NoRecordings
    return found


def truth_of(folder: Path) -> list[dict[str, Any]]:
    return [orjson.loads(line) for line in (folder / "truth.jsonl").read_bytes().splitlines()]


def scores(
    folder: Path, cutoff: float, overrides: Sequence[str] = (), without: Sequence[str] = ()
) -> dict[str, Any]:
    """`without` names the sensors to leave out."""
    config = load_config(folder / "trackd.toml", overrides)
    sensors = {name: x for name, x in config.sensors.items() if name not in without}
    tracker = Tracker(config.model_copy(update={"sensors": sensors}))
    items = read_recording(next(folder.glob("scans.*")), config)
    scans = (x for x in items if isinstance(x, Scan) and x.sensor in sensors)
    frames = [frame for scan in scans for frame in tracker.push(scan)] + tracker.flush()
    return dict(score(truth_of(folder), (frame.tracks.to_message() for frame in frames), cutoff))


def _run(folder: Path, cutoff: float, overrides: Sequence[str]) -> dict[str, Any]:
    name = ", ".join([folder.name, *(f"`{x}`" for x in overrides)])
    return {"name": name, "cutoff": cutoff, **scores(folder, cutoff, overrides)}


def measure(quick: bool) -> Rows:
    jobs: list[tuple[Path, float, list[str]]] = [(x, cutoff, []) for x, cutoff in recordings()]
    named = ["sensors.ais.identifies=true"]
    jobs += [(x, cutoff, named) for x, cutoff in recordings() if x.name == "solent-ais"]
    return in_processes(_run, jobs[-1:] if quick else jobs)


def render(rows: Rows, image: Path) -> str:
    lines = [
        [
            x["name"],
            x["cutoff"],
            x["gospa"],
            f"{x['missed']:.2f}",
            f"{x['false']:.2f}",
            x["switches"],
            x["idf1"],
        ]
        for x in rows
    ]
    return table(["Recording", "Cutoff", "GOSPA", "Missed", "False", "Switches", "IDF1"], lines)


def losses(rows: Rows) -> Iterable[str]:
    return []
