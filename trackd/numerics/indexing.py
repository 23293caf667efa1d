"""Grouping, sorting, searching and growing flat arrays inside kernels."""

from typing import TypeVar

import numpy as np

from trackd.arrays import Floats, Ints
from trackd.compiled.jit import inlined, inner, kernel

Array = TypeVar("Array", Floats, Ints)
_LONGEST_TIE = 32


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
def sort_descending(items: Ints, count: int, value: Array) -> None:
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


@inlined
def hash_table(keys: int) -> Ints:
    """Empty slots for `slot_of`, with room for so many keys."""
    size = 8
    while size < 2 * keys:
        size *= 2
    return np.full(size, -1)


@inner
def slot_of(table: Ints, keys: Ints, value: int) -> int:
    """The slot that holds the place of `value` in `keys`, or else the empty one where it would."""
    mask = len(table) - 1
    slot = ((value & 0xFFFFFFFF) * 0x61C88647 >> 24) & mask
    while table[slot] >= 0 and keys[table[slot]] != value:
        slot = (slot + 1) & mask
    return slot


@kernel
def places(values: Ints, keys: Ints) -> Ints:
    """For each value, its first place in `keys`, or -1."""
    table, found = hash_table(len(keys)), np.empty(len(values), np.int64)
    for n in range(len(keys) - 1, -1, -1):
        table[slot_of(table, keys, keys[n])] = n
    for n in range(len(values)):
        found[n] = table[slot_of(table, keys, values[n])]
    return found


@kernel
def picked(values: Ints, index: Ints) -> Ints:
    """values[index], or -1 where the index is."""
    out = np.empty(len(index), np.int64)
    for n in range(len(index)):
        out[n] = values[index[n]] if index[n] >= 0 else -1
    return out


@kernel
def break_ties(rows: Floats, order: Ints) -> bool:
    """Finish, in place, an order by the first column with the other columns.

    It gives up, and returns False, at two equal rows or a long run of ties.
    """
    for i in range(1, len(order)):
        item, j = order[i], i
        while j > 0 and rows[order[j - 1], 0] == rows[item, 0]:
            c = 1
            while c < rows.shape[1] and rows[order[j - 1], c] == rows[item, c]:
                c += 1
            if c == rows.shape[1] or i - j > _LONGEST_TIE:
                return False
            if rows[order[j - 1], c] < rows[item, c]:
                break
            order[j], order[j - 1] = order[j - 1], item
            j -= 1
    return True
