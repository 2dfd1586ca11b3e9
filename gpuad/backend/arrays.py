"""The array namespace that every equation is written against."""

import sys
from collections.abc import Callable, Sequence
from types import ModuleType
from typing import Literal

import numpy as np
from array_api_compat import is_torch_array

from gpuad.backend.fusion import fuse
from gpuad_kernels import _arrays
from gpuad_kernels._arrays import Array
from gpuad_kernels._cpu import run_split

__all__ = ["Array", "clipped", "divide_or_zero", "join_parts", "namespace", "parts_of"]

# The allocator reuses temporaries of this size, and would map larger ones afresh.
MAX_PART_CELLS = 2**21
# A long chain of operations holds many temporaries at once, so its parts are smaller.
MAX_CHAIN_CELLS = 2**18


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
    return _slices(cells.shape, axis, MAX_PART_CELLS)


def join_parts(
    work: Callable[[slice], Sequence[Array]],
    like: Array,
    axis: int,
    most: int = MAX_CHAIN_CELLS,
    order: Literal["K", "F"] = "K",
) -> list[Array]:
    """`work(slice(None))` in this `order`, from its answers on slices of an axis of `like` (T, n).

    A slice has about `most` cells. The answers run along that axis: it is their first, or their
    last. A GPU takes all at once, since it has a pool of memory, and pays for each launch.
    """
    if _arrays.on_gpu(like) or like.size <= most:
        return [namespace(each).asarray(each, order=order) for each in work(slice(None))]
    joined, length = list[Array](), like.shape[axis]
    for part in _slices(like.shape, axis, most):
        found = work(part)
        shapes = (
            (*each.shape[:-1], length) if axis else (length, *each.shape[1:]) for each in found
        )
        joined = joined or [
            np.empty_like(each, order=order, shape=shape)
            for each, shape in zip(found, shapes, strict=True)
        ]
        for whole, each in zip(joined, found, strict=True):
            _copy(whole[(..., part) if axis else part], each)
    return joined


def _slices(shape: tuple[int, int], axis: int, most: int) -> list[slice]:
    length = max(1, most // shape[1 - axis])
    return [slice(first, first + length) for first in range(0, shape[axis], length)]


def _copy(target: Array, source: Array) -> None:
    """On all threads, each in its own pages, since the first write to a page is the slow one."""
    if target.strides[0] < target.strides[-1]:
        target, source = target.T, source.T
    run_split(lambda a, b: np.copyto(target[a:b], source[a:b]), len(target), target.size)
