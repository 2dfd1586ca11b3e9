"""Threads take ranges of steps or blocks, and the inner loops run along the series."""

import numpy as np

from gpuad_kernels._arrays import Array
from gpuad_kernels._cpu import inline, jit, read_only, run_split
from gpuad_kernels.scan import cell

_middle, _raised = inline(cell.middle), inline(cell.raised)


@jit
def _fill_range(start: int, stop: int, values: Array, lag: int, zeros: Array, out: Array) -> None:
    for t in range(start, stop):
        before = values[t - lag] if t >= lag else zeros
        after = values[t + lag] if t + lag < len(values) else zeros
        own, into = values[t], out[t]
        for column in range(len(own)):
            into[column] = _middle(before[column], own[column], after[column])


def fill_medians(values: Array, lag: int, out: Array) -> None:
    """Write the medians of three into `out`."""
    zeros = read_only(np.zeros(values.shape[1], values.dtype))
    run_split(_fill_range, len(values), 2 * values.size, read_only(values), lag, zeros, out)


@jit
def _summarise_range(start: int, stop: int, values: Array, limit: float, out: Array) -> None:
    steps, blocks = len(values), out.shape[1]
    for block in range(start, stop):
        spread, highest, lowest = out[0, block], out[1, block], out[2, block]
        for t in range(block * steps // blocks, (block + 1) * steps // blocks):
            row = values[t]
            for column in range(len(row)):
                spread[column] += min(abs(row[column]), limit)
                highest[column] = max(highest[column], row[column])
                lowest[column] = max(lowest[column], -row[column])


def summarise(values: Array, limit: float, out: Array) -> None:
    """Add each block's summary to `out` (3, blocks, series), which starts at 0."""
    run_split(_summarise_range, out.shape[1], 2 * values.size, read_only(values), limit, out)


@jit
def _raise_range(
    start: int, stop: int, values: Array, stretch: Array, heaviness: Array, best: Array
) -> None:
    for t in range(start, stop):
        for column in range(values.shape[1]):
            value = values[t, column]
            side = int(value < 0)
            best[t, column] = _raised(
                value, stretch[side, column], heaviness[side, column], best[t, column]
            )


def raise_best(values: Array, stretch: Array, heaviness: Array, best: Array) -> None:
    """Raise `best` in place."""
    run_split(
        _raise_range, len(values), 10 * values.size, read_only(values), stretch, heaviness, best
    )
