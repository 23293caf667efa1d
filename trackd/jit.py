"""How kernels are compiled and cached."""

import hashlib
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.runtime import rtsys
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

_TESTED_INTERNALS = ("0.68.",)  # other versions of numba load the usual, slower way
_ROOT = Path(__file__).parent
_WITH_KERNELS = rb"extended|forest|learning|measurement|motion|numerics|particles|sensors|weighting"
_IMPORT = re.compile(rb"^from trackd\.((?:%b)[\w.]*) import" % _WITH_KERNELS, re.MULTILINE)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls: cached on disk, and without the GIL.

    Division by zero gives infinity or NaN, so that a failure stays in the track that it hit.
    """
    try:
        compiled = numba.njit(cache=True, nogil=True, error_model="numpy")(function)
    except RuntimeError:  # nowhere to write a cache: each start compiles, and says so
        compiled = numba.njit(nogil=True, error_model="numpy")(function)
    # numba checks only a kernel's own file for changes, though the kernel holds a copy of all
    # that it calls. Without this, a checkout would keep running old code after an update.
    # The stamp goes in the version, which numba compares before it unpickles the rest: that would
    # fail on an old index whose signatures name a class that has since been renamed.
    index = getattr(getattr(compiled, "_cache", None), "_cache_file", None)
    if index is not None:
        index._source_stamp = source_stamp(function.__module__.removeprefix("trackd."))
        index._version = f"{numba.__version__} {index._source_stamp}"
        if numba.__version__.startswith(_TESTED_INTERNALS):
            compiled._cache.load_overload = partial(_load_without_compiler, compiled._cache)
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


def _load_without_compiler(cache: Any, signature: Any, context: Any) -> Any:
    """Load a cached kernel without first importing numba's whole compiler: 0.3 s of each start."""
    rtsys.initialize(context)
    with cache._guard_against_spurious_io_errors():
        return cache._load_overload(signature, context)


@cache
def source_stamp(module: str) -> str:
    """A digest of a module's source and of the kernel modules that it imports."""
    path = _ROOT.joinpath(*module.split(".")).with_suffix(".py")
    source = path.read_bytes() if path.exists() else b""
    imported = "".join(source_stamp(name.decode()) for name in _IMPORT.findall(source))
    return hashlib.sha256(source + imported.encode()).hexdigest()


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
