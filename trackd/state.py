"""Take an object's state, and put it back.

Arrays in a state are never written to again: a step makes new ones. So taking a state copies only
the containers, and costs microseconds however large the forest is.
"""

from collections import deque
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

State = dict[str, Any]

_PLAIN = frozenset([np.ndarray, float, int, bool, type(None)])  # most values; quicker to tell so


def stored(**attributes: str) -> Mapping[str, str]:
    """The attributes that change, each under its name in a snapshot.

    The names on the left are part of the stored format, and change only with a migration. The
    attributes on the right can be renamed freely.
    """
    return attributes


class Stateful:
    """`STATE` holds the attributes that change. All others follow from the config."""

    STATE: ClassVar[Mapping[str, str]] = stored()

    def capture(self) -> State:
        state = {}
        for key, name in self.STATE.items():
            value = getattr(self, name)
            state[key] = value if type(value) in _PLAIN else _captured(value)
        return state

    def restore(self, state: State) -> None:
        """An attribute that `state` lacks, being newer than it, stays as it is."""
        for key, name in self.STATE.items():
            if key in state:
                setattr(self, name, _restored(getattr(self, name), state[key]))


def _captured(value: Any) -> Any:
    if isinstance(value, Stateful):
        return value.capture()
    if isinstance(value, dict):
        return {key: x if type(x) in _PLAIN else _captured(x) for key, x in value.items()}
    return list(value) if isinstance(value, (list, deque)) else value


def _restored(present: Any, saved: Any) -> Any:
    if isinstance(present, Stateful):
        if saved is not None:
            present.restore(saved)
        return present
    if present is None and isinstance(saved, dict):  # a part that is switched off now
        return None
    if isinstance(present, dict):
        if any(isinstance(item, Stateful) for item in present.values()):
            return {key: _restored(item, saved.get(key)) for key, item in present.items()}
        return dict(saved)
    if isinstance(present, deque):
        return deque(saved, present.maxlen)
    return list(saved) if isinstance(present, list) else saved
