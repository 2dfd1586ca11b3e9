"""The functions of `_team` for the threads of a block, which is made of whole warps."""

import math
from typing import Any

from numba import int32, uint32

from gpuad_kernels import _team
from gpuad_kernels._arrays import Array
from gpuad_kernels._binding import Binder
from gpuad_kernels._cuda import THREADS_PER_BLOCK, cuda
from gpuad_kernels.fused import loops

WARP, MAX_WARPS = 32, 32
MIN_THREADS = WARP
WHOLE_WARP = 0xFFFFFFFF

device = cuda.jit(device=True)


def threads_for(items: int) -> int:
    """The size of a team that shares so many items."""
    return min(-(-max(items, MIN_THREADS) // WARP) * WARP, THREADS_PER_BLOCK)


@device
def _worker() -> int:
    return cuda.threadIdx.x


@device
def _team_size() -> int:
    return cuda.blockDim.x


@device
def _mine(count: int) -> range:
    # A range divides to find its length, and a GPU has no 64-bit division.
    return range(cuda.threadIdx.x, int32(count), cuda.blockDim.x)


@device
def _owns(index: int) -> bool:
    return uint32(index) % uint32(cuda.blockDim.x) == uint32(cuda.threadIdx.x)


@device
def _wait() -> None:
    cuda.syncthreads()


@device
def _team_sum(value: float, like: Array) -> float:
    of_warps = cuda.shared.array(MAX_WARPS, like.dtype)
    for halvings in range(5):
        value += cuda.shfl_xor_sync(WHOLE_WARP, value, 16 >> halvings)
    if cuda.laneid == 0:
        of_warps[cuda.threadIdx.x // WARP] = value
    cuda.syncthreads()
    total = of_warps[0]
    for warp in range(1, cuda.blockDim.x // WARP):
        total += of_warps[warp]
    cuda.syncthreads()
    return total


@device
def _team_max(value: float, like: Array) -> float:
    of_warps = cuda.shared.array(MAX_WARPS, like.dtype)
    for halvings in range(5):
        value = max(value, cuda.shfl_xor_sync(WHOLE_WARP, value, 16 >> halvings))
    if cuda.laneid == 0:
        of_warps[cuda.threadIdx.x // WARP] = value
    cuda.syncthreads()
    largest = of_warps[0]
    for warp in range(1, cuda.blockDim.x // WARP):
        largest = max(largest, of_warps[warp])
    cuda.syncthreads()
    return largest


@device
def _first_with(claim: bool) -> int:
    ballots = cuda.shared.array(MAX_WARPS, uint32)
    ballot = cuda.ballot_sync(WHOLE_WARP, claim)
    if cuda.laneid == 0:
        ballots[cuda.threadIdx.x // WARP] = ballot
    cuda.syncthreads()
    first = cuda.blockDim.x
    for warp in range(cuda.blockDim.x // WARP):
        if ballots[warp]:
            first = warp * WARP + cuda.ffs(ballots[warp]) - 1
            break
    cuda.syncthreads()
    return first


TEAM: dict[Any, Any] = {
    loops.exp: math.exp,
    loops.log: math.log,
    _team.worker: _worker,
    _team.team_size: _team_size,
    _team.mine: _mine,
    _team.owns: _owns,
    _team.wait: _wait,
    _team.team_sum: _team_sum,
    _team.team_max: _team_max,
    _team.first_with: _first_with,
}
# One for all kernels, so that a helper that several of them call is typed once.
binder = Binder(device, TEAM)
