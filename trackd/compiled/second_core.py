"""Run one step of a large scan beside another. Kernels release the GIL, so both advance."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Result = TypeVar("Result")


class SecondCore:
    def __init__(self, worth: int) -> None:
        """Work of a size under `worth` is quicker without a thread."""
        self._worth, self._thread = worth, ThreadPoolExecutor(1, "trackd-second-core")

    def start(self, size: int, work: Callable[[], Result]) -> Callable[[], Result]:
        """Call the result once, to finish the work. It must share nothing with the work between."""
        return self._thread.submit(work).result if size >= self._worth else work
