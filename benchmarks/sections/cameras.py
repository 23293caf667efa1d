"""HOTA of boxes in one image beside ByteTrack and OC-SORT, and of many cameras on the ground."""

import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.hota import on_the_ground, pedestrians, summary
from benchmarks.page import table
from benchmarks.sections.real import FOLDER, NoRecordings
from trackd import Scan, Tracker, load_config
from trackd.messages import Tracks
from trackd.recordings import read_recording
from trackd.recordings.mot_tracks import MotTracks

Rows = list[dict[str, Any]]


def _scans(folder: Path) -> Iterator[Scan]:
    path = next(x for x in (folder / "det.txt", folder / "scans.jsonl") if x.exists())
    items = read_recording(path, load_config(folder / "trackd.toml"))
    return (x for x in items if isinstance(x, Scan))


def _tracks(folder: Path) -> dict[str, list[Tracks]]:
    lag = round(1 / load_config(folder / "trackd.toml").tracker.period)
    tracker = Tracker(load_config(folder / "trackd.toml", [f"tracker.lag={lag}"]), smoothed=True)
    frames = [frame for scan in _scans(folder) for frame in tracker.push(scan)] + tracker.flush()
    return {
        "trackd": [frame.tracks for frame in frames],
        "trackd, smoothed over 1 s": [x for frame in frames for x in frame.smoothed],
    }


def _texts(folder: Path) -> dict[str, bytes]:
    """Each tracker's MOTChallenge text."""
    from pyxtrackers import BYTETracker, OCSort

    period, texts = load_config(folder / "trackd.toml").tracker.period, {}
    for name, frames in _tracks(folder).items():
        texts[name] = b"".join(map(MotTracks(period), (x.to_message() for x in frames)))
    for name, peer in (("ByteTrack", BYTETracker()), ("OC-SORT", OCSort(det_thresh=0.6))):
        render, texts[name] = MotTracks(period), b""
        for scan in _scans(folder):
            rows = np.column_stack([scan.z, scan.score]) if len(scan.z) else np.zeros((0, 5))
            tracks = [{"id": int(x[4]), "box": x[:4], "existence": 1} for x in peer.update(rows)]
            texts[name] += render({"t": scan.t, "tracks": tracks})
    return texts


def measure(quick: bool) -> Rows:
    if not (folders := sorted(FOLDER.glob("mot17-*"))):
        raise NoRecordings
    sequences: dict[str, list[Any]] = {}
    for folder in folders[-1:] if quick else folders:
        for name, text in _texts(folder).items():
            with tempfile.TemporaryDirectory() as scratch:
                sequences.setdefault(name, []).append(pedestrians(folder, text, Path(scratch)))
    rows = [{"data": "MOT17", "tracker": name, **summary(x)} for name, x in sequences.items()]
    for folder in [] if quick else sorted(FOLDER.glob("wildtrack*")):
        for name, frames in _tracks(folder).items():
            figures = summary([on_the_ground(folder / "truth.jsonl", frames)])
            rows.append({"data": folder.name, "tracker": name, **figures})
    return rows


def render(rows: Rows, image: Path) -> str:
    return table(["Data", "Tracker", "HOTA", "MOTA", "IDF1"], (list(x.values()) for x in rows), 2)


def losses(rows: Rows) -> Iterable[str]:
    hota = {x["tracker"]: x["HOTA"] for x in rows if x["data"] == "MOT17"}
    for peer in ("ByteTrack", "OC-SORT"):
        if hota[peer] > hota["trackd"]:
            yield f"On MOT17, {peer} has the higher HOTA."
