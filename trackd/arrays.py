"""The array types that the whole package uses, and sums by index."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]


def sums(index: Ints, values: Floats, size: int) -> Floats:
    """Rows of `values`, added up by index."""
    if values.ndim == 1:
        return np.bincount(index, values, size).astype(np.float64, copy=False)
    total = np.zeros((size, *values.shape[1:]))
    np.add.at(total, index, values)
    return total
