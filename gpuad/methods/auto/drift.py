"""Drift: the part of the noise that lasts, and that neighbouring steps therefore predict."""

from typing import NamedTuple

from gpuad.backend.arrays import Array, namespace
from gpuad.core.folding import Folding
from gpuad_kernels.spd import solve_spd

REACHES = (2, 6, 24)
# Drift of z deviations is this much likelier than an incident, as 1 to (z / this)^2.
DRIFT_DEVIATIONS = 2.0  # fitted
# What is left beside an absurd value is rounding, and would swamp the running sums.
MAX_DEVIATIONS = 10
MAX_REGRESSION_CELLS = 2**16
HALF_WEIGHT_DEVIATIONS = 2


class Drift(NamedTuple):
    """The prediction (T, n), and the coefficients that all series share."""

    fit: Array
    coefficients: Array


def beyond_drift(sizes: Array, deviations: Array) -> Array:
    """The part of changes of these `sizes` that drift cannot explain."""
    squares = deviations**2
    return sizes * (squares / (squares + DRIFT_DEVIATIONS**2))


def fit_drift(deviations: Array, observed: Array, cycle: int) -> Drift:
    """Regress each cell on the means of nearby steps and of its cycle, which leave it out.

    So the data decides how much of its noise lasts. `deviations` has its incidents taken out.
    """
    xp = namespace(deviations)
    weights = observed.astype(deviations.dtype)
    values = xp.clip(deviations, -MAX_DEVIATIONS, MAX_DEVIATIONS) * weights
    sums, counts = (_sums_of_others(cells, cycle) for cells in (values, weights))
    means = [total / (count + 0.1) for total, count in zip(sums, counts, strict=True)]

    rows = slice(None, None, values.size // MAX_REGRESSION_CELLS + 1)
    design, target = xp.stack([mean[rows].ravel() for mean in means]), values[rows].ravel()
    trust = weights[rows].ravel() / (1 + ((target - design[0]) / HALF_WEIGHT_DEVIATIONS) ** 2)
    gram = (design * trust) @ design.T
    gram = gram + (1 + 1e-5 * xp.trace(gram)) * xp.eye(len(means), dtype=gram.dtype)
    coefficients = solve_spd(gram[None], (design @ (trust * target))[None], check=False)[0]
    return Drift(sum(coefficients[i] * mean for i, mean in enumerate(means)), coefficients)


def describe(coefficients: Array) -> dict[str, float]:
    """The coefficients of `fit_drift`, by name."""
    names = [*(f"within {reach}" for reach in REACHES), "same cycle"]
    pairs = zip(names, coefficients.tolist(), strict=False)
    return {name: round(value, 3) for name, value in pairs}


def sums_nearby(values: Array, reaches: tuple[int, ...]) -> list[Array]:
    """For each reach, the sums over the other steps within it, of bounded `values` (T, n)."""
    xp, steps, far = namespace(values), len(values), max(reaches)
    # In double precision, a running total stays exact enough over any record.
    totals = xp.zeros((steps + 2 * far + 1, values.shape[1]), dtype=xp.float64)
    totals[far + 1 : far + 1 + steps] = values
    xp.cumsum(totals, axis=0, out=totals)
    windows = (
        totals[far + 1 + reach :][:steps] - totals[far - reach :][:steps] for reach in reaches
    )
    return [window.astype(values.dtype, copy=False) - values for window in windows]


def _sums_of_others(values: Array, cycle: int) -> list[Array]:
    sums = sums_nearby(values, REACHES)
    if cycle:
        folding = Folding(len(values), (cycle,))
        folded = folding.fold(values)
        sums.append(folding.unfold(folded.sum(axis=1, keepdims=True) - folded))
    return sums
