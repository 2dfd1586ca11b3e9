"""Linear algebra that fails as CuPy's does: with invalid numbers and no exception."""

from contextlib import contextmanager

import numpy as np
import scipy.linalg

from tests.gpu.standin.arrays import compute
from tests.gpu.standin.state import machine, synchronize

FACTORISATIONS = {"cholesky", "solve", "inv", "eigh", "eigvalsh", "svd", "pinv"}


@contextmanager
def errstate(*, linalg):
    previous, machine.linalg_errors = machine.linalg_errors, linalg
    try:
        yield
    finally:
        machine.linalg_errors = previous


def failing_silently(function):
    """Wrap a NumPy factorisation so that a bad matrix spoils only its own results."""

    def fails(matrix, args, kwargs):
        try:
            function(matrix, *((matrix,) if function is np.linalg.solve else args), **kwargs)
        except np.linalg.LinAlgError:
            return True
        return False

    def factorise(a, *args, **kwargs):
        if function is np.linalg.solve:
            _refuse_broadcast(a, *args, **kwargs)
        if machine.linalg_errors == "raise":
            synchronize()
        try:
            return function(a, *args, **kwargs)
        except np.linalg.LinAlgError:
            if machine.linalg_errors == "raise":
                raise
        failed = np.zeros(a.shape[:-2], bool)
        for index in np.ndindex(failed.shape):
            failed[index] = fails(a[index], args, kwargs)
        harmless = np.where(failed[..., None, None], np.eye(*a.shape[-2:], dtype=a.dtype), a)
        result = function(harmless, *args, **kwargs)
        for part in result if isinstance(result, tuple) else (result,):
            part[failed] = np.nan
        return result

    return factorise


def _refuse_broadcast(a, b):
    if b.ndim > 1 and a.shape[:-2] != b.shape[:-2]:
        raise ValueError(f"CuPy's solve does not broadcast {a.shape} against {b.shape}.")


def solve_triangular(
    a, b, trans=0, lower=False, unit_diagonal=False, overwrite_b=False, check_finite=False
):
    """Written out, because `cupyx.scipy.linalg` cannot be imported without cuBLAS."""

    def solve(a, b):
        solution = np.full(b.shape, np.nan, np.result_type(a, b))
        for index in np.ndindex(a.shape[:-2]):
            if unit_diagonal or a[index].diagonal().all():
                solution[index] = scipy.linalg.solve_triangular(
                    a[index], b[index], trans, lower, unit_diagonal, check_finite=check_finite
                )
        return solution

    return compute(solve, a, b)
