"""How far a solver's step has moved an array, in one pass over the two."""

from math import prod

from gpuad_kernels._arrays import Array, as_cells, by_columns, namespace
from gpuad_kernels.fused.loops import real
from gpuad_kernels.series.team import by_series, each_series, mine, put, team_sum


def squared_norms(before: Array, after: Array) -> Array:
    """(3,): the sums of squares of `after` - `before`, of `before`, and of `after`."""
    if before.shape != after.shape:
        raise ValueError(f"Expected arrays of one shape, got {before.shape} and {after.shape}.")
    shape = len(after), prod(after.shape[1:])
    cells = as_cells(after.reshape(shape), before.reshape(shape))
    after, before = by_series(*cells) if by_columns(cells[0]) else cells
    sums = namespace(after).empty((3, len(after)), after.dtype)
    each_series(_square, after, (1, 1), before, after, sums)
    return sums.sum(axis=1)


def _square(i: int, rows: Array, before: Array, after: Array, out: Array) -> None:
    gaps = olds = news = real(0)
    for t in mine(after.shape[1]):
        old, new = before[i, t], after[i, t]
        gaps += (new - old) * (new - old)
        olds += old * old
        news += new * new
    put(out, (0, i), team_sum(gaps))
    put(out, (1, i), team_sum(olds))
    put(out, (2, i), team_sum(news))
