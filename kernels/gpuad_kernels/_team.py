"""The workers that share a step. Here there is one; `_cuda_team` has a block's threads.

A link or flow always falls to the same worker. So only code that reads what falls to others must
`wait`: before it reads, and again before they may write.
"""

from gpuad_kernels._arrays import Array


def worker() -> int:
    """The caller's number. Worker 0 does what cannot be shared."""
    return 0


def team_size() -> int:
    """How many workers there are."""
    return 1


def mine(count: int) -> range:
    """The caller's share of `range(count)`."""
    return range(count)


def owns(index: int) -> bool:
    """Whether `index` is in the caller's share."""
    return True


def wait() -> None:
    """Go on once every worker has come this far."""


def team_sum(value: float, like: Array) -> float:
    """The sum of every worker's `value`. It has the type of the array `like`."""
    return value


def team_max(value: float, like: Array) -> float:
    """As `team_sum`, for the largest."""
    return value


def first_with(claim: bool) -> int:
    """The first worker whose `claim` holds, or `team_size()` if there is none. It waits for all."""
    return 0 if claim else 1
