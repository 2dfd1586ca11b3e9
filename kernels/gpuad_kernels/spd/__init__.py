"""Batches of symmetric positive definite systems, by Cholesky factorisation.

Only the lower triangle of a matrix is read. A factorisation fails when a pivot is not positive and
finite: the matrix is not positive definite at working precision, or it holds NaN or infinity.
Results are float32 if every input is, else float64, and live on the device of the inputs.
"""

from contextlib import nullcontext

import numpy as np

from gpuad_kernels._arrays import Array, as_floats, namespace, on_gpu
from gpuad_kernels.spd import cpu
from gpuad_kernels.spd._tasks import FACTOR, INVERT, SOLVE, SOLVE_FACTORED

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
    return _run(SOLVE, gram, rhs, check=check)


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
    return _run(INVERT, gram, check=check)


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
    return _run(FACTOR, gram, check=check)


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
    return _run(SOLVE_FACTORED, factor, rhs, check=False)


def _run(task: int, *inputs: Array, check: bool) -> Array:
    """Check `inputs`, the matrices and any right-hand sides, and hand them to their device."""
    matrices, *given_rhs = as_floats(*inputs)
    if matrices.ndim != 3 or matrices.shape[1] != matrices.shape[2]:
        name = "factor" if task == SOLVE_FACTORED else "gram"
        raise ValueError(f"{name} must have shape (batch, n, n), got {matrices.shape}.")
    xp = namespace(matrices)
    batch, n, _ = matrices.shape
    gpu = on_gpu(matrices)
    with matrices.device if gpu else nullcontext():
        if given_rhs:
            rhs = _as_columns(given_rhs[0], matrices)
            out, shape = xp.empty_like(rhs), given_rhs[0].shape
        else:
            rhs = xp.empty((batch, n, 0), dtype=matrices.dtype)
            out, shape = xp.empty_like(matrices), matrices.shape
        if matrices.size:
            failed = xp.empty(batch, dtype=bool)
            if gpu:
                from gpuad_kernels.spd import cuda

                cuda.run(task, matrices, rhs, out, failed)
            else:
                cpu.run(task, matrices, rhs, out, failed)
            if check:
                _raise_if_any(failed)
    return out.reshape(shape)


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
            f"{int(failed.argmax())}: its matrix is not positive definite or not finite."
        )
