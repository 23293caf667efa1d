"""How kernels are compiled and cached."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import register_jitable

from trackd.numba_internals import cache_on_disk

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile a function that Python calls: cached on disk, and without the GIL.

    Division by zero gives infinity or NaN, so that a failure stays in the track that it hit.
    """
    compiled = numba.njit(nogil=True, error_model="numpy")(function)
    cache_on_disk(compiled)
    return cast(Function, compiled)


def inner(function: Function) -> Function:
    """Compile a function into the kernels that call it. It cannot allocate or return an array.

    It skips reference counting, which would cost more than its arithmetic. Called from Python, it
    is an ordinary function.
    """
    return cast(
        Function, register_jitable(_nrt=False, forceinline=True, error_model="numpy")(function)
    )


def inlined(function: Function) -> Function:
    """Like `inner`, for a kernel's whole body, which may allocate. See `belief.is_planar`."""
    options = {"_nrt": True, "forceinline": True, "error_model": "numpy"}
    return cast(Function, register_jitable(**options)(function))


class _FirstCompile(event.Listener):  # type: ignore[misc]
    def __init__(self, announce: Callable[[], None] | None) -> None:
        self._announce = announce

    def on_start(self, _: object) -> None:
        announce, self._announce = self._announce, None
        if announce:
            announce()

    def on_end(self, _: object) -> None:
        """Nothing to say."""


@contextmanager
def announcing_compilation(announce: Callable[[], None] | None) -> Iterator[None]:
    """Call `announce` before the first compilation inside the block, if there is one."""
    with event.install_listener("numba:compile", _FirstCompile(announce)):
        yield
