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
# Series are selected in lots that stay in the cache, and that use whole lines of it.
CACHED_CELLS, MIN_WIDTH = 2**17, 16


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
def _gather_series(first: int, values: Array, observed: Array, rows: Array, counts: Array) -> None:
    """A row for the observed values of each series from the `first` on, as many as `rows` has.

    They are padded so that the upper median sorts midway.
    """
    series, steps = rows.shape
    for start in range(0, steps, TILE_STEPS):
        for place in range(series):
            column = uint64(first + place)
            row, count = rows[place], uint64(counts[column])
            for t in range(uint64(start), uint64(min(start + TILE_STEPS, steps))):
                row[count] = values[t, column]
                count += uint64(observed[t, column])
            counts[column] = count
    for place in range(series):
        count = counts[first + place]
        lows = steps // 2 - count // 2
        rows[place, count : count + lows] = -np.inf
        rows[place, count + lows :] = np.inf


@jit
def _sort_few(
    start: int, stop: int, values: Array, observed: Array, lower: Array, upper: Array, counts: Array
) -> None:
    window = np.empty((len(values), LANES), values.dtype)
    for first in range(start, stop, LANES):
        lanes, tally = min(LANES, stop - first), counts[first:]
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


def _select_many(
    start: int, stop: int, values: Array, observed: Array, lower: Array, upper: Array, counts: Array
) -> None:
    width, middle = max(CACHED_CELLS // len(values), MIN_WIDTH), len(values) // 2
    scratch = np.empty((min(width, stop - start), len(values)), values.dtype)
    for first in range(start, stop, width):
        part, rows = slice(first, min(first + width, stop)), scratch[: stop - first]
        _gather_series(first, values, observed, rows, counts)
        rows.partition(middle, axis=1)
        upper[part] = np.where(counts[part] > 0, rows[:, middle], 0)
        paired = (counts[part] % 2 == 0) & (counts[part] > 0)
        lower[part] = np.where(paired, rows[:, :middle].max(axis=1), upper[part])


def middle_values(values: Array, observed: Array) -> tuple[Array, Array, Array]:
    """Each column's lower and upper median, or 0 if it has none; and its count."""
    counts, few = np.zeros(values.shape[1], np.int64), len(values) <= MAX_SORTED_STEPS
    lower, upper = np.empty((2, len(counts)), values.dtype)
    order: Any = "F" if values.flags.f_contiguous and not few else "C"
    cells = np.asarray(values, order=order), np.asarray(observed, bool, order=order)
    kernel = _sort_few if few else _select_many
    run_split(kernel, len(counts), 10 * values.size, *map(read_only, cells), lower, upper, counts)
    return lower, upper, counts
