"""How long a replay of one frame takes, with and without compiled kernels, and a peer's start."""

import os
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from benchmarks.page import figure, table
from benchmarks.running import replay
from trackd.evaluation import simulate

Rows = list[list[Any]]

COLD, WARM = "trackd, compiling its kernels", "trackd, kernels cached"
IMPORTS = {
    "Stone Soup, imports only": "stonesoup.tracker.simple, stonesoup.dataassociator.neighbour, "
    "stonesoup.predictor.kalman, stonesoup.updater.kalman, stonesoup.initiator.simple",
    "Norfair, imports only": "norfair",
}
_REPEATS = 3


def _importing(modules: str) -> float:
    started = time.perf_counter()
    subprocess.run([sys.executable, "-c", f"import {modules}"], check=True)
    return time.perf_counter() - started


def measure(quick: bool) -> Rows:
    rows: Rows = []
    with TemporaryDirectory() as name:
        folder = Path(name)
        simulate("radars", frames=1).write(folder)
        if not quick:
            cold = replay(folder, {**os.environ, "NUMBA_CACHE_DIR": str(folder / "cache")})
            rows.append([COLD, cold.seconds, cold.peak_mb])
        warm = min((replay(folder) for _ in range(_REPEATS)), key=lambda run: run.seconds)
        rows.append([WARM, warm.seconds, warm.peak_mb])
    for title, modules in IMPORTS.items():
        rows.append([title, min(_importing(modules) for _ in range(_REPEATS)), None])
    return rows


def render(rows: Rows, image: Path) -> str:
    return table(["Start", "Seconds", "Peak MB"], rows)


def losses(rows: Rows) -> Iterator[str]:
    seconds = {title: value for title, value, _ in rows}
    if COLD in seconds:
        yield f"The first start compiles for {seconds[COLD]:.0f} s. The peers compile nothing."
    quickest = min(IMPORTS, key=seconds.__getitem__)
    if seconds[quickest] < seconds[WARM]:
        yield (
            f"Every later start takes {figure(seconds[WARM])} s; "
            f"{quickest}, takes {figure(seconds[quickest])} s."
        )
