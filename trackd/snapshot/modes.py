"""Give a state that was stored with fewer motion modes the ones that have come since."""

from typing import Any

import numpy as np

from trackd.numerics.belief import Beliefs


def with_another_mode(state: Any) -> Any:
    """Every belief gains a last mode of no probability, into which targets then switch."""
    if isinstance(state, Beliefs):
        mean, cov = (np.concatenate([x, x[:, :1]], axis=1) for x in state[1:])
        return Beliefs(np.pad(state.mode, ((0, 0), (0, 1))), mean, cov)
    if isinstance(state, dict):
        return {key: with_another_mode(item) for key, item in state.items()}
    if isinstance(state, list):
        return [with_another_mode(item) for item in state]
    return state._make(map(with_another_mode, state)) if hasattr(state, "_make") else state
