"""The array namespace that every equation is written against."""

import sys
from types import ModuleType

import numpy as np
from array_api_compat import is_torch_array

from gpuad.backend.fusion import fuse
from gpuad_kernels import _arrays
from gpuad_kernels._arrays import Array

__all__ = ["Array", "clipped", "divide_or_zero", "namespace", "parts_of"]

# The allocator reuses temporaries of this size, and would map larger ones afresh.
MAX_PART_CELLS = 2**21


def namespace(array: Array) -> ModuleType:
    """Return the module whose functions work on `array`: NumPy, CuPy or torch."""
    if type(array) is np.ndarray:  # A stream's step asks dozens of times.
        return np
    return sys.modules["torch"] if is_torch_array(array) else _arrays.namespace(array)


@fuse
def divide_or_zero(numerator: Array, denominator: Array) -> Array:
    """Divide by a non-negative array, giving 0 (and a finite gradient) where it is 0."""
    xp = namespace(denominator)
    return numerator / xp.where(denominator > 0, denominator, xp.inf)


@fuse
def clipped(values: Array, limit: float) -> Array:
    """Within -`limit` and `limit`, in the order of the `values`."""
    return np.clip(values, -limit, limit)


def parts_of(cells: Array, axis: int) -> list[slice]:
    """Slices of an axis of `cells` (T, n), so that work on each part needs little more memory."""
    length = max(1, MAX_PART_CELLS // cells.shape[1 - axis])
    return [slice(first, first + length) for first in range(0, cells.shape[axis], length)]
