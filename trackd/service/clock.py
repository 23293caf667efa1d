"""The daemon's clock: seconds since 1970 as of its start, which never step.

It counts whole microseconds, so that a recording holds its readings exactly.
"""

import time

_OFFSET = time.time_ns() - time.monotonic_ns()


def now() -> float:
    return (time.monotonic_ns() + _OFFSET) // 1000 / 1e6
