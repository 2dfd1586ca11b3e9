"""What a fit leaves of each series, and adding a low-rank part to that fit."""

from gpuad_kernels._arrays import Array, namespace
from gpuad_kernels.fused.loops import greater, pick, real
from gpuad_kernels.series.order import MAD_TO_DEVIATION, MISSING, median
from gpuad_kernels.series.team import by_series, each_series, mine, put


def scale_residual(
    values: Array, fit: Array, observed: Array, least: Array | float
) -> tuple[Array, Array]:
    """(`values` - `fit`) / s where `observed` (T, n), and else 0; and s (n,).

    s is each series' robust standard deviation about 0, and `least` (n,) or more.
    """
    xp, cells = namespace(values), by_series(values, fit, observed)
    deviations, noise = xp.empty_like(cells[0]), xp.empty(len(cells[0]), values.dtype)
    floors = (noise[:0], least) if isinstance(least, float) else (least, 0.0)
    each_series(_scale, cells[0], (1, len(values)), *cells, *floors, deviations, noise)
    return deviations.T, noise


def _scale(
    i: int,
    rows: Array,
    values: Array,
    fit: Array,
    observed: Array,
    floors: Array,
    least: float,
    deviations: Array,
    noises: Array,
) -> None:
    sizes, out = rows[0], deviations[i]
    for t in mine(len(out)):
        residual = values[i, t] - fit[i, t]
        out[t] = pick(observed[i, t], residual, real(0))
        sizes[t] = pick(observed[i, t], abs(residual), real(MISSING))
    noise = greater(real(MAD_TO_DEVIATION) * median(sizes), floors[i] if len(floors) else least)
    for t in mine(len(out)):
        out[t] /= noise
    put(noises, i, noise)


def add_product(fit: Array, factors: Array, effects: Array, weight: float) -> None:
    """`fit` (T, n), in Fortran's order, += `weight` `factors` (T, rank) @ `effects` (rank, n)."""
    each_series(_add, fit.T, (1, 1), *by_series(factors, effects.T), float(weight), fit.T)


def _add(i: int, rows: Array, factors: Array, effects: Array, weight: float, fits: Array) -> None:
    fit = fits[i]
    for component in range(len(factors)):
        factor, effect = factors[component], weight * effects[component, i]
        for t in mine(len(fit)):
            fit[t] += effect * factor[t]
