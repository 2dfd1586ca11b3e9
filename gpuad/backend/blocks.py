"""Working through the steps in blocks, which keeps temporary arrays small and cores busy."""

from collections.abc import Callable
from typing import TypeVar

from gpuad.backend.arrays import Array
from gpuad.backend.threads import cores_allowed, side_by_side
from gpuad_kernels._arrays import on_gpu

Answer = TypeVar("Answer")

# Near the size of a cache, or enough to fill a GPU.
CPU_BLOCK_CELLS = 2**17
GPU_BLOCK_CELLS = 2**23
# Sparse products hold a step in each vector lane, and dense ones are slow on fewer.
MIN_BLOCK_ROWS = 32
# Each thread holds a block's temporary arrays, which together must stay below the whole array.
MIN_BLOCKS_PER_THREAD = 10
MAX_THREADS = 4


def for_blocks(work: Callable[[slice], Answer], cells: Array) -> list[Answer]:
    """`work(rows)` for slices that tile the rows of `cells`, perhaps at once, in their order."""
    size = GPU_BLOCK_CELLS if on_gpu(cells) else CPU_BLOCK_CELLS
    length = max(MIN_BLOCK_ROWS, size // max(1, cells.shape[1]))
    blocks = [slice(first, first + length) for first in range(0, len(cells), length)]
    threads = 1 if on_gpu(cells) else min(MAX_THREADS, len(blocks) // MIN_BLOCKS_PER_THREAD)
    return list(side_by_side(work, blocks, min(threads, cores_allowed()) if threads > 1 else 1))


def map_rows(formula: Callable[[Array], Array], cells: Array) -> Array:
    """Overwrite `cells` with an elementwise `formula` of them."""

    def overwrite(rows: slice) -> None:
        cells[rows] = formula(cells[rows])

    for_blocks(overwrite, cells)
    return cells
