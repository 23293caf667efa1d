"""Whether learning, or any one sensor, costs accuracy on the real recordings."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks.page import figure, table
from benchmarks.running import in_processes
from benchmarks.sections.real import Rows, recordings, scores
from trackd import load_config

TOLERATED = 1.05  # GOSPA moves by about this much when 2 % of the detections are dropped


def _run(folder: Path, cutoff: float) -> dict[str, Any]:
    sensors = load_config(folder / "trackd.toml").sensors
    omitted = {name: [name] for name in sensors if len(sensors) > 1}
    if len(cameras := [name for name, x in sensors.items() if x.kind == "bearing"]) > 1:
        omitted["both cameras"] = cameras
    return {
        "name": folder.name,
        "on": scores(folder, cutoff)["gospa"],
        "off": scores(folder, cutoff, ["learning.enabled=false"])["gospa"],
        "without": {k: scores(folder, cutoff, (), x)["gospa"] for k, x in omitted.items()},
    }


def measure(quick: bool) -> Rows:
    return in_processes(_run, recordings()[-1:] if quick else recordings())


def render(rows: Rows, image: Path) -> str:
    lines = []
    for row in rows:
        without = ", ".join(f"{name} {figure(gospa)}" for name, gospa in row["without"].items())
        lines.append([row["name"], row["on"], row["off"], without])
    return table(["Recording", "Learning on", "Off", "Without a sensor"], lines)


def losses(rows: Rows) -> Iterator[str]:
    for row in rows:
        for name, other in ({"learning": row["off"]} | row["without"]).items():
            if row["on"] > TOLERATED * other:
                both = f"{figure(other)} against {figure(row['on'])}"
                yield f"On {row['name']}, GOSPA is lower without {name}: {both}."
