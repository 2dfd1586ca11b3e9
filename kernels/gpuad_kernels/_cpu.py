"""Compiling CPU kernels and spreading them over threads.

Kernels are serial and release the GIL; a plain thread pool runs them side by side. Numba's own
pool is avoided: its spinning workers fight those of BLAS, it kills forked children, and starting
it resets torch's thread count.
"""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from typing import Any, cast

import numba

from gpuad_kernels._cache import keep_on_disk
from gpuad_kernels._notice import watch_cpu_compiler

# No "nnan" or "ninf": NaN marks missing values and failed factorisations.
FAST_MATH = {"nsz", "arcp", "contract", "afn", "reassoc"}

# Waking a thread costs about as much as this many operations.
MIN_OPERATIONS_PER_THREAD = 1_000_000

_thread_limit: ContextVar[int | None] = ContextVar("kernel_thread_limit", default=None)

watch_cpu_compiler()


def jit(function: Callable[..., Any], is_outermost: bool = False) -> Callable[..., Any]:
    """Compile `function` at its first call, and cache it on disk where a folder is writable.

    One that `is_outermost` loads sooner, and must never be called by compiled code.
    """
    kernel = numba.njit(nogil=True, fastmath=FAST_MATH, error_model="numpy")(function)
    with suppress(RuntimeError):
        keep_on_disk(kernel, is_outermost)
    return cast(Callable[..., Any], kernel)


def inline(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile `function` into its callers, whose loops could not be vectorised around a call."""
    return numba.njit(inline="always")(function)


def read_only(array: Any) -> Any:
    """A view for a kernel, since Numba compiles anew for each mixture of writable and read-only."""
    view = array.view()
    view.flags.writeable = False
    return view


def thread_count() -> int:
    """Threads that a kernel may use: the current limit, else `NUMBA_NUM_THREADS`."""
    return _thread_limit.get() or int(numba.config.NUMBA_NUM_THREADS)


@contextmanager
def limit_threads(count: int) -> Iterator[None]:
    """Let kernels called inside the block use at most `count` threads."""
    token = _thread_limit.set(count)
    try:
        yield
    finally:
        _thread_limit.reset(token)


@cache
def _pool(process_id: int) -> ThreadPoolExecutor:
    # Keyed by process, because a forked child inherits the pool but not its threads.
    return ThreadPoolExecutor(thread_name_prefix="gpuad")


def run_split(kernel: Callable[..., Any], count: int, operations: int, *args: Any) -> list[Any]:
    """Call `kernel(start, stop, *args)` on ranges that cover `range(count)`; return the results.

    `operations` is the rough cost of the whole job, which decides how many threads pay off.
    """
    parts = min(count, operations // MIN_OPERATIONS_PER_THREAD)
    if parts < 2:
        return [kernel(0, count, *args)]
    parts = min(parts, thread_count())
    edges = [count * part // parts for part in range(parts + 1)]
    others = [
        _pool(os.getpid()).submit(kernel, edges[part], edges[part + 1], *args)
        for part in range(1, parts)
    ]
    return [kernel(edges[0], edges[1], *args), *(other.result() for other in others)]
