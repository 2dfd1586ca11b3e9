"""Numba's CUDA target, and the one way to launch a kernel.

Only the `cuda.py` modules import this, and only once a CuPy array has been seen.
"""

import sys
from functools import cache
from typing import Any

import numba
import numpy as np
from numba import cuda
from numba.cuda.core import config
from numba.cuda.extending import intrinsic

from gpuad_kernels._cuda_compiler import compiled

__all__ = ["THREADS_PER_BLOCK", "blocks_for", "cuda", "keep_loops_rolled", "launch"]

THREADS_PER_BLOCK = 128
MAX_BLOCKS = 65_535

# Small inputs need small grids, and a user can do nothing about Numba's advice against them.
config.CUDA_LOW_OCCUPANCY_WARNINGS = 0


@intrinsic
def _optimise_for_size(_: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.function.attributes.add("optsize")
        return context.get_dummy_value()

    return numba.void(), emit


# A kernel of many short loops calls this first. Unrolled, they triple its code and compile time.
keep_loops_rolled: Any = _optimise_for_size


def blocks_for(items: int) -> int:
    """Blocks for one thread an item. Kernels stride, so any smaller grid is also right."""
    return -(-items // THREADS_PER_BLOCK)


def launch(
    kernel: Any, blocks: int, *args: Any, threads: int = THREADS_PER_BLOCK, shared_bytes: int = 0
) -> None:
    """Run `kernel(*args)` on the device of its first argument, on CuPy's current stream."""
    if blocks == 0:
        return
    cupy = sys.modules["cupy"]
    with args[0].device:
        pointer = cupy.cuda.get_current_stream().ptr
        stream = cuda.external_stream(pointer) if pointer else 0
        ready = _compiled_for(kernel, _kind(args, cupy.ndarray))
        ready[min(blocks, MAX_BLOCKS), threads, stream, shared_bytes](*args)


def _kind(value: Any, array_class: type[Any]) -> tuple[Any, ...]:
    """All that decides a value's type. Numba would export each array by DLPack to find that out."""
    if isinstance(value, array_class):
        flags = value.flags
        return (
            value.dtype,
            value.ndim,
            "C" if flags.c_contiguous else "F" if flags.f_contiguous else "A",
        )
    if isinstance(value, tuple):
        return type(value), tuple([_kind(item, array_class) for item in value])
    return (type(value),)


@cache
def _compiled_for(kernel: Any, kind: tuple[Any, ...]) -> Any:
    return compiled(kernel, tuple(_numba_type(kind)))


def _numba_type(kind: tuple[Any, ...]) -> Any:
    first, *rest = kind
    if isinstance(first, np.dtype):
        return numba.types.Array(numba.from_dtype(first), *rest)
    if issubclass(first, tuple):
        return numba.types.BaseTuple.from_types([_numba_type(item) for item in rest[0]], first)
    if issubclass(first, np.ndarray):  # Numba would copy it there and back at every launch.
        raise TypeError("A CUDA kernel was given a host array: move it to the GPU first.")
    return numba.typeof(first(0))
