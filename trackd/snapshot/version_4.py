"""From version 3 of the stored form to version 4, which keeps marks and detection apart."""

import math
from collections.abc import Iterator

import numpy as np

from trackd.state import State


def migrate(state: State) -> State:
    pipeline = state["pipeline"]
    learner, still = pipeline.get("learner") or {"sensors": {}}, {}
    if learner.pop("tracks", None):  # they lack their modes, so the next frame only renews them
        learner["tracks_frame"] = -1
    for name, sensor in learner["sensors"].items():
        sensor.get("resolution", {}).pop("apart", None)  # merging no longer changes a track's Pd
        if (counts := sensor.pop("still", None)) and counts["count"]:
            still[name] = [counts["still"], counts["count"]]
    for window in _windows(pipeline):
        old = window.pop("evidence", None) or {}  # its bearings are no longer evidence
        window["detectability"], window["marks"] = _detectability(old), _marks(old)
        window["marks"]["range_rate"] = {"counts": dict(still)}
    return state


def _windows(pipeline: State) -> Iterator[State]:
    for part in ("filter", "beside"):
        owner: State = pipeline.get(part) or {}
        for holder in (owner.get("batch") or owner, *owner.get("younger", ())):
            if "window" in holder:
                yield holder["window"]


def _detectability(old: State) -> State:
    """Each part that was in use."""
    new, visibility = {}, old.get("visibility", {})
    if visibility.get("chains"):
        new["hiding"] = {"chains": visibility["chains"]}
    if visibility.get("bursts"):
        new["bursts"] = {"chains": visibility["bursts"]}
    if old.get("schedules", {}).get("laws"):
        new["schedules"] = old["schedules"]
    if old.get("echoes", {}).get("values") is not None:
        new["echoes"] = {"values": _echoes(old["echoes"]["values"])}
    return new


def _echoes(old: np.ndarray) -> np.ndarray:
    """The log odds lose the new prior, and the time of the last plot gives way to being fixed."""
    new, fixed = old.copy(), np.isfinite(old[:, 0])
    new[:, 0], new[:, 2] = np.where(fixed, old[:, 0] - math.log(0.002), 0.0).clip(-30, 30), fixed
    return new


def _marks(old: State) -> State:
    names = {"sources": "score", "classes": "class", "identities": "identity"}
    marks = {name: old[key] for key, name in names.items() if key in old}
    if (scores := marks.get("score", {}).get("values")) is not None:  # they gain their steadiness
        marks["score"] = {"values": np.pad(scores, ((0, 0), (0, 1)))}
    return marks
