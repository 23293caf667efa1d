"""Run pure functions in another process, and so on another core.

Unlike `multiprocessing`, it needs nothing of the main module, and ends when its parent does.
"""

import gc
import os
import pickle
import subprocess
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, Self, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class HelperProcess:
    """If the process fails, or a function raises there, the function is run in this one."""

    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1, "trackd-helper")
        self._process: subprocess.Popen[bytes] | None = None
        start = f"import sys; sys.path[0] = {str(Path(__file__).parents[1])!r}; import {__name__}"
        with suppress(OSError):
            self._process = subprocess.Popen(
                [sys.executable, "-c", f"{start}; {__name__}.serve()"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
            )

    def call(self, function: Callable[..., Result], *arguments: Any) -> Result:
        if (process := self._process) and process.stdin and process.stdout:
            with suppress(OSError, EOFError, ValueError, pickle.PickleError):
                _Pickler(process.stdin, pickle.HIGHEST_PROTOCOL).dump((function, arguments))
                process.stdin.flush()
                result: Result = pickle.load(process.stdout)
                return result
            self._end_process()
        return function(*arguments)

    def submit(self, function: Callable[..., Result], *arguments: Any) -> Future[Result]:
        return self._thread.submit(self.call, function, *arguments)

    def ahead(
        self, function: Callable[[Item], Result], items: Iterable[Item], depth: int
    ) -> Iterator[Result]:
        """`map(function, items)`, with up to `depth` results made before they are asked for."""
        waiting = deque[Future[Result]]()
        try:
            for item in items:
                waiting.append(self.submit(function, item))
                if len(waiting) > depth:
                    yield waiting.popleft().result()
        except Exception:  # what came before the fault still counts
            yield from (future.result() for future in waiting)
            raise
        yield from (future.result() for future in waiting)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._thread.shutdown(wait=False, cancel_futures=True)
        self._end_process()

    def _end_process(self) -> None:
        process, self._process = self._process, None
        if process:
            with suppress(OSError), process:
                process.kill()


class _Pickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        """A kernel goes by its name, as a function does."""
        named = isinstance(value, partial) and vars(value).get("__name__")
        return named or NotImplemented


def serve() -> None:
    gc.set_threshold(200_000)  # at the usual one, the collector takes a sixth of the time
    with suppress(EOFError):
        while True:
            function, arguments = pickle.load(sys.stdin.buffer)
            pickle.dump(function(*arguments), sys.stdout.buffer, pickle.HIGHEST_PROTOCOL)
            sys.stdout.buffer.flush()
