"""The array namespace that every equation is written against."""

import sys
from collections.abc import Iterator
from types import ModuleType

from array_api_compat import is_torch_array

from gpuad_kernels import _arrays
from gpuad_kernels._arrays import Array

__all__ = ["Array", "divide_or_zero", "namespace", "row_blocks"]

# Cells at a time in a long elementwise formula: within the cache, or enough to fill a GPU.
CPU_BLOCK_CELLS = 2**13
GPU_BLOCK_CELLS = 2**23


def namespace(array: Array) -> ModuleType:
    """Return the module whose functions work on `array`: NumPy, CuPy or torch."""
    return sys.modules["torch"] if is_torch_array(array) else _arrays.namespace(array)


def divide_or_zero(numerator: Array, denominator: Array) -> Array:
    """Divide by a non-negative array, giving 0 (and a finite gradient) where it is 0."""
    xp = namespace(denominator)
    positive = denominator > 0
    return numerator * positive / xp.where(positive, denominator, 1)


def row_blocks(array: Array) -> Iterator[slice]:
    """Slices of the first axis that keep a formula's temporary arrays small."""
    cells = GPU_BLOCK_CELLS if _arrays.on_gpu(array) else CPU_BLOCK_CELLS
    rows = max(1, cells * len(array) // max(1, array.size))
    return (slice(first, first + rows) for first in range(0, len(array), rows))
