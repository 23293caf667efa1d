"""Grouping, sorting and growing flat arrays inside kernels."""

from typing import TypeVar

import numpy as np

from trackd.arrays import Floats, Ints
from trackd.jit import inner, kernel

Array = TypeVar("Array", Floats, Ints)


@kernel
def group_by(key: Ints, keys: int) -> tuple[Ints, Ints]:
    """A stable counting sort: the items with key k are items[first[k]:first[k + 1]].

    Items with a negative key are left out.
    """
    first = np.zeros(keys + 2, np.int64)
    for k in key:
        if k >= 0:
            first[k + 2] += 1
    for k in range(keys):
        first[k + 2] += first[k + 1]
    items = np.empty(first[keys + 1], np.int64)
    for item in range(len(key)):
        if key[item] >= 0:
            items[first[key[item] + 1]] = item
            first[key[item] + 1] += 1
    return first[: keys + 1], items


@kernel
def enlarged(array: Array, needed: int) -> Array:
    """A copy with room for twice what is needed."""
    out = np.empty(2 * needed, array.dtype)
    for i in range(len(array)):
        out[i] = array[i]
    return out


@inner
def sort_descending(items: Ints, count: int, value: Floats) -> None:
    """Sort items[:count] by falling value[item], in place (Shell's method)."""
    gap = 1
    while gap < count // 3:
        gap = 3 * gap + 1
    while gap > 0:
        for i in range(gap, count):
            item, j = items[i], i
            while j >= gap and value[items[j - gap]] < value[item]:
                items[j] = items[j - gap]
                j -= gap
            items[j] = item
        gap //= 3


@inner
def first_from(ordered: Array, value: float) -> int:
    """Where `value` belongs. np.searchsorted would make each start import numba's array library."""
    low, high = 0, len(ordered)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if ordered[middle] < value else (low, middle)
    return low
