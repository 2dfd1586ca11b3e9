"""A block a series. Its threads take neighbouring steps, and add up in a fixed order."""

from functools import cache
from math import prod
from types import SimpleNamespace
from typing import Any

import numba
import numpy as np

from gpuad_kernels._arrays import Array, namespace
from gpuad_kernels._binding import Binder
from gpuad_kernels._cuda import cuda, keep_loops_rolled, launch
from gpuad_kernels._cuda_team import TEAM, WARP, WHOLE_WARP, device
from gpuad_kernels.fused.cuda import arithmetic
from gpuad_kernels.fused.plain import calls
from gpuad_kernels.series import plain, team

MAX_WARPS = 8
# With fewer steps for each thread, a block would do little but add up.
MIN_STEPS_A_THREAD = 8
MAX_SCRATCH_ENTRIES = 2**25


def run(program: team.Program, like: Array, scratch: tuple[int, int], args: Any) -> None:
    """See `team.each_series`."""
    series, steps = like.shape
    blocks = min(series, max(MAX_SCRATCH_ENTRIES // prod(scratch), 1))
    threads = WARP * min(max(steps // (WARP * MIN_STEPS_A_THREAD), 1), MAX_WARPS)
    rows = namespace(like).empty((blocks, *scratch), like.dtype)
    launch(_compiled(program, like.dtype.type), blocks, rows, series, args, threads=threads)


@cache
def _compiled(program: team.Program, real: Any) -> Any:
    model = SimpleNamespace(_program=program, __name__=f"{program.__name__}_{real.__name__}")
    return cuda.jit(_binder(real).bound(_each_series, model))


def _program(i: int, rows: Array, *args: Any) -> None:
    """Stands for the program."""


def _each_series(rows: Array, series: int, args: tuple[Any, ...]) -> None:
    keep_loops_rolled()
    for i in range(cuda.blockIdx.x, series, cuda.gridDim.x):
        _program(i, rows[cuda.blockIdx.x], *args)
        cuda.syncthreads()


@cache
def _binder(real: Any) -> Binder:
    number = numba.from_dtype(real)

    @device
    def tally(total: float, highest: float, lowest: float) -> tuple[float, float, float]:
        shared = cuda.shared.array((MAX_WARPS, 3), number)
        for gap in (16, 8, 4, 2, 1):
            total += cuda.shfl_xor_sync(WHOLE_WARP, total, gap)
            highest = max(highest, cuda.shfl_xor_sync(WHOLE_WARP, highest, gap))
            lowest = min(lowest, cuda.shfl_xor_sync(WHOLE_WARP, lowest, gap))
        if cuda.threadIdx.x % WARP == 0:
            own = shared[cuda.threadIdx.x // WARP]
            own[0], own[1], own[2] = total, highest, lowest
        cuda.syncthreads()
        total = number(0)
        for warp in range(cuda.blockDim.x // WARP):
            total += shared[warp, 0]
            highest, lowest = max(highest, shared[warp, 1]), min(lowest, shared[warp, 2])
        cuda.syncthreads()
        return total, highest, lowest

    @device
    def add_up(value: float) -> float:
        return tally(value, value, value)[0]

    own: dict[Any, Any] = {team.team_sum: add_up, team.team_tally: tally}
    return Binder(device, TEAM | arithmetic(real) | own)


def signatures(real: Any) -> list[tuple[Any, tuple[Any, ...]]]:
    """Each kernel that the plain twins' cases launch, with its argument types."""
    dtype = np.dtype(real.name).type
    launched = (
        (_compiled(program, dtype), (real[:, :, ::1], numba.int64, numba.typeof(args)))
        for program, _, _, args in calls(plain.cases, team, dtype)
    )
    return list(dict.fromkeys(launched))
