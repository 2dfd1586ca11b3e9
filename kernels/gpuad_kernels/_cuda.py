"""The one import of Numba's CUDA target, and the one way to launch a kernel.

Only the `cuda.py` modules import this, and only once a CuPy array has been seen.
"""

import sys
import warnings
from typing import Any

from numba import cuda

__all__ = ["THREADS_PER_BLOCK", "blocks_for", "cuda", "launch"]

THREADS_PER_BLOCK = 128
MAX_BLOCKS = 65_535

# Small inputs need small grids, and a user can do nothing about Numba's advice against them.
warnings.filterwarnings("ignore", message=r".*Grid size \d+ will likely result in GPU under-util")


def blocks_for(items: int) -> int:
    """Blocks for one thread an item. Kernels stride, so any smaller grid is also right."""
    return -(-items // THREADS_PER_BLOCK)


def launch(kernel: Any, blocks: int, *args: Any, threads: int = THREADS_PER_BLOCK) -> None:
    """Run `kernel(*args)` on the device of its first argument, on CuPy's current stream."""
    if blocks == 0:
        return
    cupy = sys.modules["cupy"]
    with args[0].device:
        pointer = cupy.cuda.get_current_stream().ptr
        stream = cuda.external_stream(pointer) if pointer else 0
        kernel[min(blocks, MAX_BLOCKS), threads, stream](*args)
