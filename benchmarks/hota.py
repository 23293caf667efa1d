"""Tracks and truth in the form that the `trackeval` package scores."""

from pathlib import Path
from typing import Any

import numpy as np
import orjson
from scipy.spatial.distance import cdist

from trackd.messages import Tracks

Sequence = dict[str, Any]
_UNLIKE = 2.0  # metres at which a track's similarity to a target has fallen to zero


def pedestrians(folder: Path, text: bytes, scratch: Path) -> Sequence:
    """By MOTChallenge's rules, which leave out seated people, reflections and the like."""
    from trackeval.datasets import MotChallenge2DBox

    (scratch / "run/data").mkdir(parents=True)
    (scratch / "run/data/seq.txt").write_bytes(text)
    length = max(int(line.partition(",")[0]) for line in (folder / "gt.txt").read_text().split())
    settings = {"GT_LOC_FORMAT": str(folder / "gt.txt"), "TRACKERS_FOLDER": str(scratch)}
    data = MotChallenge2DBox(
        settings | {"SEQ_INFO": {"seq": length}, "SKIP_SPLIT_FOL": True, "PRINT_CONFIG": False}
    )
    return dict(data.get_preprocessed_seq_data(data.get_raw_seq_data("run", "seq"), "pedestrian"))


def on_the_ground(truth: Path, frames: list[Tracks]) -> Sequence:
    """The truth must have the times of the frames."""
    numbers: dict[str, int] = {}
    true_ids, similarity = [], []
    for line, tracks in zip(truth.read_bytes().splitlines(), frames, strict=True):
        targets = orjson.loads(line)["targets"]
        true_ids.append(np.array([numbers.setdefault(x["id"], len(numbers)) for x in targets], int))
        apart = cdist(np.reshape([x["position"] for x in targets], (-1, 2)), tracks.position)
        similarity.append(np.maximum(1 - apart / _UNLIKE, 0))
    return {
        "gt_ids": true_ids,
        "tracker_ids": [x.id for x in frames],
        "similarity_scores": similarity,
        "num_timesteps": len(frames),
        "num_gt_ids": len(numbers),
        "num_tracker_ids": max(x.id.max(initial=0) for x in frames) + 1,
        "num_gt_dets": sum(map(len, true_ids)),
        "num_tracker_dets": sum(map(len, frames)),
    }


def summary(sequences: list[Sequence]) -> dict[str, float]:
    """Over all of them together, in percent."""
    from trackeval.metrics import CLEAR, HOTA, Identity

    figures = {}
    for name, kind in (("HOTA", HOTA), ("MOTA", CLEAR), ("IDF1", Identity)):
        metric = kind({"PRINT_CONFIG": False})
        each = dict(enumerate(map(metric.eval_sequence, sequences)))
        figures[name] = 100 * float(np.mean(metric.combine_sequences(each)[name]))
    return figures
