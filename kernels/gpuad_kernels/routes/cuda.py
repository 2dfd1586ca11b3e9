"""A thread for each cell of the product. With no atomics, the sums are the same on every run."""

from typing import Any

from numba import int64

from gpuad_kernels._arrays import Array
from gpuad_kernels._cuda import blocks_for, cuda, launch
from gpuad_kernels.routes import Sparse


@cuda.jit
def _multiply(steps: Array, starts: Array, columns: Array, entries: Array, product: Array) -> None:
    rows = product.shape[1]
    for cell in range(cuda.grid(1), product.size, cuda.gridsize(1)):
        t, row = cell // rows, cell % rows
        total = product.dtype.type(0)
        for k in range(starts[row], starts[row + 1]):
            total += entries[k] * steps[t, columns[k]]
        product[t, row] = total


def multiply(matrix: Sparse, steps: Array, product: Array) -> None:
    launch(_multiply, blocks_for(product.size), steps, *matrix, product)


def signatures(real: Any) -> list[tuple[Any, tuple[Any, ...]]]:
    """Each kernel with its argument types."""
    return [(_multiply, (real[:, ::1], int64[::1], int64[::1], real[::1], real[:, ::1]))]
