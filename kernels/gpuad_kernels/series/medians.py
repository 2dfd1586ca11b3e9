"""Each series' median."""

from math import inf

from gpuad_kernels._arrays import Array, as_cells, namespace
from gpuad_kernels.fused.loops import greater, pick, real
from gpuad_kernels.series.order import MISSING, column_middles, median
from gpuad_kernels.series.team import each_series, mine, put

# Series this short are sorted, a lot of them side by side.
MAX_SORTED, LOT = 64, 128


def masked_median(
    values: Array,
    observed: Array | None = None,
    *,
    magnitudes: bool = False,
    factor: float = 1.0,
    least: float = -inf,
) -> Array:
    """Over the first axis of the `observed` reals, or their `magnitudes`; 0 if there are none.

    The answer is multiplied by the `factor`, and is then `least` or more.
    """
    xp, shape = namespace(values, values if observed is None else observed), values.shape
    if observed is not None and observed.shape != shape:
        raise ValueError(f"Expected observed of shape {shape}, got {observed.shape}.")
    if values.size == 0:
        return xp.full(shape[1:], max(least, 0), dtype=values.dtype)
    # Each cell is read once, so a copy in the other order would gain nothing.
    given = (values,) if observed is None else (values, observed)
    values, *mask = as_cells(*(part.reshape(shape[0], -1) for part in given))
    together = bool(values.flags.f_contiguous)
    cells = [(part.T if together else part).ravel() for part in (values, *mask)]
    seen = cells[1] if mask else xp.empty(0, bool)
    medians = xp.empty(values.shape[1], dtype=values.dtype)
    args = magnitudes, float(factor), float(least), medians
    if not together and shape[0] <= MAX_SORTED and len(medians) >= LOT:
        lots = xp.broadcast_to(medians[:1], (-(-len(medians) // LOT), LOT * shape[0]))
        each_series(_medians_of_lot, lots, (shape[0] + 3, LOT), cells[0], seen, *args)
    else:
        each_series(_median, values.T, (1, shape[0]), cells[0], seen, together, *args)
    return medians.reshape(shape[1:])


def _median(
    i: int,
    rows: Array,
    cells: Array,
    seen: Array,
    together: bool,
    magnitudes: bool,
    factor: float,
    least: float,
    out: Array,
) -> None:
    row = rows[0]
    if not together:
        for t in mine(len(row)):
            place = t * len(out) + i
            row[t] = _kept(cells[place], len(seen) == 0 or seen[place], magnitudes)
    elif len(seen):
        own, present = cells[i * len(row) :], seen[i * len(row) :]
        for t in mine(len(row)):
            row[t] = _kept(own[t], present[t], magnitudes)
    else:
        own = cells[i * len(row) :]
        for t in mine(len(row)):
            row[t] = _kept(own[t], True, magnitudes)
    put(out, i, greater(factor * median(row), least))


def _medians_of_lot(
    i: int,
    rows: Array,
    cells: Array,
    seen: Array,
    magnitudes: bool,
    factor: float,
    least: float,
    out: Array,
) -> None:
    medians, grid = out[i * LOT :][:LOT], rows[:-3]
    for step in range(len(grid)):
        first = step * len(out) + i * LOT
        row, own, present = grid[step], cells[first:], seen[first:]
        if len(seen):
            for t in mine(len(medians)):
                row[t] = _kept(own[t], present[t], magnitudes)
        else:
            for t in mine(len(medians)):
                row[t] = _kept(own[t], True, magnitudes)
    lower, upper, counts = rows[-3], rows[-2], rows[-1, : len(medians)]
    column_middles(grid, lower, upper, counts)
    for t in mine(len(medians)):
        middle = pick(counts[t] > real(0), lower[t] / real(2) + upper[t] / real(2), real(0))
        medians[t] = greater(factor * middle, least)


def _kept(value: float, seen: bool, magnitude: bool) -> float:
    return pick(seen, pick(magnitude, abs(value), value), real(MISSING))
