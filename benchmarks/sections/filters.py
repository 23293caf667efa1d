"""Each filter of the catalog on its own scene and on `radars`, and what a sliding batch buys."""

from collections.abc import Iterator
from pathlib import Path
from statistics import fmean
from typing import Any

from benchmarks.page import figure, table
from benchmarks.running import in_processes, rms, track
from trackd.evaluation import simulate
from trackd.evaluation.filter_scenes import FILTER_SCENES

Rows = list[dict[str, Any]]

SEEDS = 5
_INTERVAL = ("tracker.filter=interval", "tracker.state=gaussian")
RIVALS = {"splitting": ("targets.spawn_rate=0",), "passive": ("tracker.state=gaussian",)}
BATCHES = {
    "`ifilter`": ("tracker.filter=ifilter",),
    "`cphd`": ("tracker.filter=cphd",),
    **{
        f"`interval-ifilter`, window {n}": (
            "tracker.filter=interval-ifilter",
            f"tracker.window={n}",
        )
        for n in (1, 2, 4, 8)
    },
    "`jipda`": ("tracker.filter=jipda",),
    "`interval`": _INTERVAL,
}
BATCH_SCENES = ("plankton", "faint", "radars")


def _run(group: str, scene: str, overrides: tuple[str, ...], quick: bool) -> dict[str, Any]:
    seeds, frames = (1, 8) if quick else (SEEDS, None)
    runs = [track(simulate(scene, seed, frames), overrides) for seed in range(seeds)]
    gospa, ms = rms([run.scores["gospa"] for run in runs]), fmean(run.ms for run in runs)
    return {"group": group, "scene": scene, "gospa": gospa, "ms": ms}


def measure(quick: bool) -> Rows:
    jobs: list[tuple[str, str, tuple[str, ...]]] = []
    for scene in FILTER_SCENES:
        jobs += [("own", scene, ()), ("rival", scene, RIVALS.get(scene, _INTERVAL))]
    jobs += [(name, scene, sets) for name, sets in BATCHES.items() for scene in BATCH_SCENES]
    return in_processes(_run, [(*job, quick) for job in jobs])


def _pairs(rows: Rows) -> Iterator[tuple[str, dict[str, Any], dict[str, Any]]]:
    own, rivals = ([row for row in rows if row["group"] == group] for group in ("own", "rival"))
    for ours, rival in zip(own, rivals, strict=True):
        yield FILTER_SCENES[ours["scene"]].tracker.get("filter", "interval"), ours, rival


def _cell(row: dict[str, Any]) -> str:
    return f"{figure(row['gospa'])} ({row['ms']:.1f})"


def render(rows: Rows, image: Path) -> str:
    lines = [
        [
            f"`{x['scene']}`",
            f"`{name}`",
            f"`{RIVALS.get(x['scene'], ['interval'])[0]}`",
            _cell(x),
            _cell(rival),
        ]
        for name, x, rival in _pairs(rows)
    ]
    batches = [[name, *(_cell(row) for row in rows if row["group"] == name)] for name in BATCHES]
    first = table(["Scene", "Filter", "Rival", "Filter's GOSPA", "Rival's"], lines, labels=3)
    return f"{first}\n\n{table(['Filter', *(f'`{s}`' for s in BATCH_SCENES)], batches)}"


def losses(rows: Rows) -> Iterator[str]:
    if beaten := [
        f"`{name}`" for name, x, rival in _pairs(rows) if rival["gospa"] < 0.99 * x["gospa"]
    ]:
        yield f"In GOSPA, a rival beats {', '.join(beaten)} on the scene made for that filter."
