"""Compiling plain functions that call each other, once for each device."""

import inspect
import zlib
from collections.abc import Callable, Iterable
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any

Function = Callable[..., Any]

FOLDER = str(Path(__file__).parent)


def versioned(function: Function, files: Iterable[str] = ()) -> Function:
    """Name `function` after the source `files`: Numba's disk cache watches only its own file.

    By default they are all the kernels'. Those that say how to compile always count.
    """
    version = 0
    for path in sorted({*(files or _matching("*/*.py")), *_matching("_[ces]*.py")}):
        version = zlib.crc32(_checksum(path), version)
    function.__qualname__ += f"_{version:x}"
    return function


@cache
def _matching(pattern: str) -> list[str]:
    return [str(path) for path in Path(FOLDER).glob(pattern)]


@cache
def _checksum(path: str) -> bytes:
    return zlib.crc32(Path(path).read_bytes()).to_bytes(4)


def names_in(code: CodeType) -> set[str]:
    """The global names and attributes that it uses, or that its inner functions do."""
    inner = (names_in(part) for part in code.co_consts if isinstance(part, CodeType))
    return set(code.co_names).union(*inner)


def _files_of(function: Any, model: Any = None) -> frozenset[str]:
    """Those of `function`, and of all the functions and classes that it uses."""
    files = {function.__code__.co_filename}
    for name in names_in(function.__code__):
        used = getattr(model, name, function.__globals__.get(name))
        if isinstance(used, FunctionType) and used is not function:
            files |= _files_of_helper(used)
        elif isinstance(used, type) and used.__module__.startswith(__package__):
            files.add(inspect.getfile(used))
    return frozenset(path for path in files if path.startswith(FOLDER))


_files_of_helper = cache(_files_of)


class Binder:
    """Compiles helpers with `jit`, each once. `replacements` maps some to compiled substitutes."""

    def __init__(self, jit: Function, replacements: dict[Function, Function] | None = None) -> None:
        self._jit, self._compiled = jit, dict(replacements or {})

    def bound(self, function: Any, model: Any = None) -> Function:
        """A copy of `function` that calls compiled helpers, those of the `model` module first."""
        scope = dict(function.__globals__)
        for name in names_in(function.__code__):
            if isinstance(scope.get(name), FunctionType):
                scope[name] = self._helper(getattr(model, name, scope[name]))
        copy = FunctionType(function.__code__, scope, function.__name__)
        if model is not None:
            copy.__qualname__ += "_" + model.__name__.rpartition(".")[2]
        return versioned(copy, _files_of(function, model))

    def _helper(self, function: Function) -> Function:
        if function not in self._compiled:
            self._compiled[function] = self._jit(self.bound(function))
        return self._compiled[function]
