"""Plain-loop twins of the positive definite solves: slow, in float64, NaN for a failed system."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from gpuad_kernels import spd
from gpuad_kernels._arrays import Array


def factor_spd(gram: Array) -> Array:
    """Lower Cholesky factors of (batch, n, n) matrices."""
    factors = np.empty(gram.shape)
    for system, matrix in enumerate(gram):
        factors[system] = _cholesky(matrix.tolist())
    return factors


def _cholesky(matrix: list[list[float]]) -> list[list[float]] | float:
    n = len(matrix)
    lower = [[0.0] * n for _ in range(n)]
    for i in range(n):
        for j in range(i + 1):
            rest = matrix[i][j] - sum(lower[i][m] * lower[j][m] for m in range(j))
            if j < i:
                lower[i][j] = rest / lower[j][j]
            elif 0 < rest < math.inf:
                lower[i][i] = math.sqrt(rest)
            else:
                return math.nan
    return lower


def solve_factored(factor: Array, rhs: Array) -> Array:
    """Forward and back substitution, for (batch, n) or (batch, n, k) right-hand sides."""
    solution = np.array(rhs, dtype=np.float64)
    n = factor.shape[1]
    for lower, x in zip(factor, solution, strict=True):
        for i in range(n):
            x[i] = (x[i] - sum(lower[i, m] * x[m] for m in range(i))) / lower[i, i]
        for i in reversed(range(n)):
            x[i] = (x[i] - sum(lower[m, i] * x[m] for m in range(i + 1, n))) / lower[i, i]
    return solution


def solve_spd(gram: Array, rhs: Array) -> Array:
    """Factor, then substitute."""
    return solve_factored(factor_spd(gram), rhs)


def invert_spd(gram: Array) -> Array:
    """Solve against the identity."""
    return solve_spd(gram, np.broadcast_to(np.eye(gram.shape[1]), gram.shape))


def random_gram(batch: int, n: int, dtype: Any, rng: np.random.Generator) -> Array:
    """Well-conditioned positive definite matrices, (batch, n, n)."""
    root = rng.standard_normal((batch, n, n))
    return (root @ root.mT / max(n, 1) + np.eye(n)).astype(dtype)


def cases(
    dtype: Any, rng: np.random.Generator
) -> Iterator[tuple[str, Callable[..., Array], tuple[Array, ...], Array]]:
    """Yield (label, function, arguments, the twin's answer), reaching every branch on a GPU."""
    # A thread a system, a block a system, and cuSOLVER (LAPACK on the CPU).
    for batch, n in ((5, 3), (2, 9), (2, 111)):
        gram = random_gram(batch, n, dtype, rng)
        vectors = rng.standard_normal((batch, n)).astype(dtype)
        columns = rng.standard_normal((batch, n, 3)).astype(dtype)
        factor = factor_spd(gram).astype(dtype)
        broken = gram.copy()
        broken[0, 1, 1] = -1

        yield f"solve_spd, n={n}", spd.solve_spd, (gram, vectors), solve_spd(gram, vectors)
        yield (
            f"solve_factored, n={n}",
            spd.solve_factored,
            (factor, columns),
            solve_factored(factor, columns),
        )
        for function, twin in ((spd.factor_spd, factor_spd), (spd.invert_spd, invert_spd)):
            label = f"{function.__name__}, n={n}, one failing"
            yield label, partial(function, check=False), (broken,), twin(broken)
