"""Cholesky on a GPU: a thread for a tiny system, a block for a larger one, cuSOLVER above that.

Both kernels run the same device functions. These share one system among a `team` of threads, of
which the caller is number `worker`; a team of one meets no barriers. A bad pivot becomes NaN,
which reaches every later pivot and all of that system's answer.
"""

import math
from typing import Any

import numba

from gpuad_kernels._arrays import Array
from gpuad_kernels._cuda import blocks_for, cuda, launch
from gpuad_kernels.spd import _cuda_libraries as libraries
from gpuad_kernels.spd._tasks import FACTOR, INVERT, SOLVE_FACTORED

MAX_SIZE_THREAD = 8
MAX_ENTRIES_THREAD = MAX_SIZE_THREAD * (MAX_SIZE_THREAD + 1) // 2
MAX_SIZE_BLOCK = 110  # Its triangle of float64 fills the 48 kB that any GPU lets a block share.


def run(task: int, matrices: Array, rhs: Array, out: Array, failed: Array) -> None:
    """Fill `out` and `failed` with the outcome of `task`, with no host synchronisation."""
    batch, n, _ = matrices.shape
    if n <= MAX_SIZE_THREAD:
        launch(_thread_per_system, blocks_for(batch), matrices, rhs, out, failed, task)
    elif n <= MAX_SIZE_BLOCK:
        triangle = n * (n + 1) // 2 * matrices.itemsize
        launch(_block_per_system, batch, matrices, rhs, out, failed, task, shared_bytes=triangle)
    else:
        libraries.run(task, matrices, rhs, out, failed)


def signatures(real: Any) -> list[tuple[Any, tuple[Any, ...]]]:
    """Every kernel with its argument types, for `real` = `numba.float32` or `numba.float64`."""
    stack = real[:, :, ::1]
    arguments = (stack, stack, stack, numba.boolean[::1], numba.int64)
    own = [(_thread_per_system, arguments), (_block_per_system, arguments)]
    return own + libraries.signatures(real)


@cuda.jit(device=True, inline="always")
def _at(row: int, column: int) -> int:
    """The place in a lower triangle whose rows follow each other."""
    return (row * (row + 1) >> 1) + column


@cuda.jit(device=True, inline="always")
def _wait(team: int) -> None:
    if team > 1:
        cuda.syncthreads()


@cuda.jit(device=True, inline="always")
def _factor(lower: Array, n: int, worker: int, team: int) -> None:
    """Overwrite the lower triangle with its Cholesky factor, a column at a time."""
    for j in range(n):
        for i in range(j + worker, n, team):
            total = lower[_at(i, j)]
            for term in range(j):
                total -= lower[_at(i, term)] * lower[_at(j, term)]
            lower[_at(i, j)] = total
            if i == j:
                if math.isfinite(total) and total > numba.float32(0):
                    lower[_at(j, j)] = math.sqrt(total)
                else:
                    lower[_at(j, j)] = math.nan
        _wait(team)
        for i in range(j + 1 + worker, n, team):
            lower[_at(i, j)] /= lower[_at(j, j)]
        _wait(team)


@cuda.jit(device=True, inline="always")
def _substitute(lower: Array, x: Array, worker: int, team: int) -> None:
    """Overwrite the (n, k) right-hand sides `x` with the solution, by L and then by L'."""
    n, k = x.shape
    # Neighbouring threads take neighbouring columns; with few columns, they split the rows too.
    across = max(1, min(k, team))
    down = team // across
    first_row = worker // across if worker < across * down else n
    for step in range(2 * n):
        forward = step < n
        j = step if forward else 2 * n - 1 - step
        for column in range(worker, k, team):
            x[j, column] /= lower[_at(j, j)]
        _wait(team)
        start = j + 1 if forward else 0
        stop = n if forward else j
        for i in range(start + first_row, stop, down):
            weight = lower[_at(i, j)] if forward else lower[_at(j, i)]
            for column in range(worker % across, k, across):
                x[i, column] -= weight * x[j, column]
        _wait(team)


@cuda.jit(device=True, inline="always")
def _run_system(
    task: int, matrix: Array, rhs: Array, out: Array, lower: Array, worker: int, team: int
) -> bool:
    """Run `task` on one system, with `lower` as fast scratch; return whether it failed."""
    n, k = out.shape
    for i in range(n):
        for j in range(worker, i + 1, team):
            lower[_at(i, j)] = matrix[i, j]
    _wait(team)
    if task != SOLVE_FACTORED:
        _factor(lower, n, worker, team)
    failed = math.isnan(lower[_at(n - 1, n - 1)])
    for i in range(n):
        for j in range(worker, k, team):
            if failed:
                out[i, j] = math.nan
            elif task == FACTOR:
                out[i, j] = lower[_at(i, j)] if j <= i else numba.float32(0)
            elif task == INVERT:
                out[i, j] = numba.float32(1) if j == i else numba.float32(0)
            else:
                out[i, j] = rhs[i, j]
    _wait(team)
    if task != FACTOR:
        _substitute(lower, out, worker, team)
    if task == INVERT:
        # Rounding leaves the two triangles slightly different.
        for i in range(n):
            for j in range(worker, i, team):
                out[j, i] = out[i, j]
    return failed


@cuda.jit
def _thread_per_system(matrices: Array, rhs: Array, out: Array, failed: Array, task: int) -> None:
    lower = cuda.local.array(MAX_ENTRIES_THREAD, matrices.dtype)
    for system in range(cuda.grid(1), matrices.shape[0], cuda.gridsize(1)):
        failed[system] = _run_system(task, matrices[system], rhs[system], out[system], lower, 0, 1)


@cuda.jit
def _block_per_system(matrices: Array, rhs: Array, out: Array, failed: Array, task: int) -> None:
    lower = cuda.shared.array(0, matrices.dtype)
    worker, team = cuda.threadIdx.x, cuda.blockDim.x
    for system in range(cuda.blockIdx.x, matrices.shape[0], cuda.gridDim.x):
        outcome = _run_system(task, matrices[system], rhs[system], out[system], lower, worker, team)
        if worker == 0:
            failed[system] = outcome
