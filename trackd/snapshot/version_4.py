"""From version 3 of the stored form to version 4."""

from collections.abc import Iterator

from trackd.state import State


def migrate(state: State) -> State:
    for window in _windows(state["pipeline"]):
        evidence = window.get("evidence") or {}
        evidence.pop("bearings", None)  # bearings are no longer evidence of existence
    learner = state["pipeline"].get("learner") or {"sensors": {}}
    for sensor in learner["sensors"].values():
        sensor.get("resolution", {}).pop("apart", None)  # merging no longer changes a track's Pd
    return state


def _windows(pipeline: State) -> Iterator[State]:
    for part in ("filter", "beside"):
        owner = pipeline.get(part) or {}
        for holder in (owner.get("batch", owner), *owner.get("younger", ())):
            if "window" in holder:
                yield holder["window"]
