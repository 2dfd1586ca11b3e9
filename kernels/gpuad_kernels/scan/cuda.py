"""A thread a cell, or a thread for each block of each series. Neighbours read neighbours."""

from typing import Any

from numba import int64

from gpuad_kernels._arrays import Array
from gpuad_kernels._cuda import blocks_for, cuda, launch
from gpuad_kernels.scan import cell

_middle = cuda.jit(cell.middle, device=True, inline="always")
_raised = cuda.jit(cell.raised, device=True, inline="always")


@cuda.jit
def _medians(values: Array, lag: int, out: Array) -> None:
    steps, series = values.shape
    for index in range(cuda.grid(1), values.size, cuda.gridsize(1)):
        t, column = index // series, index % series
        own = values[t, column]
        before = values[t - lag, column] if t >= lag else own - own
        after = values[t + lag, column] if t + lag < steps else own - own
        out[t, column] = _middle(before, own, after)


@cuda.jit
def _summaries(values: Array, limit: float, out: Array) -> None:
    (steps, series), blocks = values.shape, out.shape[1]
    for index in range(cuda.grid(1), blocks * series, cuda.gridsize(1)):
        block, column = index // series, index % series
        spread = highest = lowest = limit - limit
        for t in range(block * steps // blocks, (block + 1) * steps // blocks):
            value = values[t, column]
            spread += min(abs(value), limit)
            highest, lowest = max(highest, value), max(lowest, -value)
        out[0, block, column], out[1, block, column] = spread, highest
        out[2, block, column] = lowest


@cuda.jit
def _raise(values: Array, stretch: Array, heaviness: Array, best: Array) -> None:
    series = values.shape[1]
    for index in range(cuda.grid(1), values.size, cuda.gridsize(1)):
        t, column = index // series, index % series
        value = values[t, column]
        side = 1 if value < value - value else 0
        best[t, column] = _raised(
            value, stretch[side, column], heaviness[side, column], best[t, column]
        )


def fill_medians(values: Array, lag: int, out: Array) -> None:
    """Write the medians of three into `out`."""
    launch(_medians, blocks_for(values.size), values, lag, out)


def summarise(values: Array, limit: float, out: Array) -> None:
    """Write each block's summary to `out` (3, blocks, series)."""
    launch(_summaries, blocks_for(out.size // 3), values, limit, out)


def raise_best(values: Array, stretch: Array, heaviness: Array, best: Array) -> None:
    """Raise `best` in place."""
    launch(_raise, blocks_for(values.size), values, stretch, heaviness, best)


def signatures(real: Any) -> list[tuple[Any, tuple[Any, ...]]]:
    """Each kernel with its argument types."""
    table = real[:, ::1]
    return [
        (_medians, (table, int64, table)),
        (_summaries, (table, real, real[:, :, ::1])),
        (_raise, (table,) * 4),
    ]
