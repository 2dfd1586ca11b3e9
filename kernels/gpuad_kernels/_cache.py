"""Numba's disk cache, less the work that a process which compiles nothing has no use for."""

from contextlib import suppress
from typing import Any

from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys


def keep_on_disk(kernel: Any) -> None:
    """Raises RuntimeError if no folder is writable. Should Numba rename a part, it is only slow."""
    kernel.enable_caching()
    if hasattr(FunctionCache, "_load_overload"):
        kernel._cache = _Cache(kernel.py_func)


class _Cache(FunctionCache):
    """Loads without first setting up the compiler, which takes half a second."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        with suppress(OSError):
            return self._load_overload(signature, context)
