"""How kernels are compiled and cached."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial, update_wrapper
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import overload

from trackd.compiled.numba_internals import FOR_CALLING, FOR_LINKING, cache_on_disk

Function = TypeVar("Function", bound=Callable[..., Any])
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls: cached on disk, and without the GIL.

    Another kernel may call it too, and then holds its own copy of the code. Division by zero gives
    infinity or NaN, so that a failure stays in the track that it hit.
    """
    if numba.config.DISABLE_JIT:
        return function
    compiled = numba.njit(nogil=True, **_OPTIONS, **FOR_CALLING)(function)
    cache_on_disk(compiled)
    # numba would link a dispatcher's finished code, with its wrapper for Python, into its callers.
    compiled.kernel = update_wrapper(partial(compiled), function)
    return cast(Function, _for_kernels(compiled.kernel, function, _nrt=True))


def inner(function: Function) -> Function:
    """Compile a function into the kernels that call it. It cannot allocate or return an array.

    It skips reference counting, which would cost more than its arithmetic. Called from Python, it
    is an ordinary function.
    """
    return _for_kernels(function, function, _nrt=False, forceinline=True)


def inlined(function: Function) -> Function:
    """Like `inner`, for a function that may allocate."""
    return _for_kernels(function, function, _nrt=True, forceinline=True)


def _for_kernels(name: Function, body: Callable[..., Any], **options: bool) -> Function:
    overload(name, jit_options=_OPTIONS | FOR_LINKING | options, strict=False)(lambda *_: body)
    return name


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
