"""The CP tensor model and its two ridge regressions."""

from collections.abc import Sequence
from functools import reduce
from operator import mul

from gpuad.backend.arrays import Array, namespace
from gpuad_kernels.spd import solve_spd
from gpuad_kernels.tensor import khatri_rao, mttkrp, weighted_grams

Factors = tuple[Array, ...]
"""One (size, rank) matrix a mode: the time axes from the slowest, then the series."""


def reconstruct(factors: Sequence[Array]) -> Array:
    """The model's tensor, unfolded to (steps, series)."""
    return reduce(khatri_rao, factors[:-1]) @ factors[-1].T


def fit_weighted(factors: Factors, target: Array, weights: Array, ridge: Array | float) -> Factors:
    """One sweep of weighted least squares, from the series' factor to the slowest time's.

    With K the Khatri-Rao product of the other factors, each row x solves
    (K' diag(w) K + ridge I) x = K' (w * target). `target` and `weights` are (steps, series).
    """
    shape = tuple(len(factor) for factor in factors)
    weighted, weights = (weights * target).reshape(shape), weights.reshape(shape)
    updated = list(factors)
    for mode in reversed(range(len(shape))):
        grams = _add_ridge(weighted_grams(weights, updated, mode), ridge)
        updated[mode] = solve_spd(grams, mttkrp(weighted, updated, mode), check=False)
    return tuple(updated)


def fit_unweighted(factors: Factors, target: Array, ridge: Array | float) -> Factors:
    """`fit_weighted` with all weights 1, where the rows of a factor share one Gram matrix."""
    target = target.reshape(tuple(len(factor) for factor in factors))
    updated = list(factors)
    grams = [factor.T @ factor for factor in factors[:-1]] + [None]
    for mode in reversed(range(len(factors))):
        gram = _add_ridge(reduce(mul, grams[:mode] + grams[mode + 1 :]), ridge)
        right = mttkrp(target, updated, mode).T
        updated[mode] = solve_spd(gram[None], right[None], check=False)[0].T
        grams[mode] = updated[mode].T @ updated[mode]
    return tuple(updated)


def _add_ridge(grams: Array, ridge: Array | float) -> Array:
    xp = namespace(grams)
    rank = grams.shape[-1]
    # Rounding can outweigh a small ridge when the rank is above the data's.
    rounding = xp.einsum("...ii->...", grams)[..., None, None] * (
        4 * float(xp.finfo(grams.dtype).eps)
    )
    return grams + (ridge + rounding) * xp.eye(rank, dtype=grams.dtype)
