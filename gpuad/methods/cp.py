"""The CP tensor model and its two ridge regressions."""

from collections.abc import Sequence
from functools import reduce
from operator import mul

from gpuad.backend import algebra
from gpuad.backend.arrays import Array
from gpuad.backend.rows import add_ridge

Factors = tuple[Array, ...]
"""One (size, rank) matrix a mode: the time axes from the slowest, then the series."""


def reconstruct(factors: Sequence[Array]) -> Array:
    """The model's tensor, unfolded to (steps, series)."""
    return algebra.reconstruct(*factors)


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
    target = target.reshape(tuple(len(factor) for factor in factors))
    updated = list(factors)
    grams = [factor.T @ factor for factor in factors[:-1]] + [None]
    for mode in reversed(range(len(factors))):
        gram: Array = reduce(mul, grams[:mode] + grams[mode + 1 :], 1)
        right = algebra.mttkrp(target, updated, mode).T
        updated[mode] = algebra.solve_spd(add_ridge(gram[None], ridge), right[None])[0].T
        if mode:
            grams[mode] = updated[mode].T @ updated[mode]
    return tuple(updated)
