"""Put a file's lines in time order, unless their order is what tells the story.

Rows get out of order in spreadsheets, joins and merges, and sorting undoes that. But a recording
that starts again, or one in which a sensor's clock is off, would be scrambled by it.
"""

import math
import sqlite3
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from typing import Literal, TypeAlias

from trackd.messages import ScanRejected

Line: TypeAlias = tuple[int, bytes | ScanRejected]
Stamp: TypeAlias = Callable[[bytes], tuple[str, float] | None]  # a line's sensor and time
Order: TypeAlias = Literal["auto", "time", "file"]

_RUN = 3  # times on each side of a restart


def should_sort(lines: Iterable[Line], stamp: Stamp, far: float) -> bool:
    """`far` is the step back in time, in seconds, past which a scan is not merely late."""
    recent: dict[str, deque[float]] = defaultdict(lambda: deque(maxlen=2 * _RUN))
    first: dict[str, float] = {}
    last, disordered, restarts = ("", -math.inf), False, False
    steps = own_steps_back = switches = switches_back = 0
    for _, line in lines:
        if not isinstance(line, bytes) or (now := stamp(line)) is None or now == last:
            continue
        sensor, t = now
        disordered |= t < last[1]
        switches += sensor != last[0]
        switches_back += sensor != last[0] and t < last[1] - far
        last, times = now, recent[sensor]
        if times and t == times[-1]:
            continue
        steps, own_steps_back = steps + 1, own_steps_back + bool(times and t < times[-1])
        times.append(t)
        if len(times) == 2 * _RUN:
            before, after = list(times)[:_RUN], list(times)[_RUN:]
            restarts |= first[sensor] <= max(after) < min(before) - far
        first.setdefault(sensor, t)
    clock_is_off = switches_back > max(0.1 * switches, 2 * len(recent))
    return disordered and not (own_steps_back < 0.2 * steps and (restarts or clock_is_off))


def in_time_order(lines: Iterable[Line], stamp: Stamp) -> Iterator[Line]:
    """Sorted in a temporary database on disk. Lines without a time come first."""
    with closing(sqlite3.connect("")) as database:
        database.execute("create table lines (t real, number integer, line blob)")
        for number, line in lines:
            if isinstance(line, bytes) and (found := stamp(line)) is not None:
                database.execute("insert into lines values (?, ?, ?)", (found[1], number, line))
            else:
                yield number, line
        yield from database.execute("select number, line from lines order by t, number")
