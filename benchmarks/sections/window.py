"""What a longer window buys the current tracks, and what a longer lag buys the smoothed ones."""

from collections.abc import Iterator
from pathlib import Path
from statistics import fmean
from typing import Any

from benchmarks.page import figure, table
from benchmarks.plots import Panel, draw
from benchmarks.running import in_processes, rms, track
from trackd.evaluation import simulate

Rows = list[dict[str, Any]]

SEEDS = {"crossing": 10, "faint": 3, "radars": 3, "turns": 3}
VALUES = {"window": (1, 2, 4, 8, 16), "lag": (0, 1, 2, 5, 10)}


def _run(key: str, value: int, scene: str, quick: bool) -> dict[str, Any]:
    runs = [
        track(
            simulate(scene, seed, 12 if quick else None), [f"tracker.{key}={value}"], key == "lag"
        )
        for seed in range(1 if quick else SEEDS[scene])
    ]
    gospa, ms = rms([run.scores["gospa"] for run in runs]), fmean(run.ms for run in runs)
    return {"key": key, "value": value, "scene": scene, "gospa": gospa, "ms": ms}


def measure(quick: bool) -> Rows:
    jobs = [(key, v, scene, quick) for key in VALUES for v in VALUES[key] for scene in SEEDS]
    return in_processes(_run, jobs)


def _series(rows: Rows, key: str) -> dict[str, Rows]:
    return {s: [row for row in rows if (row["key"], row["scene"]) == (key, s)] for s in SEEDS}


def render(rows: Rows, image: Path) -> str:
    parts, panels = [], []
    for key in VALUES:
        series = _series(rows, key)
        lines = [
            [same[0]["value"], *(f"{figure(row['gospa'])} ({row['ms']:.1f})" for row in same)]
            for same in zip(*series.values(), strict=True)
        ]
        parts.append(table([f"`{key}`", *(f"`{scene}`" for scene in series)], lines, labels=0))
        shares = {
            scene: [(row["value"], 100 * row["gospa"] / runs[0]["gospa"]) for row in runs]
            for scene, runs in series.items()
        }
        base = f"GOSPA, % of {key} {VALUES[key][0]}"
        panels.append(Panel(f"{key.capitalize()}, frames", base, shares))
    return "\n\n".join([*parts, draw(image, *panels)])


def losses(rows: Rows) -> Iterator[str]:
    default = simulate("crossing").config.tracker.window
    unhelped = [
        f"`{scene}`"
        for scene, runs in _series(rows, "window").items()
        if any(row["value"] == default and row["gospa"] > 0.99 * runs[0]["gospa"] for row in runs)
    ]
    if unhelped:
        yield (
            "Against a window of one frame, the default improves the current tracks' GOSPA by less "
            f"than 1 % on {', '.join(unhelped)}."
        )
    for scene, runs in _series(rows, "lag").items():
        best, longest = min(runs, key=lambda row: row["gospa"]), runs[-1]
        if longest["gospa"] > 1.03 * best["gospa"]:
            yield (
                f"On `{scene}`, a lag of {longest['value']} is worse than one of {best['value']}: "
                f"GOSPA {figure(longest['gospa'])} against {figure(best['gospa'])}."
            )
