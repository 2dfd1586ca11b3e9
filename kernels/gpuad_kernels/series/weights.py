"""The weights of a robust regression on factors that all series share."""

from gpuad_kernels._arrays import Array, namespace
from gpuad_kernels.fused.loops import greater, pick, real
from gpuad_kernels.series.order import MISSING, deviation
from gpuad_kernels.series.team import by_series, each_series, mine

HALF_WEIGHT_DEVIATIONS = 2.5


def weigh_cells(
    values: Array,
    observed: Array,
    factors: Array,
    loadings: Array,
    least: float,
    out: Array | None = None,
) -> tuple[Array, Array]:
    """w = 1 / ((2.5 s)^2 + e^2), and w `values`, both (T, n).

    e is what `factors` (T, rank) times `loadings` (n, rank) leave, and s is its robust deviation
    in the series, `least` or more. They are views of `out` (2, n, T), if that is given.
    """
    cells = by_series(values, observed, factors, loadings.T)
    if out is None:
        out = namespace(values).empty((2, *cells[0].shape), values.dtype)
    each_series(_weigh, cells[0], (2, len(values)), *cells, float(least), out)
    return out[0].T, out[1].T


def _weigh(
    i: int,
    rows: Array,
    values: Array,
    observed: Array,
    factors: Array,
    loadings: Array,
    least: float,
    out: Array,
) -> None:
    rest, weights, weighted = rows[0], out[0, i], out[1, i]
    for t in mine(len(rest)):
        value = values[i, t]
        rest[t] = pick(observed[i, t], value, real(MISSING))
    for component in range(len(factors)):
        loading = loadings[i, component]
        for t in mine(len(rest)):
            rest[t] -= loading * factors[component, t]
    half = real(HALF_WEIGHT_DEVIATIONS) * greater(deviation(rest, real(0), rows[1]), least)
    for t in mine(len(rest)):
        weights[t] = real(1) / (half * half + rest[t] * rest[t])
        weighted[t] = weights[t] * values[i, t]
