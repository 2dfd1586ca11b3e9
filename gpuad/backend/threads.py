"""Sharing the cores between BLAS and the Numba kernels."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

import numpy as np

from gpuad.backend.arrays import Array
from gpuad.backend.memory import reuse_freed_memory
from gpuad_kernels._blas import blas_threads, serial_blas
from gpuad_kernels._cpu import limit_threads, run_split, thread_count

Item = TypeVar("Item")
Answer = TypeVar("Answer")

# Below this many cells, waking BLAS threads costs more than the products that they share.
MIN_CELLS_FOR_THREADED_BLAS = 2_000_000
MIN_SPLIT_PRODUCT = 8_000_000  # multiplications


@contextmanager
def share_cores(cells: int) -> Iterator[None]:
    """Give the cores to one pool while a method alternates between BLAS and kernels.

    Idle BLAS threads spin, and stall a kernel's threads for whole time slices. So small
    problems, where kernels dominate, get serial BLAS, and large ones get serial kernels.
    """
    reuse_freed_memory()
    if cells < MIN_CELLS_FOR_THREADED_BLAS:
        with serial_blas():
            yield
    else:
        with limit_threads(1):
            yield


@contextmanager
def serial() -> Iterator[None]:
    """Keep BLAS and the kernels on the calling thread."""
    with share_cores(0), limit_threads(1):
        yield


def product(left: Array, right: Array) -> Array:
    """`left @ right`, with the rows shared among the kernels' threads."""
    if type(left) is not np.ndarray or left.size * right.shape[1] < MIN_SPLIT_PRODUCT:
        return left @ right
    out = np.empty((len(left), right.shape[1]), np.result_type(left, right))

    def multiply(start: int, stop: int) -> None:
        np.matmul(left[start:stop], right, out=out[start:stop])

    run_split(multiply, len(left), left.size * right.shape[1])
    return out


def cores_allowed() -> int:
    """The threads of whichever pool has the cores now."""
    return max([thread_count(), *blas_threads()])


def side_by_side(
    work: Callable[[Item], Answer], items: Sequence[Item], threads: int
) -> Iterator[Answer]:
    """`work(item)` for each item, in order. With several threads, each keeps to one core."""
    if min(threads, len(items)) < 2:
        yield from map(work, items)
        return

    def alone(item: Item) -> Answer:
        with limit_threads(1):
            return work(item)

    with serial(), ThreadPoolExecutor(threads, thread_name_prefix="gpuad") as pool:
        yield from pool.map(alone, items)
