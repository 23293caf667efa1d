"""All use of numba's private names: to keep a dispatcher's code in `kernel_cache`."""

import pickle
from typing import Any

import numba
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from trackd.kernel_cache import load, save

_TESTED = ("0.68.",)  # other versions load numba's whole compiler first, which takes 0.3 s


def cache_on_disk(dispatcher: Any) -> None:
    if hasattr(dispatcher, "py_func"):  # it is a plain function under NUMBA_DISABLE_JIT
        dispatcher._cache = _Cache(dispatcher.py_func)


class _Cache(NullCache):  # type: ignore[misc]
    def __init__(self, function: Any) -> None:
        self._module, self._name = (
            function.__module__.removeprefix("trackd."),
            function.__qualname__,
        )

    def load_overload(self, signature: Any, context: Any) -> Any:
        if (data := load(self._module, self._key(signature, context))) is None:
            return None
        if numba.__version__.startswith(_TESTED):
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
