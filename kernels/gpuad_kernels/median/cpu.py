"""Many windows are sorted side by side with no branches, so that the loops vectorise."""

from typing import Any

import numpy as np
from numba import uint64

from gpuad_kernels._arrays import Array
from gpuad_kernels._cpu import jit, read_only, run_split

LANES = 256
# Steps that are copied at a time, so that their cache lines serve every series.
TILE_STEPS = 64
# So few are sorted side by side sooner than one series is partitioned after the other.
MAX_SORTED_STEPS = 32


@jit
def _order(low: Array, high: Array) -> None:
    for lane in range(len(low)):
        a, b = low[lane], high[lane]
        low[lane], high[lane] = (a if a < b else b), (b if a < b else a)


@jit
def _fill_range(start: int, stop: int, cells: Array, series: int, reach: int, out: Array) -> None:
    window = np.empty((2 * reach + 1, LANES), cells.dtype)
    counts = np.empty(LANES, np.int32)
    for first in range(start, stop, LANES):
        lanes = min(LANES, stop - first)
        counts[:] = 0
        for row in range(len(window)):
            source, target = first + (row - reach) * series, window[row]
            target[:] = np.inf  # Missing values sort last.
            low, high = max(0, -source), min(lanes, len(cells) - source)
            if low < high:
                taken, into, tally = cells[source + low : source + high], target[low:], counts[low:]
                for lane in range(high - low):
                    present = not np.isnan(taken[lane])
                    into[lane] = taken[lane] if present else into[lane]
                    tally[lane] += present
            for above in range(row, 0, -1):
                _order(window[above - 1], window[above])
        for lane in range(lanes):
            count = counts[lane]
            middle = window[(count - 1) // 2, lane] / 2 + window[count // 2, lane] / 2
            out[first + lane] = middle if count else np.nan


def fill_medians(values: Array, half_width: int, out: Array) -> None:
    """Write the running medians of `values` into `out`."""
    work = values.size * (half_width + 2) ** 2
    run_split(
        _fill_range, values.size, work, values.ravel(), values.shape[1], half_width, out.ravel()
    )


@jit
def _gather_series(
    values: Array, observed: Array, by_series: bool, rows: Array, counts: Array
) -> None:
    """A row for each series' observed values, padded so that the upper median sorts midway."""
    series, steps = rows.shape
    stride, start = (1, steps) if by_series else (series, 1)
    tile = steps if by_series else TILE_STEPS
    for first in range(0, steps, tile):
        for column in range(series):
            row, count = rows[column], uint64(counts[column])
            for t in range(first, min(first + tile, steps)):
                at = uint64(column * start + t * stride)
                row[count] = values[at]
                count += uint64(observed[at])
            counts[column] = count
    for column in range(series):
        count = counts[column]
        lows = steps // 2 - count // 2
        rows[column, count : count + lows] = -np.inf
        rows[column, count + lows :] = np.inf


@jit
def _sort_few(values: Array, observed: Array, lower: Array, upper: Array, counts: Array) -> None:
    window = np.empty((len(values), LANES), values.dtype)
    for first in range(0, values.shape[1], LANES):
        lanes, tally = min(LANES, values.shape[1] - first), counts[first:]
        for row in range(len(window)):
            taken, present, into = values[row, first:], observed[row, first:], window[row]
            into[:] = np.inf  # Missing values sort last.
            for lane in range(lanes):
                into[lane] = taken[lane] if present[lane] else into[lane]
                tally[lane] += present[lane]
            for above in range(row, 0, -1):
                _order(window[above - 1], window[above])
        for lane in range(lanes):
            count = tally[lane]
            lower[first + lane] = window[(count - 1) // 2, lane] if count else 0
            upper[first + lane] = window[count // 2, lane] if count else 0


def middle_values(values: Array, observed: Array) -> tuple[Array, Array, Array]:
    """Each column's lower and upper median and its count, by selection and not by sorting."""
    counts = np.zeros(values.shape[1], np.int64)
    if len(values) <= MAX_SORTED_STEPS:
        lower, upper = np.empty((2, len(counts)), values.dtype)
        few = np.ascontiguousarray(values), np.ascontiguousarray(observed, bool)
        _sort_few(*map(read_only, few), lower, upper, counts)
        return lower, upper, counts
    rows = np.empty(values.shape[::-1], values.dtype)
    order: Any = "F" if values.flags.f_contiguous else "C"
    cells = (read_only(array.ravel(order)) for array in (values, observed.astype(bool, copy=False)))
    _gather_series(*cells, order == "F", rows, counts)
    middle = len(values) // 2
    rows.partition(middle, axis=1)
    below = rows[:, :middle].max(axis=1, initial=-np.inf)
    lower = np.where((counts % 2 == 1) | (counts == 0), rows[:, middle], below)
    return lower, rows[:, middle], counts
