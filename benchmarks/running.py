"""Run trackd on a simulation: as a library, or as the `replay` command."""

import re
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from benchmarks.machine import cores, megabytes
from trackd import Tracker
from trackd.config import parse_config
from trackd.evaluation import Scores, Simulation, score

Result = TypeVar("Result")

# A child's own high-water mark: the one that wait4 gives includes its parent's.
_WITH_STATUS = """
import atexit, pathlib
atexit.register(lambda: print(pathlib.Path("/proc/self/status").read_text()))
from trackd.cli import main
main()
"""


class Tracked(NamedTuple):
    scores: Scores
    ms: float  # of CPU per frame


class Replayed(NamedTuple):
    ms: float  # of wall time per frame, reading and writing included
    peak_mb: float
    seconds: float  # of the whole command


def track(simulation: Simulation, overrides: Sequence[str] = (), smoothed: bool = False) -> Tracked:
    """Score the tracks, or the smoothed tracks."""
    config = parse_config(simulation.config.model_dump(exclude_unset=True), overrides)
    scans, truth = zip(*simulation.frames(), strict=True)
    tracker = Tracker(config, smoothed=smoothed)
    tracker.warm_up()
    started = time.process_time()
    frames = [frame for batch in scans for scan in batch for frame in tracker.push(scan)]
    frames += tracker.flush()
    seconds = time.process_time() - started
    if smoothed:
        output = [tracks for frame in frames for tracks in frame.smoothed]
    else:
        output = [frame.tracks for frame in frames]
    scores = score(truth, (tracks.to_message() for tracks in output), simulation.cutoff)
    return Tracked(scores, 1000 * seconds / len(scans))


def replay(folder: Path, environment: Mapping[str, str] | None = None) -> Replayed:
    """Run `trackd replay` on a written simulation. The tracks go to out.jsonl beside it."""
    arguments = ["replay", folder / "scans.jsonl", "--out", folder / "out.jsonl"]
    started = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", _WITH_STATUS, *arguments],
        capture_output=True,
        text=True,
        env=environment,
    )
    seconds = time.perf_counter() - started
    summary = re.search(r"\(([\d.]+) ms per frame\)", done.stderr)
    if done.returncode or not summary:
        raise RuntimeError(f"trackd replay failed:\n{done.stderr}")
    return Replayed(float(summary[1]), megabytes(done.stdout, "VmHWM"), seconds)


def in_processes(
    function: Callable[..., Result], jobs: Iterable[Sequence[Any]], workers: int | None = None
) -> list[Result]:
    """`function(*job)` for each job, in new processes: by default one a core, up to four."""
    with ProcessPoolExecutor(workers or min(cores(), 4), get_context("spawn")) as pool:
        return list(pool.map(function, *zip(*jobs, strict=True)))


def rms(values: Sequence[float]) -> float:
    return float((sum(value**2 for value in values) / len(values)) ** 0.5)
