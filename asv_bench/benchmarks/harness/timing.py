"""Timing, with the device synchronised."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from .devices import synchronize

# Longer than the idle threads of the previous function's library keep spinning.
TURN_SECONDS = 0.2


def one_time(function: Callable[[], Any], device: str = "cpu") -> float:
    """Seconds of a single call."""
    synchronize(device)
    start = time.perf_counter()
    function()
    synchronize(device)
    return time.perf_counter() - start


def best_time(function: Callable[[], Any], device: str = "cpu", seconds: float = 0.5) -> float:
    """Seconds of the fastest call, after a warm-up, in at least three calls and `seconds`."""
    function()
    return _fastest(function, device, seconds, calls=3)


def best_times(*functions: Callable[[], Any], device: str = "cpu", turns: int = 2) -> list[float]:
    """Seconds of the fastest call of each function. The caller has warmed them up.

    They take turns, so that a busy spell on the machine does not fall on one alone.
    """
    rounds = [[_fastest(one, device, TURN_SECONDS, 1) for one in functions] for _ in range(turns)]
    return np.min(rounds, axis=0).tolist()


def matrix_product_time() -> float:
    """Seconds of one NumPy float64 product of two 2000 x 2000 matrices: a unit across machines."""
    a, b = np.random.default_rng(0).standard_normal((2, 2000, 2000))
    return best_time(lambda: a @ b)


def in_products(function: Callable[[], Any], device: str, turns: int = 5) -> float:
    """The fastest call over the fastest matrix product. They take turns, as in `best_times`."""
    rounds = [(best_time(function, device), matrix_product_time()) for _ in range(turns)]
    ours, product = np.min(rounds, axis=0)
    return float(ours / product)


def _fastest(function: Callable[[], Any], device: str, seconds: float, calls: int) -> float:
    times, deadline = [], time.perf_counter() + seconds
    while len(times) < calls or time.perf_counter() < deadline:
        times.append(one_time(function, device))
    return min(times)
