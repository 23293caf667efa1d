"""What the offline commands tell the person who runs them, on standard error."""

import logging
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from trackd.logs import printable

_SHOWN_PER_REASON = 20


def say(message: str, level: int = logging.INFO) -> None:
    """Print one plain line, unless `--log-level` is above `level`."""
    if logging.getLogger("trackd").isEnabledFor(level):
        over_any_bar = "\r\x1b[K" if sys.stderr.isatty() else ""
        print(over_any_bar + printable(message), file=sys.stderr, flush=True)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


@contextmanager
def progress(total: int | None, unit: str) -> Iterator[Callable[[int], object]]:
    """Give a function that moves a progress bar to a position. Only a terminal shows the bar."""
    if not sys.stderr.isatty():
        yield lambda position: None
        return
    from tqdm import tqdm

    with tqdm(
        total=total, unit=unit, unit_scale=unit == "B", leave=False, dynamic_ncols=True
    ) as bar:
        yield lambda position: bar.update(position - bar.n)


class Skips:
    """Reports the first few skipped lines of each kind, and counts them all."""

    def __init__(self) -> None:
        self.by_reason: Counter[str] = Counter()

    def add(self, place: str, reason: str, detail: str) -> None:
        self.by_reason[reason] += 1
        if self.by_reason[reason] <= _SHOWN_PER_REASON:
            say(f"{place}: skipped ({reason}): {detail}", logging.WARNING)
        elif self.by_reason[reason] == _SHOWN_PER_REASON + 1:
            say(f"{place}: from here on, '{reason}' is only counted", logging.WARNING)

    def __bool__(self) -> bool:
        return bool(self.by_reason)

    def __str__(self) -> str:
        parts = ", ".join(f"{count:,} {reason}" for reason, count in self.by_reason.most_common())
        return f"skipped {self.by_reason.total():,} ({parts})"


def announce_compilation() -> None:
    say("Compiling kernels that have not been used before. This takes about half a minute, once.")


@contextmanager
def compilation_bar() -> Iterator[Callable[[int, int], None]]:
    """Give a `progress` for `Tracker.warm_up`. Only a terminal shows the bar."""
    with ExitStack() as stack:
        bars: list[Callable[[int], object]] = []

        def show(done: int, total: int) -> None:
            if not done:
                stack.close()
                bars.append(stack.enter_context(progress(total, " kernels")))
            bars[-1](done)

        yield show
