"""GOSPA, IDF1 and time per frame of trackd and its peers, on the same scans."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from statistics import fmean
from typing import Any

from benchmarks.page import figure, table
from benchmarks.peers import PEERS, run_peer, tuned
from benchmarks.running import Tracked, in_processes, rms, track
from trackd.evaluation import score, simulate

Rows = list[dict[str, Any]]

SEEDS = {"radars": 1, "faint": 1, "turns": 2, "crossing": 6}  # the slowest first
VARIANTS = {"trackd": [], "trackd, `imm`": ["targets.motion=imm"]}
_METRICS = {
    "gospa": ("GOSPA", 1),
    "idf1": ("IDF1", -1),
    "ms": ("ms per frame", 1),
}  # 1: less is best


def _run(scene: str, tracker: str, seed: int, frames: int | None) -> Tracked:
    simulation = simulate(scene, seed, frames)
    if tracker in VARIANTS:
        return track(simulation, VARIANTS[tracker])
    scans, truth = zip(*simulation.frames(), strict=True)
    settings = tuned(scene, tracker)
    output = list(run_peer(tracker, simulation.config, settings, scans))
    scores = score(truth, (f.message(settings["max_doubt"]) for f in output), simulation.cutoff)
    return Tracked(scores, 1000 * fmean(frame.seconds for frame in output))


def measure(quick: bool) -> Rows:
    jobs = [
        (scene, tracker, seed, 6 if quick else None)
        for scene, seeds in SEEDS.items()
        for tracker in [*(VARIANTS if scene == "turns" else ["trackd"]), *PEERS]
        for seed in range(1 if quick else seeds)
    ]
    runs = defaultdict(list)
    for (scene, tracker, *_), run in zip(jobs, in_processes(_run, jobs), strict=True):
        runs[scene, tracker].append(run)
    rows = [
        {
            "scene": scene,
            "tracker": PEERS[tracker].title if tracker in PEERS else tracker,
            "seeds": len(group),
            "gospa": rms([run.scores["gospa"] for run in group]),
            "missed": fmean(run.scores["missed"] for run in group),
            "false": fmean(run.scores["false"] for run in group),
            "idf1": fmean(run.scores["idf1"] for run in group),
            "ms": fmean(run.ms for run in group),
        }
        for (scene, tracker), group in runs.items()
    ]
    return sorted(rows, key=lambda row: row["scene"])


def _best(rows: Rows, scene: str, metric: str) -> dict[str, Any]:
    sign = _METRICS[metric][1]
    return min((row for row in rows if row["scene"] == scene), key=lambda row: sign * row[metric])


def render(rows: Rows, image: Path) -> str:
    def line(row: dict[str, Any]) -> list[str]:
        gospa, idf1, ms = (
            f"**{figure(row[m])}**" if row[m] == _best(rows, row["scene"], m)[m] else figure(row[m])
            for m in _METRICS
        )
        scene = f"`{row['scene']}` ({row['seeds']})" if row["tracker"] == "trackd" else ""
        return [
            scene,
            row["tracker"],
            gospa,
            f"{row['missed']:.2f}",
            f"{row['false']:.2f}",
            idf1,
            ms,
        ]

    header = ["Scene (seeds)", "Tracker", "GOSPA", "Missed", "False", "IDF1", "CPU ms per frame"]
    return table(header, map(line, rows), labels=2)


def losses(rows: Rows) -> Iterator[str]:
    peers = [row for row in rows if row["tracker"] not in VARIANTS]
    for ours in (row for row in rows if row["tracker"] in VARIANTS):
        for metric, (title, sign) in _METRICS.items():
            best = _best(peers, ours["scene"], metric)
            if sign * best[metric] < sign * ours[metric]:
                yield (
                    f"On `{ours['scene']}`, {best['tracker']} leads in {title}: "
                    f"{figure(best[metric])} against {figure(ours[metric])} for {ours['tracker']}."
                )
        for error in ("missed", "false"):
            rivals = [row for row in peers if row["scene"] == ours["scene"]]
            best = min(rivals, key=lambda row: row[error])
            if round(best[error], 2) < round(ours[error], 2):
                yield (
                    f"On `{ours['scene']}`, {best['tracker']} has fewer {error} tracks per frame: "
                    f"{best[error]:.2f} against {ours[error]:.2f} for {ours['tracker']}."
                )
