"""A thread a cell."""

import math
from typing import Any

from gpuad_kernels._arrays import Array
from gpuad_kernels._cuda import blocks_for, cuda, launch


def bounded_exp(
    by_row: Array,
    by_column: Array,
    slope: Array,
    cells: Array,
    offset: float,
    bound: float,
    out: Array,
) -> None:
    launch(_bounded_exp, blocks_for(out.size), by_row, by_column, slope, cells, offset, bound, out)


def signatures(real: Any) -> list[tuple[Any, tuple[Any, ...]]]:
    """Each kernel with its argument types."""
    vector, matrix = real[::1], real[:, ::1]
    return [(_bounded_exp, (vector, vector, vector, matrix, real, real, matrix))]


@cuda.jit
def _bounded_exp(
    by_row: Array,
    by_column: Array,
    slope: Array,
    cells: Array,
    offset: float,
    bound: float,
    out: Array,
) -> None:
    for cell in range(cuda.grid(1), out.size, cuda.gridsize(1)):
        i, j = cell // len(by_column), cell % len(by_column)
        total = by_row[i] + by_column[j]
        if len(slope):
            total += slope[0] * math.log(cells[i, j] + offset)
        out[i, j] = math.exp(bound * math.tanh(total / bound))
