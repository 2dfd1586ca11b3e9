"""Systems too large for a block: cuSOLVER factors them, and cuBLAS solves the triangles.

One system goes to their plain routines, since the batched ones are made for small matrices.
"""

import math
from typing import Any

import numba
import numpy as np

from gpuad_kernels._arrays import Array, namespace
from gpuad_kernels._cuda import blocks_for, cuda, launch
from gpuad_kernels._cuda_team import TEAM
from gpuad_kernels._team import team_sum
from gpuad_kernels.spd._tasks import FACTOR, INVERT, SOLVE_FACTORED

_team_sum = TEAM[team_sum]


def run(task: int, matrices: Array, rhs: Array, out: Array, failed: Array) -> None:
    """As `cuda.run`. A failed system is solved like the others, and its answer is then dropped."""
    xp, (batch, n, k) = namespace(matrices), out.shape
    lower, systems = matrices, 0 if batch == 1 else slice(None)
    if task != SOLVE_FACTORED:
        lower = xp.linalg.cholesky(matrices[systems]).reshape(batch, n, n)
    faults = xp.zeros(batch, np.int32)
    columns = xp.empty((batch, 0 if task == FACTOR else k, n), out.dtype)
    tolerance = out.dtype.type(4 * n * np.finfo(out.dtype).eps)
    launch(_check_and_copy, batch * n, matrices, lower, rhs, columns, faults, tolerance, task)
    answer = lower
    if columns.size:
        half = _solve_triangle(lower[systems], columns[systems].mT, backward=False)
        answer = (
            half.mT @ half
            if task == INVERT
            else _solve_triangle(lower[systems], half, backward=True)
        )
        answer = answer[None] if batch == 1 else answer
    # The solutions come by columns, and the others by rows.
    flipped = not answer.flags.c_contiguous
    answer = answer.mT if flipped else answer
    args = answer, faults, out, failed, flipped, task
    launch(_hand_over, blocks_for(max(out.size, batch)), *args)


def signatures(real: Any) -> list[tuple[Any, tuple[Any, ...]]]:
    """As `cuda.signatures`."""
    stack, faults, task = real[:, :, ::1], numba.int32[::1], numba.int64
    return [
        (_check_and_copy, (stack, stack, stack, stack, faults, real, task)),
        (_hand_over, (stack, faults, stack, numba.boolean[::1], numba.boolean, task)),
    ]


def _solve_triangle(lower: Array, rhs: Array, backward: bool) -> Array:
    """By L, or by L' if `backward`. Each `rhs` is in Fortran's order, so CuPy copies nothing."""
    # Importing this loads cuBLAS, which the small sizes do without.
    from cupyx.scipy.linalg import solve_triangular

    options = {"overwrite_b": True, "check_finite": False}
    if lower.ndim == 2:
        return solve_triangular(lower.T, rhs, trans="N" if backward else "T", **options)
    return solve_triangular(lower, rhs, trans="T" if backward else "N", lower=True, **options)


@cuda.jit
def _check_and_copy(
    matrices: Array,
    lower: Array,
    rhs: Array,
    columns: Array,
    faults: Array,
    tolerance: float,
    task: int,
) -> None:
    """A block a row. CuPy tells of a failure only by synchronising, so this tests diag(L L')."""
    batch, k, n = columns.shape
    for place in range(cuda.blockIdx.x, batch * n, cuda.gridDim.x):
        system, i = divmod(place, n)
        squares = lower.dtype.type(0)
        for j in range(cuda.threadIdx.x, i + 1, cuda.blockDim.x):
            squares += lower[system, i, j] * lower[system, i, j]
        squares, wanted = _team_sum(squares, lower), matrices[system, i, i]
        sound = math.isfinite(wanted)
        if task != SOLVE_FACTORED:
            sound &= abs(squares - wanted) <= tolerance * wanted
            sound &= lower[system, i, i] > numba.float32(0)
        if cuda.threadIdx.x == 0 and not sound:
            cuda.atomic.max(faults, system, 1)
        for j in range(cuda.threadIdx.x, k, cuda.blockDim.x):
            if task == INVERT:
                columns[system, i, j] = numba.float32(1) if i == j else numba.float32(0)
            else:
                columns[system, j, i] = rhs[system, i, j]


@cuda.jit
def _hand_over(
    answer: Array, faults: Array, out: Array, failed: Array, flipped: bool, task: int
) -> None:
    batch, n, k = out.shape
    for system in range(cuda.grid(1), batch, cuda.gridsize(1)):
        failed[system] = faults[system] > 0
    for place in range(cuda.grid(1), out.size, cuda.gridsize(1)):
        system, i, j = place // (n * k), place // k % n, place % k
        # Rounding may leave an inverse's two triangles slightly different.
        mirrored = j > i if task == INVERT else flipped
        if faults[system]:
            out[system, i, j] = math.nan
        else:
            out[system, i, j] = answer[system, j, i] if mirrored else answer[system, i, j]
