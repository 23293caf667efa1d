"""From version 1 of the stored form to version 2, which learns in other terms."""

import math

import numpy as np

from trackd.state import State

_KIND = "\0record"
_SPELLS = 6  # kinds of spell out of sight, of which the second is nearest to version 1's only one
_LENGTHS = np.unique(np.append(0, np.round(1.25 ** np.arange(36))))  # by which runs are counted


def migrate(state: State) -> State:
    pipeline = state["pipeline"]
    for part in ("filter", "beside"):
        owner = pipeline.get(part) or {}
        window = owner.get("batch", owner).get("window", {})
        if visibility := window.pop("visibility", None):
            chains = {name: _chain(window["t"], x) for name, x in visibility["hidden"].items()}
            window["evidence"] = {"visibility": {"chains": chains}}
    if learner := pipeline.get("learner"):
        del learner["twins"]  # a rule that edited the output, and is gone
        learner["registration"] = _registration(learner["registration"])
        for sensor in learner["sensors"].values():
            clutter = sensor["clutter"]
            clutter["map"] = {key: clutter.pop(key) for key in ("points", "scans")}
            sensor["detection"] = _detection(sensor["detection"])
            sensor["scores"] |= {"level": 0.0, "slope": 3.0}  # fitted again from the stored scores
    return state


def _chain(t: float, hidden: np.ndarray) -> State:
    chance = np.outer(hidden, np.eye(_SPELLS)[1])
    return {_KIND: "Chain", "t": t, "chance": chance, "usual": np.zeros(_SPELLS)}


def _detection(old: State) -> State:
    counts, occlusion = np.zeros((2, len(_LENGTHS))), old["occlusion"]
    np.add.at(counts[0], _LENGTHS.searchsorted(0.9 * np.arange(len(old["runs"]))), old["runs"])
    runs = np.zeros((len(old["run"]), 4))
    runs[:, 0], runs[:, 3] = (
        np.where(old["run"] < len(old["runs"]), old["run"], math.nan),
        old["listed"],
    )
    return {
        "lineage": old["lineage"],
        "open": runs,
        "counts": counts,
        "probability": old["probability"],
        "hiding": occlusion["hiding"] / occlusion["showing"] * np.eye(_SPELLS)[1],
    }


def _registration(old: State) -> State:
    """What was known of each sensor's biases becomes equations of that sensor with itself."""
    biases, count = old["biases"], len(old["names"])
    normal = np.zeros((2, count, count, 11, 11))
    for n in np.flatnonzero(biases.any(axis=1)):
        information = old["information"][4 * n : 4 * n + 4, 4 * n : 4 * n + 4]
        normal[0, n, n, 5:9, 5:9], normal[0, n, n, 5:9, 10] = information, information @ biases[n]
    return {"names": old["names"], "biases": np.pad(biases, ((0, 0), (0, 1))), "normal": normal}
