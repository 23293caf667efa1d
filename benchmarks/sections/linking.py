"""Cells and fish, as points in a video, beside the linkers that their fields use."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.page import table
from benchmarks.running import in_processes
from benchmarks.sections.real import FOLDER, NoRecordings, Rows, scores, truth_of
from trackd import Scan, load_config
from trackd.evaluation import score
from trackd.recordings import read_recording

CUTOFFS = {"cells-c2c12": 15, "fish": 30}
_REACHES = 1, 1.5, 2  # in cutoffs, of which each peer gets its best
_MEMORY = 3  # frames for which a peer waits for a missed target


def _trackpy(points: Any, reach: float, divides: bool) -> Any:
    import trackpy

    trackpy.quiet()
    linked = trackpy.link(points, reach, memory=_MEMORY * (not divides), adaptive_stop=reach / 4)
    return linked.rename(columns={"particle": "track_id"})


def _laptrack(points: Any, reach: float, divides: bool) -> Any:
    from laptrack import LapTrack

    linker = LapTrack(
        cutoff=reach**2,
        gap_closing_cutoff=False if divides else reach**2,
        gap_closing_max_frame_count=_MEMORY,
        splitting_cutoff=reach**2 if divides else False,
    )
    return linker.predict_dataframe(points, ["x", "y"])[0].reset_index(drop=True)


_PEERS: dict[str, Callable[[Any, float, bool], Any]] = {"trackpy": _trackpy, "laptrack": _laptrack}


def _peer(folder: Path, name: str, reach: float) -> dict[str, Any]:
    import pandas as pd

    config = load_config(folder / "trackd.toml")
    scans = [x for x in read_recording(next(folder.glob("scans.*")), config) if isinstance(x, Scan)]
    frame = np.repeat(np.arange(len(scans)), [len(x.z) for x in scans])
    points = pd.DataFrame(np.vstack([x.z for x in scans]), columns=["x", "y"]).assign(frame=frame)
    messages = [
        {
            "t": scans[k].t,
            "tracks": [
                {"id": int(x.track_id), "position": [x.x, x.y], "velocity": [0, 0]}
                for x in rows.itertuples()
            ],
        }
        for k, rows in _PEERS[name](points, reach, config.targets.divides).groupby("frame")
    ]
    truth = truth_of(folder)
    return dict(score(truth, messages, CUTOFFS[folder.name]))


def measure(quick: bool) -> Rows:
    rows = []
    for data, cutoff in list(CUTOFFS.items())[: 1 if quick else None]:
        if not (folder := FOLDER / data).exists():
            raise NoRecordings
        rows.append({"data": data, "tracker": "trackd", "idf1": scores(folder, cutoff)["idf1"]})
        for name in _PEERS:
            runs = in_processes(_peer, [(folder, name, x * cutoff) for x in _REACHES])
            rows.append({"data": data, "tracker": name, "idf1": max(x["idf1"] for x in runs)})
    return rows


def render(rows: Rows, image: Path) -> str:
    return table(["Data", "Tracker", "IDF1"], (list(x.values()) for x in rows), 2)


def losses(rows: Rows) -> Iterator[str]:
    ours = {x["data"]: x["idf1"] for x in rows if x["tracker"] == "trackd"}
    for row in rows:
        if row["idf1"] > ours[row["data"]]:
            both = f"{row['idf1']:.3f} against {ours[row['data']]:.3f}"
            yield f"On {row['data']}, {row['tracker']} has the higher IDF1: {both}."
