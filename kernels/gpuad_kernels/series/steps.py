"""A series and its changes on a scale that suits even idle and stepwise ones."""

import math

from gpuad_kernels._arrays import Array, namespace
from gpuad_kernels.fused.loops import greater, lesser, pick, real
from gpuad_kernels.series.order import MISSING, extent, median, ranked, running_medians
from gpuad_kernels.series.team import by_series, each_series, mine, team_sum
from gpuad_kernels.series.windows import fill_margins

REACH = 3
# Wider than a median, since idle or stepwise series hardly ever differ from theirs.
WIDE_QUANTILE = 0.9
# Rare bursts widen the scale further, by this share of the root mean square; but one impossible
# value cannot, beyond this factor.
RARE_SHARE, MAX_WIDENING = 0.3, 3


def standardise(
    values: Array, observed: Array, units: Array, least: float, most: float
) -> tuple[Array, Array]:
    """The `values` (T, n), and their gaps to a running median, each centred and scaled.

    In `units` (n,), a scale is `least` or more, and a value at `most` that far from its centre.
    """
    cells = by_series(values, observed)
    out = namespace(values).empty((2, *cells[0].shape), values.dtype)
    scratch = 2 * REACH + 5, len(values) + 2 * REACH
    each_series(_standardise, cells[0], scratch, *cells, units, float(least), float(most), out)
    return out[0].T, out[1].T


def _standardise(
    i: int,
    rows: Array,
    values: Array,
    observed: Array,
    units: Array,
    least: float,
    most: float,
    out: Array,
) -> None:
    steps, unit = values.shape[1], units[i]
    fill_margins(rows[0], REACH, steps, real(MISSING))
    own, changes = rows[0, REACH : REACH + steps], rows[1, :steps]
    for t in mine(steps):
        value = lesser(greater(values[i, t] / unit, -real(1e37)), real(1e37))
        own[t] = pick(observed[i, t], value, real(MISSING))
    running_medians(rows[0], 2 * REACH + 1, rows[2:], changes)
    for t in mine(steps):
        changes[t] = pick(observed[i, t], own[t] - changes[t], real(MISSING))
    _scale(own, least, most, out[0, i])
    _scale(changes, least, most, out[1, i])


def _scale(row: Array, least: float, most: float, out: Array) -> None:
    centre, seen, squares = median(row), real(0), real(0)
    for t in mine(len(row)):
        present = row[t] < real(MISSING)
        gap = lesser(greater(row[t] - centre, -most), most) * real(present)
        out[t], row[t] = gap, abs(gap)
        seen += real(present)
        squares += gap * gap
    rare = real(RARE_SHARE) * math.sqrt(team_sum(squares) / greater(team_sum(seen), real(1)))
    count, high, low = extent(row)
    place = real(WIDE_QUANTILE) * (count - real(1))
    lower, upper = ranked(row, real(int(place)), count, high, low)
    wide = lower + (place - real(int(place))) * (upper - lower)
    scale = greater(rare, least)
    if wide > least:
        scale = lesser(greater(rare, wide), real(MAX_WIDENING) * wide)
    for t in mine(len(row)):
        out[t] /= scale
