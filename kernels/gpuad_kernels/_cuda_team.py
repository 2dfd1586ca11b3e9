"""The functions of `_team` for the threads of a block, which is made of whole warps."""

from numba import int32, uint32

from gpuad_kernels import _team
from gpuad_kernels._arrays import Array
from gpuad_kernels._binding import Binder
from gpuad_kernels._cuda import cuda

WARP, MAX_WARPS = 32, 32
WHOLE_WARP = 0xFFFFFFFF

device = cuda.jit(device=True)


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
def _wait() -> None:
    cuda.syncthreads()


@device
def _team_sum(value: float, partials: Array) -> float:
    for gap in (16, 8, 4, 2, 1):
        value += cuda.shfl_xor_sync(WHOLE_WARP, value, gap)
    partials[cuda.threadIdx.x] = value
    cuda.syncthreads()
    total = partials[0]
    for thread in range(WARP, cuda.blockDim.x, WARP):
        total += partials[thread]
    cuda.syncthreads()
    return total


@device
def _team_max(value: float, partials: Array) -> float:
    for gap in (16, 8, 4, 2, 1):
        value = max(value, cuda.shfl_xor_sync(WHOLE_WARP, value, gap))
    partials[cuda.threadIdx.x] = value
    cuda.syncthreads()
    largest = partials[0]
    for thread in range(WARP, cuda.blockDim.x, WARP):
        largest = max(largest, partials[thread])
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


# One for all kernels, so that a helper that several of them call is typed once.
binder = Binder(
    device,
    {
        _team.worker: _worker,
        _team.team_size: _team_size,
        _team.mine: _mine,
        _team.wait: _wait,
        _team.team_sum: _team_sum,
        _team.team_max: _team_max,
        _team.first_with: _first_with,
    },
)
