"""Parameters and timing shared by the benchmarks.

Machines are noisy, so targets are ratios of times taken in one run. Unset `OPENBLAS_CORETYPE` and
`OPENBLAS_L2_SIZE` first, since they slow the peers.
"""

import math
import resource
import sys
import time
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

DEVICES = ["cpu", "cuda"]
PRECISIONS = ["float32", "float64"]


class Benchmark:
    """Base of benchmarks that run on each device in each precision."""

    params: tuple[list[Any], ...] = (DEVICES, PRECISIONS)
    param_names: tuple[str, ...] = ("device", "precision")
    timeout = 300


def require(device: str) -> None:
    """Call in `setup`: asv shows n/a where `device` does not work."""
    if device == "cpu":
        return
    try:
        import cupy

        cupy.zeros(1).sum().item()
    except Exception as error:
        raise NotImplementedError(f"No working GPU: {error}") from error


def to_device(array: np.ndarray, device: str) -> Any:
    """Return `array` on `device`. In `setup`, this also makes the benchmark n/a with no GPU."""
    require(device)
    return array if device == "cpu" else sys.modules["cupy"].asarray(array)


def synchronize(device: str) -> None:
    """Wait for the work queued on `device`."""
    if device != "cpu":
        sys.modules["cupy"].cuda.Device().synchronize()


def best_time(function: Callable[[], Any], device: str = "cpu", seconds: float = 0.5) -> float:
    """Seconds of the fastest call, after a warm-up, in at least three calls and `seconds`."""
    function()
    synchronize(device)
    best, calls, deadline = math.inf, 0, time.perf_counter() + seconds
    while calls < 3 or time.perf_counter() < deadline:
        start = time.perf_counter()
        function()
        synchronize(device)
        best = min(best, time.perf_counter() - start)
        calls += 1
    return best


def one_time(function: Callable[[], Any], device: str = "cpu") -> float:
    """Seconds of a single call, for work so long that loading the kernels does not count."""
    start = time.perf_counter()
    function()
    synchronize(device)
    return time.perf_counter() - start


def peak_megabytes() -> float:
    """The most memory that this process has held."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e3
    )


def speed_ratio(ours: Callable[[], Any], *peers: Callable[[], Any], device: str = "cpu") -> float:
    """How many times as fast `ours` is as the fastest of `peers`.

    They take turns, so that a busy spell on the machine does not fall on one alone.
    """
    rounds = [[best_time(function, device, 0.25) for function in (ours, *peers)] for _ in range(2)]
    our_time, *peer_times = np.min(rounds, axis=0)
    return float(min(peer_times) / our_time)


@cache
def matrix_product_time() -> float:
    """Seconds of one NumPy float64 product of two 2000 x 2000 matrices: a unit across machines."""
    a, b = np.random.default_rng(0).standard_normal((2, 2000, 2000))
    return best_time(lambda: a @ b)


def in_matrix_products(function: Callable[[], Any], device: str = "cpu") -> float:
    """The time of `function`, in units of `matrix_product_time`."""
    return best_time(function, device) / matrix_product_time()
