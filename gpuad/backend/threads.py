"""Sharing the cores between BLAS and the Numba kernels."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

from gpuad.backend.memory import reuse_freed_memory
from gpuad_kernels._cpu import limit_threads

# Below this many cells, waking BLAS threads costs more than the products that they share.
MIN_CELLS_FOR_THREADED_BLAS = 2_000_000


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def share_cores(cells: int) -> Iterator[None]:
    """Give the cores to one pool while a method alternates between BLAS and kernels.

    Idle BLAS threads spin, and stall a kernel's threads for whole time slices. So small
    problems, where kernels dominate, get serial BLAS, and large ones get serial kernels.
    """
    reuse_freed_memory()
    if cells < MIN_CELLS_FOR_THREADED_BLAS:
        with _controller().limit(limits=1):
            yield
    else:
        with limit_threads(1):
            yield


@contextmanager
def serial() -> Iterator[None]:
    """Keep BLAS and the kernels on the calling thread."""
    with share_cores(0), limit_threads(1):
        yield
