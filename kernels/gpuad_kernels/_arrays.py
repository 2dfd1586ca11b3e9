"""Which library an array belongs to. Nothing here imports CuPy."""

import sys
from functools import cache
from importlib import import_module
from types import ModuleType
from typing import Any, TypeAlias

import numpy as np

Array: TypeAlias = Any
"""A NumPy or CuPy array. The two share an interface but no base class."""

_DOUBLE, _SINGLE = np.dtype(np.float64), np.dtype(np.float32)


def on_gpu(array: Array) -> bool:
    """Whether `array` is a CuPy array."""
    cupy = sys.modules.get("cupy")
    return cupy is not None and isinstance(array, cupy.ndarray)


def namespace(*arrays: Array) -> ModuleType:
    """Return `numpy` or `cupy`, whichever holds all of `arrays`."""
    if "cupy" not in sys.modules or (len(arrays) == 1 and type(arrays[0]) is np.ndarray):
        return np
    placements = {on_gpu(array) for array in arrays}
    if len(placements) > 1:
        raise TypeError("Got both NumPy and CuPy arrays: move them to one device first.")
    return sys.modules["cupy"] if True in placements else np


def engine_for(array: Array, package: str) -> ModuleType:
    """The kernel folder's `cuda` or `cpu` module. Neither is imported before it is needed."""
    return _engine(package, type(array) is not np.ndarray and on_gpu(array))


@cache
def _engine(package: str, is_for_gpu: bool) -> ModuleType:
    return import_module(f"{package}.{'cuda' if is_for_gpu else 'cpu'}")


def as_floats(*arrays: Array) -> list[Array]:
    """Return C-ordered arrays of one type: float32 if all of them are, else float64."""
    # Solvers call this thousands of times, on small arrays that are right already.
    if type(arrays[0]) is np.ndarray and ((real := arrays[0].dtype) == _DOUBLE or real == _SINGLE):
        for array in arrays:
            if not (type(array) is np.ndarray and array.dtype == real and array.flags.c_contiguous):
                break
        else:
            return list(arrays)
    xp = namespace(*arrays)
    arrays = tuple(xp.asarray(array) for array in arrays)
    for array in arrays:
        if array.dtype.kind not in "biuf":
            raise TypeError(f"Expected real numbers, got an array of {array.dtype}.")
    single = all(array.dtype == np.float32 for array in arrays)
    dtype = np.float32 if single else np.float64
    return [xp.asarray(array, dtype=dtype, order="C") for array in arrays]


def by_columns(cells: Array) -> bool:
    """Whether each column of `cells` (T, n) lies together in memory, and no row does."""
    return bool(cells.flags.f_contiguous and not cells.flags.c_contiguous)


def as_cells(first: Array, *others: Array) -> list[Array]:
    """Arrays (T, n) in the order of the `first` and, but for booleans, of its type.

    They are writable, or Numba would compile anew for each mixture.
    """
    xp, order = namespace(first), "F" if by_columns(first) else "C"
    real = np.float32 if first.dtype == np.float32 else np.float64
    cells = (
        xp.asarray(array, None if array.dtype == bool else real, order=order)
        for array in (first, *others)
    )
    return [part if getattr(part.flags, "writeable", True) else part.copy(order) for part in cells]
