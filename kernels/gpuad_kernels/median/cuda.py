"""A thread a cell, which finds a window's middle by counting and so needs no scratch memory."""

import math
from typing import Any

from numba import int64

from gpuad_kernels._arrays import Array, namespace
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


@cuda.jit
def _middles(ordered: Array, counts: Array, out: Array) -> None:
    for column in range(cuda.grid(1), len(counts), cuda.gridsize(1)):
        out[0, column] = ordered[max(counts[column] - 1, 0) // 2, column]
        out[1, column] = ordered[counts[column] // 2, column]
        if counts[column] == 0:
            out[0, column] = out[1, column] = 0


def middle_values(values: Array, observed: Array) -> tuple[Array, Array, Array]:
    """Each column's lower and upper median and its count."""
    xp = namespace(values)
    ordered = xp.ascontiguousarray(xp.sort(xp.where(observed, values, xp.inf), axis=0))
    counts = xp.sum(observed, axis=0, dtype=xp.int64)
    out = xp.empty((2, len(counts)), dtype=values.dtype)
    launch(_middles, blocks_for(len(counts)), ordered, counts, out)
    return out[0], out[1], counts


def signatures(real: Any) -> list[tuple[Any, tuple[Any, ...]]]:
    """Each kernel with its argument types."""
    table = real[:, ::1]
    return [(_medians, (table, int64, table)), (_middles, (table, int64[::1], table))]
