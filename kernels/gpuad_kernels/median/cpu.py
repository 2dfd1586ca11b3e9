"""Many windows are sorted side by side with no branches, so that the loops vectorise."""

import numpy as np

from gpuad_kernels._arrays import Array
from gpuad_kernels._cpu import jit, run_split

LANES = 256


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
