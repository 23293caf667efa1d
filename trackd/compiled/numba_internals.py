"""All use of numba's private names: to keep code in `kernel_cache`, and to compile less."""

import pickle
from collections.abc import Callable
from contextvars import ContextVar
from functools import partial
from typing import Any

import numba
from numba.core.caching import NullCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, CompileResult, Flags
from numba.core.runtime import rtsys
from numba.core.serialize import dumps
from numba.core.targetconfig import ConfigStack

from trackd.compiled.kernel_cache import load, save

_TESTED = numba.__version__.startswith("0.68.")  # other versions take the slower, usual ways
stand_in: ContextVar[Callable[..., Any] | None] = ContextVar("stand_in", default=None)


def cache_on_disk(dispatcher: Any) -> None:
    """Also let `stand_in` take the calls for which the dispatcher has no code."""
    dispatcher._cache, compile_for = _Cache(dispatcher.py_func), dispatcher._compile_for_args

    def on_miss(*arguments: Any) -> Any:
        other = stand_in.get()
        return partial(other, dispatcher) if other else compile_for(*arguments)

    dispatcher._compile_for_args = on_miss


def load_if_cached(dispatcher: Any, signature: Any) -> bool:
    if result := dispatcher._cache.load_overload(signature, dispatcher.targetctx):
        dispatcher.add_overload(result)
    return bool(result)


class _Cache(NullCache):  # type: ignore[misc]
    def __init__(self, function: Any) -> None:
        self._module = function.__module__.removeprefix("trackd.")
        self._name = function.__qualname__

    def load_overload(self, signature: Any, context: Any) -> Any:
        if (data := load(self._module, self._key(signature, context))) is None:
            return None
        if _TESTED:
            rtsys.initialize(context)
        else:
            context.refresh()
        try:
            return CompileResult._rebuild(context, *pickle.loads(data))
        except Exception:  # whatever it was, compiling mends it
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if not result.library.has_dynamic_globals:
            key = self._key(signature, result.target_context)
            save(self._module, key, dumps(result._reduce()))

    def _key(self, signature: Any, context: Any) -> str:
        return f"{numba.__version__} {context.codegen().magic_tuple()} {self._name} {signature}"


class _OptimisedOnce(JITCodeLibrary):  # type: ignore[misc]
    """numba's three rounds, the last at O3, make these kernels no faster than one at O2 does."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        passes, builder = self._codegen._module_pass_manager(opt=2, loop_vectorize=False)
        passes.run(self._final_module, builder)


class _Unbuilt(_OptimisedOnce):
    """Code that is only linked into kernels, which optimise it and make its machine code."""

    def _optimize_final_module(self) -> None:
        """Left to the kernel."""

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True


def _placeholder(*_: Any) -> Any:
    """numba files a function under its entry point, which must be a built-in of its own."""
    return [].copy


class _SharingCallees(Compiler):  # type: ignore[misc]
    """numba compiles a callee again for each set of its callers' flags. These all show the same."""

    def define_pipelines(self) -> list[Any]:
        (passes,) = super().define_pipelines()
        run, flags = passes.run, Flags()
        flags.nrt, flags.error_model = True, "numpy"

        def run_with_flags(state: Any) -> None:
            with ConfigStack().enter(flags):
                run(state)

        passes.run = run_with_flags
        return [passes]


class _ForLinking(_SharingCallees):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        context = self.state.targetctx
        self.state.library = _Unbuilt(context.codegen(), "linked")
        self.state.targetctx = context.subtarget(get_executable=_placeholder)


class _ForCalling(_SharingCallees):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.state.library = _OptimisedOnce(self.state.targetctx.codegen(), "kernel")
        self.state.library.enable_object_caching()


FOR_CALLING: dict[str, Any] = {"pipeline_class": _ForCalling} if _TESTED else {}
FOR_LINKING: dict[str, Any] = {"pipeline_class": _ForLinking} if _TESTED else {}
