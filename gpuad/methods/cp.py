"""The CP tensor model and its two ridge regressions."""

from collections.abc import Sequence
from math import prod

from gpuad.backend import algebra
from gpuad.backend.arrays import Array
from gpuad.backend.rows import sum_other_times

Factors = tuple[Array, ...]
"""One (size, rank) matrix a mode: the time axes from the slowest, then the series."""


def reconstruct(factors: Sequence[Array]) -> Array:
    """The model's tensor, unfolded to (steps, series)."""
    return algebra.reconstruct(*factors)


def solver_values_per_step(rank: int, cycle: tuple[int, ...]) -> float:
    """Each row of the slowest factor has a Gram matrix. They can outweigh the data."""
    return 2 * rank * (rank + 2) / prod(cycle)


def fit_weighted(factors: Factors, target: Array, weights: Array, ridge: Array | float) -> Factors:
    """One sweep of weighted least squares, from the series' factor to the slowest time's.

    `target` and `weights` are (steps, series).
    """
    shape = tuple(len(factor) for factor in factors)
    target, weights = target.reshape(shape), weights.reshape(shape)
    updated = list(factors)
    for mode in reversed(range(len(shape))):
        updated[mode] = algebra.solve_rows(weights, target, updated, mode, ridge)
    return tuple(updated)


def fit_unweighted(factors: Factors, target: Array, ridge: Array | float) -> Factors:
    """`fit_weighted` with all weights 1, where the rows of a factor share one Gram matrix."""
    times = list(factors[:-1])
    cells = target.reshape(-1, len(factors[-1]))
    series = algebra.solve_ridge(algebra.sum_all_times(cells, times), times, ridge)
    by_step = series.T @ cells.T  # All time modes share this product, which is most of their work.
    for mode in reversed(range(len(times))):
        others = [*times[:mode], *times[mode + 1 :], series]
        times[mode] = algebra.solve_ridge(sum_other_times(by_step, times, mode), others, ridge)
    return (*times, series)
