"""Compiling plain functions that call each other, once for each device."""

import zlib
from collections.abc import Callable
from pathlib import Path
from types import FunctionType
from typing import Any

Function = Callable[..., Any]

_SOURCES = sorted(Path(__file__).parent.glob("*/*.py"))
_VERSION = zlib.crc32(b"".join(path.read_bytes() for path in _SOURCES))


def versioned(function: Function) -> Function:
    """Name `function` after all the sources: Numba's disk cache watches only its own file."""
    function.__qualname__ += f"_{_VERSION:x}"
    return function


class Binder:
    """Compiles helpers with `jit`, each once. `replacements` maps some to compiled substitutes."""

    def __init__(self, jit: Function, replacements: dict[Function, Function] | None = None) -> None:
        self._jit, self._compiled = jit, dict(replacements or {})

    def bound(self, function: Any, model: Any = None) -> Function:
        """A copy of `function` that calls compiled helpers, those of the `model` module first."""
        scope = dict(function.__globals__)
        for name in function.__code__.co_names:
            if isinstance(scope.get(name), FunctionType):
                scope[name] = self._helper(getattr(model, name, scope[name]))
        copy = FunctionType(function.__code__, scope, function.__name__)
        if model is not None:
            copy.__qualname__ += "_" + model.__name__.rpartition(".")[2]
        return versioned(copy)

    def _helper(self, function: Function) -> Function:
        if function not in self._compiled:
            self._compiled[function] = self._jit(self.bound(function))
        return self._compiled[function]
