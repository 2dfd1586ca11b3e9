"""Scanning series for spans that stand out: the three passes made at each length."""

from typing import NamedTuple

from gpuad_kernels._arrays import Array, as_floats, engine_for, namespace


class BlockSummary(NamedTuple):
    """Arrays (blocks, series)."""

    spread: Array  # the sum of min(|value|, limit)
    highest: Array  # 0 at least
    lowest: Array  # the magnitude of the lowest value, 0 at least


def median_of_three(values: Array, lag: int) -> Array:
    """For each cell of finite `values` (T, n), the median of steps t - lag, t and t + lag.

    Steps beyond either end count as 0.
    """
    (values,) = as_floats(values)
    if values.ndim != 2 or lag < 1:
        raise ValueError("Expected values (T, n) and a lag of 1 or more.")
    medians = namespace(values).empty_like(values)
    engine_for(values, __name__).fill_medians(values, lag, medians)
    return medians


def summarise_blocks(values: Array, blocks: int, limit: float) -> BlockSummary:
    """Summarise finite `values` (T, n) over steps j T // blocks up to (j + 1) T // blocks."""
    (values,) = as_floats(values)
    if values.ndim != 2 or blocks < 1:
        raise ValueError("Expected values (T, n) and 1 block or more.")
    summary = namespace(values).zeros((3, blocks, values.shape[1]), dtype=values.dtype)
    engine_for(values, __name__).summarise(values, values.dtype.type(limit), summary)
    return BlockSummary(summary[0], summary[1], summary[2])


def raise_significance(values: Array, stretch: Array, heaviness: Array, best: Array) -> None:
    """Overwrite `best` (T, n) wherever sign(x) sqrt(log(1 + a x^2) / h) is further from 0.

    x is the cell of `values`, and results within 1 of 0 are left out. `stretch` a and `heaviness`
    h are positive (2, n): for rises, then for falls. `best` is C-ordered, and of their type.
    """
    values, stretch, heaviness = as_floats(values, stretch, heaviness)
    if {stretch.shape, heaviness.shape} != {(2, values.shape[1])} or best.shape != values.shape:
        raise ValueError("Expected values and best (T, n), and stretch and heaviness (2, n).")
    engine_for(values, __name__).raise_best(values, stretch, heaviness, best)
