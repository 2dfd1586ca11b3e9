"""A thread a cell, which finds a window's middle by counting and so needs no scratch memory."""

import math
from typing import Any

from numba import int64

from gpuad_kernels._arrays import Array
from gpuad_kernels._cuda import blocks_for, cuda, launch


@cuda.jit
def _medians(values: Array, reach: int, out: Array) -> None:
    steps, series = values.shape
    for cell in range(cuda.grid(1), steps * series, cuda.gridsize(1)):
        t, column = cell // series, cell % series
        first, stop = max(0, t - reach), min(steps, t + reach + 1)
        lower = upper = values[t, column]  # Stays NaN if the whole window is missing.
        for candidate in range(first, stop):
            value = values[candidate, column]
            below = above = count = 0
            for other in range(first, stop):
                below += values[other, column] < value
                above += values[other, column] > value
                count += not math.isnan(values[other, column])
            if not math.isnan(value):
                if below <= (count - 1) // 2 < count - above:
                    lower = value
                if below <= count // 2 < count - above:
                    upper = value
        two = out.dtype.type(2)
        out[t, column] = lower / two + upper / two


def fill_medians(values: Array, half_width: int, out: Array) -> None:
    """Write the running medians of `values` into `out`."""
    launch(_medians, blocks_for(values.size), values, half_width, out)


def signatures(real: Any) -> list[tuple[Any, tuple[Any, ...]]]:
    """Each kernel with its argument types."""
    table = real[:, ::1]
    return [(_medians, (table, int64, table))]
