"""From version 1 of the stored form to version 2, which learns in other terms."""

from trackd.state import State


def migrate(state: State) -> State:
    if learner := state["pipeline"].get("learner"):
        del learner["twins"]  # a rule that edited the output, and is gone
    return state
