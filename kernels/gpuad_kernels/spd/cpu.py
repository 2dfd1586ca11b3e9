"""Cholesky on the CPU."""

import numpy as np

from gpuad_kernels._arrays import Array


def factor(gram: Array) -> tuple[Array, Array]:
    try:
        lower = np.linalg.cholesky(gram)
    except np.linalg.LinAlgError:
        if len(gram) == 1:
            return np.full_like(gram, np.nan), np.ones(1, bool)
        lower = np.concatenate([factor(matrix[None])[0] for matrix in gram])
    failed = ~np.isfinite(lower).all(axis=(1, 2))
    lower[failed] = np.nan
    return lower, failed


def solve_factored(lower: Array, rhs: Array) -> Array:
    return np.linalg.solve(lower.mT, np.linalg.solve(lower, rhs))


def solve(gram: Array, rhs: Array) -> tuple[Array, Array]:
    lower, failed = factor(gram)
    return solve_factored(lower, rhs), failed


def invert(gram: Array) -> tuple[Array, Array]:
    lower, failed = factor(gram)
    inverse = np.linalg.inv(lower)
    return inverse.mT @ inverse, failed
