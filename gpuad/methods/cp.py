"""The CP tensor model and its two ridge regressions."""

from collections.abc import Sequence
from functools import reduce
from math import prod
from operator import mul

from gpuad.backend import algebra
from gpuad.backend.arrays import Array
from gpuad.backend.rows import add_ridge, sum_other_times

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
    grams = [factor.T @ factor for factor in times]

    def solve(others: list[Array], right: Array) -> Array:
        gram = reduce(mul, others) if len(others) > 1 else 1 * others[0]  # a copy, for the ridge
        return algebra.solve_spd(add_ridge(gram[None], ridge), right.T[None])[0].T

    series = solve(grams, algebra.mttkrp(target.reshape(*map(len, times), -1), factors, len(times)))
    grams.append(series.T @ series)
    by_step = target @ series  # All time modes share this product, which is most of their work.
    for mode in reversed(range(len(times))):
        times[mode] = solve(grams[:mode] + grams[mode + 1 :], sum_other_times(by_step, times, mode))
        if mode:
            grams[mode] = times[mode].T @ times[mode]
    return (*times, series)
