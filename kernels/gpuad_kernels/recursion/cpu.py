"""Threads take ranges of series, and the inner loops run along them."""

from gpuad_kernels._arrays import Array
from gpuad_kernels._cpu import inline, jit, run_split
from gpuad_kernels.recursion import cell
from gpuad_kernels.scan.cell import middle, raised

_filter_cell, _shift_in = inline(cell.filter_cell), inline(cell.shift_in)
_middle, _raised = inline(middle), inline(raised)


@jit
def _accumulate_range(
    start: int, stop: int, values: Array, factors: Array, state: Array, sums: Array
) -> None:
    for t in range(len(values)):
        for series in range(start, stop):
            sums[t, series] = state[series] = factors[t, series] * state[series] + values[t, series]


@jit
def _filter_range(
    start: int,
    stop: int,
    values: Array,
    persistence: Array,
    sudden: Array,
    outlying: float,
    one: float,
    state: Array,
    drift: Array,
    variance: Array,
) -> None:
    for t in range(len(values)):
        for series in range(start, stop):
            drift[t, series], variance[t, series] = _filter_cell(
                values[t, series], series, persistence[series], sudden[series], outlying, one, state
            )


@jit
def _rate_range(
    start: int,
    stop: int,
    values: Array,
    stretch: Array,
    heaviness: Array,
    state: Array,
    step: int,
    significance: Array,
) -> None:
    for t in range(len(values)):
        for series in range(start, stop):
            own = median = values[t, series]
            best, side, lag = own - own, int(own < 0), 1
            for level in range(len(stretch)):
                if level:
                    near, far = _shift_in(median, series, lag, step + t, state)
                    median, lag = _middle(far, near, median), 3 * lag
                place, value = (level, side, series), _middle(own - own, median, own)
                best = _raised(value, stretch[place], heaviness[place], best)
            significance[t, series] = best


def accumulate(values: Array, *arguments: Array) -> None:
    """Fill the sums."""
    run_split(_accumulate_range, values.shape[1], values.size, values, *arguments)


def filter_drift(values: Array, *arguments: Array) -> None:
    """Fill the drift and its variance."""
    run_split(_filter_range, values.shape[1], 10 * values.size, values, *arguments)


def rate(values: Array, *arguments: Array) -> None:
    """Fill the significance."""
    run_split(_rate_range, values.shape[1], 40 * values.size, values, *arguments)
