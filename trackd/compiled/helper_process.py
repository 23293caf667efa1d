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
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from queue import SimpleQueue
from threading import Thread
from typing import Any, NoReturn, Self, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")
_PIPE_BYTES = 2**20


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class HelperProcess:
    """Use it from one thread. It starts none here, since one would contend for the GIL.

    If the process fails, or a function raises there, the function is run in this one.
    """

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._unanswered = deque[list[Any]]()  # each gets its result as its only item
        start = f"import sys; sys.path[0] = {str(Path(__file__).parents[2])!r}; import {__name__}"
        with suppress(OSError):
            self._process = subprocess.Popen(
                [sys.executable, "-c", f"{start}; {__name__}.serve()"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                pipesize=_PIPE_BYTES,
            )

    def submit(self, function: Callable[..., Result], *arguments: Any) -> Callable[[], Result]:
        """Start a call. What it returns waits for the result, and gives it."""
        answer: list[Result] = []
        if self._process and self._process.stdin:
            with self._ending_on_failure():
                _Pickler(self._process.stdin, pickle.HIGHEST_PROTOCOL).dump((function, arguments))
                self._process.stdin.flush()
                self._unanswered.append(answer)

        def result() -> Result:
            while not answer and self._process and self._process.stdout:
                with self._ending_on_failure():
                    self._unanswered.popleft().append(pickle.load(self._process.stdout))
            return answer[0] if answer else function(*arguments)

        return result

    def ahead(
        self, function: Callable[[Item], Result], items: Iterable[Item], depth: int
    ) -> Iterator[Result]:
        """`map(function, items)`, with up to `depth` results made before they are asked for."""
        waiting = deque[Callable[[], Result]]()
        try:
            for item in items:
                waiting.append(self.submit(function, item))
                if len(waiting) > depth:
                    yield waiting.popleft()()
        except Exception:  # what came before the fault still counts
            yield from (result() for result in waiting)
            raise
        yield from (result() for result in waiting)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._end_process()

    @contextmanager
    def _ending_on_failure(self) -> Iterator[None]:
        try:
            yield
        except (OSError, EOFError, pickle.PickleError):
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


def serve() -> NoReturn:
    """Threads take the calls and give the results, so that neither side waits for a full pipe."""
    gc.set_threshold(200_000)  # at the usual one, the collector takes a sixth of the time
    sys.setswitchinterval(5e-4)
    calls, results = SimpleQueue[Any](), SimpleQueue[bytes]()

    def give() -> None:
        sys.stdout.buffer.write(results.get())
        sys.stdout.buffer.flush()

    def work() -> None:
        function, arguments = calls.get()
        results.put(pickle.dumps(function(*arguments), pickle.HIGHEST_PROTOCOL))

    for step in (give, lambda: calls.put(pickle.load(sys.stdin.buffer))):
        Thread(target=_repeat_until_it_fails, args=[step]).start()
    _repeat_until_it_fails(work)


def _repeat_until_it_fails(step: Callable[[], None]) -> NoReturn:
    try:
        while True:
            step()
    finally:
        os._exit(0)
