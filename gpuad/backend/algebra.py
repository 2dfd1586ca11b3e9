"""The tensor algebra that solvers are written against.

Each function runs our kernels on NumPy and CuPy arrays. `gpuad.learn` registers differentiable
versions for torch tensors, so that training runs the solvers' own steps.
"""

from collections.abc import Sequence
from functools import reduce, singledispatch

from gpuad.backend.arrays import Array, namespace
from gpuad_kernels import spd, tensor


@singledispatch
def reconstruct(first: Array, *others: Array) -> Array:
    """The tensor of the CP factors, unfolded to (all modes but the last, the last)."""
    *leading, last = first, *others
    return reduce(tensor.khatri_rao, leading) @ last.T


@singledispatch
def mttkrp(cells: Array, factors: Sequence[Array], mode: int) -> Array:
    """See `gpuad_kernels.mttkrp`."""
    return tensor.mttkrp(cells, factors, mode)


@singledispatch
def solve_spd(grams: Array, rhs: Array) -> Array:
    """See `gpuad_kernels.solve_spd`. A failed system gives NaN."""
    return spd.solve_spd(grams, rhs, check=False)


@singledispatch
def solve_rows(
    weights: Array, target: Array, factors: Sequence[Array], mode: int, ridge: Array | float
) -> Array:
    """The factor of one mode, by weighted ridge regression on the others.

    With K their Khatri-Rao product, each row x solves (K' diag(w) K + ridge I) x = K' (w * target).
    """
    return solve_spd(*normal_equations(weights, target, factors, mode, ridge))


def normal_equations(
    weights: Array, target: Array, factors: Sequence[Array], mode: int, ridge: Array | float
) -> tuple[Array, Array]:
    """The matrices and right-hand sides of `solve_rows`."""
    grams = add_ridge(tensor.weighted_grams(weights, factors, mode), ridge)
    return grams, mttkrp(weights * target, factors, mode)


def add_ridge(grams: Array, ridge: Array | float) -> Array:
    """Add `ridge` to the diagonals of (batch, n, n), in place."""
    xp = namespace(grams)
    diagonals = grams.reshape(len(grams), -1)[:, :: grams.shape[-1] + 1]
    # Rounding can outweigh a small ridge when the rank is above the data's.
    rounding = xp.sum(diagonals, axis=1, keepdims=True) * (4 * float(xp.finfo(grams.dtype).eps))
    diagonals += ridge + rounding
    return grams
