"""Cholesky on the CPU: small systems side by side in the vector lanes, large ones by LAPACK.

In the lanes, `work[i * n + j]` is entry (i, j) of 16 float32 or 8 float64 matrices, so the textbook
scalar algorithm runs on all of them at once. The right-hand sides follow the matrix in `work`.
A bad pivot becomes NaN, which reaches every later pivot and all of that lane's answer.
"""

from contextlib import nullcontext
from typing import Any

import numpy as np
from numba import uint64
from scipy.linalg import get_lapack_funcs

from gpuad_kernels._arrays import Array
from gpuad_kernels._blas import serial_blas
from gpuad_kernels._cpu import jit, run_split
from gpuad_kernels._lanes import (
    VECTOR_BYTES,
    as_vectors,
    empty_vectors,
    load_lanes,
    one_like,
    root_or_nan,
    store_lanes,
    zero_like,
)
from gpuad_kernels.spd._tasks import FACTOR, INVERT, SOLVE_FACTORED

# The largest n at which the lanes beat LAPACK: when all are filled, and when only one is.
MAX_SIZE_FULL_LANES = 300
MAX_SIZE_ONE_LANE = 40

# Beyond this much scratch, as with very many right-hand sides, the lanes wait on memory.
MAX_SCRATCH_BYTES = 2**23

# Up to this n, LAPACK's threads gain less than they lose by fighting those of NumPy.
MAX_SIZE_SERIAL_LAPACK = 1000
BAND = 16


def run(task: int, matrices: Array, rhs: Array, out: Array, failed: Array) -> None:
    """Fill `out` and `failed` with the outcome of `task`."""
    batch, n, k = rhs.shape
    lanes = VECTOR_BYTES // matrices.itemsize
    filled = (min(batch, lanes) - 1) / (lanes - 1)
    max_size = MAX_SIZE_ONE_LANE + filled * (MAX_SIZE_FULL_LANES - MAX_SIZE_ONE_LANE)
    if n <= max_size and n * (n + k) * VECTOR_BYTES <= MAX_SCRATCH_BYTES:
        run_in_lanes(task, matrices, rhs, out, failed)
    else:
        run_in_lapack(task, matrices, rhs, out, failed)


def run_in_lanes(task: int, matrices: Array, rhs: Array, out: Array, failed: Array) -> None:
    """`run` for small systems. Threads share out groups of systems, each a vector wide."""
    batch, n, k = rhs.shape
    groups = -(-batch // (VECTOR_BYTES // matrices.itemsize))
    tables = [array.reshape(batch, array.size // batch) for array in (matrices, rhs, out)]
    # Numba compiles anew for read-only arrays, so show it no other kind of input.
    tables[0].flags.writeable = tables[1].flags.writeable = False

    def run_part(start: int, stop: int) -> None:
        scratch = empty_vectors(n * (n + k + 1), matrices.dtype)
        _run_groups(start, stop, task, n, k, *tables, failed, scratch)

    columns = n // 3 if task == INVERT else k
    run_split(run_part, groups, 4 * groups * n * n * (n // 6 + columns + 4))


@jit
def _run_groups(
    start: int,
    stop: int,
    task: int,
    n: int,
    k: int,
    matrices: Array,
    rhs: Array,
    out: Array,
    failed: Array,
    scratch: Array,
) -> None:
    """Run `task` on groups `start` to `stop`. The arrays have one flat row for each system."""
    lanes = scratch.shape[1]
    work = as_vectors(scratch)
    for first in range(start * lanes, stop * lanes, lanes):
        load_lanes(matrices, first, scratch, 0)
        if task != SOLVE_FACTORED:
            factor_lanes(work, n)
        for lane in range(min(lanes, len(failed) - first)):
            failed[first + lane] = np.isnan(scratch[n * n - 1, lane])
        answer = 0
        if task == FACTOR:
            _finish_factor(work, n)
        elif task == INVERT:
            invert_factored_lanes(work, n)
        else:
            answer = n * n
            load_lanes(rhs, first, scratch, answer)
            _substitute(work, n, k)
        store_lanes(out, first, scratch, answer)


@jit
def _eliminate(
    work: Any,
    targets: tuple[int, int, int],
    known: tuple[int, int],
    weights: tuple[int, int],
    terms: int,
    scale: Any,
) -> None:
    """The one inner loop: `target = (target - sum of terms known * weight) * scale`.

    `targets` is (start, step, count) in `work`; `known` and `weights` are (start, step). From one
    target to the next, the known values shift as the target does and the weights stay.
    """
    target, shift, count = targets
    source, source_step = known
    weight_start, weight_step = weights
    # Four sums at a time share each weight and hide the latency of a multiply-add.
    for _ in range(count // 4):
        sum0, sum1 = work[target], work[target + shift]
        sum2, sum3 = work[target + 2 * shift], work[target + 3 * shift]
        for term in range(terms):
            weight = work[weight_start + term * weight_step]
            at = source + term * source_step
            sum0 = sum0 - weight * work[at]
            sum1 = sum1 - weight * work[at + shift]
            sum2 = sum2 - weight * work[at + 2 * shift]
            sum3 = sum3 - weight * work[at + 3 * shift]
        work[target], work[target + shift] = sum0 * scale, sum1 * scale
        work[target + 2 * shift], work[target + 3 * shift] = sum2 * scale, sum3 * scale
        target += 4 * shift
        source += 4 * shift
    for _ in range(count % 4):
        total = work[target]
        for term in range(terms):
            weight = work[weight_start + term * weight_step]
            total = total - weight * work[source + term * source_step]
        work[target] = total * scale
        target += shift
        source += shift


@jit
def factor_lanes(work: Any, n: int) -> None:
    """Overwrite the lower triangle with its Cholesky factor L, a column at a time."""
    one = one_like(work)
    for j in range(n):
        row, diagonal = j * n, j * n + j
        _eliminate(work, (diagonal, n, 1), (row, 1), (row, 1), j, one)
        root = root_or_nan(work[diagonal])
        work[diagonal] = root
        _eliminate(work, (diagonal + n, n, n - 1 - j), (row + n, 1), (row, 1), j, one / root)


@jit
def _finish_factor(work: Any, n: int) -> None:
    """Clear the upper triangle, and spread NaN over the whole of a failed factor."""
    zero_or_nan = zero_like(work) * work[n * n - 1]
    for i in range(n):
        for j in range(n):
            work[i * n + j] = work[i * n + j] + zero_or_nan if j <= i else zero_or_nan


@jit
def _substitute(work: Any, n: int, k: int) -> None:
    """Overwrite the (n, k) right-hand sides B with X, by L Y = B and then L' X = Y."""
    one, rhs = one_like(work), n * n
    for i in range(n):
        _eliminate(work, (rhs + i * k, 1, k), (rhs, k), (i * n, 1), i, one / work[i * n + i])
    for i in range(n - 1, -1, -1):
        row, diagonal = rhs + i * k, i * n + i
        scale = one / work[diagonal]
        _eliminate(work, (row, 1, k), (row + k, k), (diagonal + n, n), n - 1 - i, scale)


@jit
def invert_factored_lanes(work: Any, n: int) -> None:
    """Overwrite L with Z = inv(L L'), growing it from the bottom right corner.

    L' Z = inv(L) is zero above the diagonal, so that row j of Z follows from the rows below it
    (Takahashi's recurrence). That is a third of the work of solving against the identity.
    """
    zero, one, column = zero_like(work), one_like(work), n * n
    for j in range(n - 1, -1, -1):
        diagonal, rest = j * n + j, n - 1 - j
        right, below = diagonal + 1, diagonal + n
        scale = one / work[diagonal]
        for i in range(rest):
            work[column + i] = work[below + i * n]
            work[below + i * n] = zero
        _eliminate(work, (below, n, rest), (below + 1, 1), (column, 1), rest, scale)
        for i in range(rest):
            work[right + i] = work[below + i * n]
        work[diagonal] = scale
        _eliminate(work, (diagonal, n, 1), (right, 1), (column, 1), rest, scale)


def run_in_lapack(task: int, matrices: Array, rhs: Array, out: Array, failed: Array) -> None:
    """`run` for large systems, one at a time."""
    n = matrices.shape[1]
    potrf, potrs, potri = get_lapack_funcs(("potrf", "potrs", "potri"), dtype=matrices.dtype)
    # SciPy's BLAS threads are not NumPy's, and both kinds spin after a call.
    with serial_blas() if n <= MAX_SIZE_SERIAL_LAPACK else nullcontext():
        for system, matrix in enumerate(matrices):
            if task == SOLVE_FACTORED:
                lower, status = matrix, 0
            else:
                lower, status = potrf(matrix, lower=True, clean=task == FACTOR)
            # OpenBLAS lets NaN and infinity through, but they always reach the diagonal.
            failed[system] = status != 0 or not np.isfinite(lower.diagonal()).all()
            if failed[system]:
                out[system] = np.nan
            elif task == FACTOR:
                out[system] = lower
            elif task == INVERT:
                _mirror(potri(lower, lower=True, overwrite_c=True)[0].T, out[system])
            elif out.size:
                # Whichever of L and L' is in Fortran order goes in without a copy.
                is_lower = lower.flags.f_contiguous
                out[system] = potrs(lower if is_lower else lower.T, rhs[system], lower=is_lower)[0]


@jit
def _mirror(upper: Array, out: Array) -> None:
    """The symmetric matrix with this `upper` triangle, in bands whose columns stay in cache."""
    for first in range(0, len(out), BAND):
        for column in range(first, len(out)):
            for row in range(uint64(first), uint64(min(first + BAND, column + 1))):
                out[row, column] = out[column, row] = upper[row, column]
