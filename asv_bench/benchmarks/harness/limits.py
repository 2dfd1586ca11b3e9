"""What the machine can do at best, on all its cores."""

import math

import numpy as np

from gpuad_kernels._cpu import run_split

from .devices import array_library
from .once import once_a_run
from .timing import best_time, best_times

# A GPU needs larger matrices to fill it.
PRODUCT_SIZES = {"cpu": 2000, "cuda": 8192}
BEYOND_CACHE_BYTES = 2**29


@once_a_run
def product_peak(device: str, precision: str) -> float:
    """Operations a second in a large matrix product. A multiplication and an addition are two."""
    size, xp = PRODUCT_SIZES[device], array_library(device)
    a, b, out = xp.asarray(np.random.default_rng(0).random((3, size, size), precision))
    return 2 * size**3 / best_time(lambda: xp.matmul(a, b, out=out), device, seconds=1.5)


def bandwidth(device: str, footprint: float = BEYOND_CACHE_BYTES) -> float:
    """Bytes a second, read and written, for data of about this size: small data stays in cache."""
    if device != "cpu":
        # A small pass there would time the launch, and flatter every share.
        footprint = BEYOND_CACHE_BYTES
    return _bandwidth(device, min(2 ** round(math.log2(footprint)), BEYOND_CACHE_BYTES))


@once_a_run
def _bandwidth(device: str, footprint: int) -> float:
    xp = array_library(device)
    cells = xp.ones(footprint // 8)
    passes = max(1, 2**27 // footprint)  # so that waking the threads does not count

    def negate(start: int, stop: int) -> None:
        part = cells[start:stop]
        for _ in range(passes):
            xp.negative(part, out=part)

    ways = [lambda: negate(0, cells.size)]
    if device == "cpu":
        ways.append(lambda: run_split(negate, cells.size, passes * cells.size))
    return 2 * passes * footprint / min(best_times(*ways, device=device))
