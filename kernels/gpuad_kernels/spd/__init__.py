"""Batches of symmetric positive definite systems, by Cholesky factorisation.

Only the lower triangle of a matrix is read. A factorisation fails when a pivot is not positive and
finite: the matrix is not positive definite at working precision, or it holds NaN or infinity.
Results are float32 if every input is, else float64, and live on the device of the inputs.
"""

from types import ModuleType

import numpy as np

from gpuad_kernels._arrays import Array, as_floats, on_gpu
from gpuad_kernels.spd import cpu

__all__ = ["factor_spd", "invert_spd", "solve_factored", "solve_spd"]


def solve_spd(gram: Array, rhs: Array, *, check: bool = True) -> Array:
    """Solve `gram[b] @ x[b] = rhs[b]` for every system `b`.

    Parameters
    ----------
    gram : (batch, n, n) array
        Symmetric positive definite matrices. Only the lower triangles are read.
    rhs : (batch, n) or (batch, n, k) array
        One or `k` right-hand sides for each system.
    check : bool
        Raise if a factorisation fails. If False, a failed system comes back all NaN, the others
        are right, and a GPU is not made to synchronise with the host.

    Returns
    -------
    x : array shaped like `rhs`

    Raises
    ------
    numpy.linalg.LinAlgError
        If `check` is set and a matrix is not positive definite, or holds NaN or infinity.

    Examples
    --------
    >>> gram = np.array([[[4.0, 2.0], [2.0, 2.0]]])
    >>> solve_spd(gram, np.array([[8.0, 6.0]]))
    array([[1., 2.]])
    """
    gram, rhs = as_floats(gram, rhs)
    _require_square("gram", gram)
    solution, failed = _engine(gram).solve(gram, _as_columns(rhs, gram))
    if check:
        _raise_if_any(failed)
    return solution.reshape(rhs.shape)


def invert_spd(gram: Array, *, check: bool = True) -> Array:
    """Invert every matrix: `gram[b] @ inverse[b] = I`.

    Parameters
    ----------
    gram : (batch, n, n) array
        Symmetric positive definite matrices. Only the lower triangles are read.
    check : bool
        Raise `numpy.linalg.LinAlgError` on failure, or leave NaN, as in `solve_spd`.

    Returns
    -------
    inverse : (batch, n, n) array
        Both triangles, exactly symmetric.

    Examples
    --------
    >>> invert_spd(np.array([[[4.0, 2.0], [2.0, 2.0]]]))
    array([[[ 0.5, -0.5],
            [-0.5,  1. ]]])
    """
    (gram,) = as_floats(gram)
    _require_square("gram", gram)
    inverse, failed = _engine(gram).invert(gram)
    if check:
        _raise_if_any(failed)
    return inverse


def factor_spd(gram: Array, *, check: bool = True) -> Array:
    """Find the Cholesky factors: `factor[b] @ factor[b].T = gram[b]`.

    Parameters
    ----------
    gram : (batch, n, n) array
        Symmetric positive definite matrices. Only the lower triangles are read.
    check : bool
        Raise `numpy.linalg.LinAlgError` on failure, or leave NaN, as in `solve_spd`.

    Returns
    -------
    factor : (batch, n, n) array
        Lower triangular, with a positive diagonal and zeros above it.

    Examples
    --------
    >>> factor_spd(np.array([[[4.0, 2.0], [2.0, 2.0]]]))
    array([[[2., 0.],
            [1., 1.]]])
    """
    (gram,) = as_floats(gram)
    _require_square("gram", gram)
    factor, failed = _engine(gram).factor(gram)
    if check:
        _raise_if_any(failed)
    return factor


def solve_factored(factor: Array, rhs: Array) -> Array:
    """Solve `factor[b] @ factor[b].T @ x[b] = rhs[b]`, reusing the work of `factor_spd`.

    Parameters
    ----------
    factor : (batch, n, n) array
        Lower Cholesky factors. The NaN factor of a failed system gives a NaN solution.
    rhs : (batch, n) or (batch, n, k) array
        One or `k` right-hand sides for each system.

    Returns
    -------
    x : array shaped like `rhs`

    Examples
    --------
    >>> factor = factor_spd(np.array([[[4.0, 2.0], [2.0, 2.0]]]))
    >>> solve_factored(factor, np.array([[8.0, 6.0]]))
    array([[1., 2.]])
    """
    factor, rhs = as_floats(factor, rhs)
    _require_square("factor", factor)
    return _engine(factor).solve_factored(factor, _as_columns(rhs, factor)).reshape(rhs.shape)


def _engine(array: Array) -> ModuleType:
    if on_gpu(array):
        from gpuad_kernels.spd import cuda

        return cuda
    return cpu


def _require_square(name: str, matrices: Array) -> None:
    if matrices.ndim != 3 or matrices.shape[1] != matrices.shape[2]:
        raise ValueError(f"{name} must have shape (batch, n, n), got {matrices.shape}.")


def _as_columns(rhs: Array, matrices: Array) -> Array:
    """Return `rhs` as (batch, n, k), once it is known to fit `matrices`."""
    batch, n, _ = matrices.shape
    if rhs.ndim not in (2, 3) or rhs.shape[:2] != (batch, n):
        raise ValueError(
            f"rhs must have shape ({batch}, {n}) or ({batch}, {n}, k) to fit matrices of shape "
            f"{matrices.shape}, got {rhs.shape}."
        )
    return rhs if rhs.ndim == 3 else rhs.reshape(batch, n, 1)


def _raise_if_any(failed: Array) -> None:
    count = int(failed.sum())
    if count:
        raise np.linalg.LinAlgError(
            f"{count} of {failed.size} systems could not be factored, the first being system "
            f"{int(failed.argmax())}: its matrix is not positive definite, or holds NaN or infinity."
        )
