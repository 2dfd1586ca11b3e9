"""Ridge regressions' matrices, as formulas for NumPy, CuPy or torch."""

from collections.abc import Sequence
from functools import reduce
from operator import mul

import numpy as np

from gpuad_kernels._arrays import Array

# Rounding can outweigh a small ridge when the rank is above the data's, so this share of the
# trace is added to it. By the bytes in a number.
TRACE_SHARES = {size: 4 * float(np.finfo(f"f{size}").eps) for size in (4, 8)}


def add_ridge(grams: Array, ridge: Array | float) -> Array:
    """Add `ridge` to the diagonals of (batch, n, n), in place."""
    diagonals = grams.reshape(len(grams), -1)[:, :: grams.shape[-1] + 1]
    diagonals += ridge + diagonals.sum(axis=1, keepdims=True) * TRACE_SHARES[grams.itemsize]
    return grams


def gram_of(factors: Sequence[Array]) -> Array:
    """The Gram matrix of a Khatri-Rao product is the product of its factors' own."""
    return reduce(mul, [factor.T @ factor for factor in factors])


def ridge_gram(factors: Sequence[Array], ridge: Array | float) -> Array:
    """K' K + ridge I, as (1, R, R)."""
    return add_ridge(gram_of(factors)[None], ridge)
