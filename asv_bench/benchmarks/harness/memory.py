"""Peak memory in bytes: the host's for the CPU, and the device's for a GPU."""

import ctypes
import gc
import math
import re
import sys
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .devices import array_library
from .timing import one_time

PROCESS = Path("/proc/self")


def process_peak(device: str = "cpu") -> float:
    """The most that this process has held, libraries included. NaN on a host other than Linux."""
    if device == "cpu":
        # Not ru_maxrss, which Linux hands down to a child.
        return _resident("VmHWM")
    # Neither pool gives memory back unasked, so its size is its peak.
    torch = _torch_on_gpu()
    pool = array_library(device).get_default_memory_pool()
    return pool.total_bytes() + (torch.cuda.memory_reserved() if torch else 0)


def seconds_and_bytes(function: Callable[[], Any], device: str) -> tuple[float, float]:
    """One call's time, and its peak above what was held before. This sees torch's memory too."""
    before = _forget_peak(device)
    return one_time(function, device), process_peak(device) - before


def allocated_bytes(function: Callable[[], Any], device: str) -> float:
    """The peak of one call's own arrays. Exact however small they are, but it slows the call."""
    if device != "cpu":
        return seconds_and_bytes(function, device)[1]
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def _forget_peak(device: str) -> float:
    """Give freed memory back, since its reuse would not show, and return what is still held."""
    gc.collect()
    if device != "cpu":
        array_library(device).get_default_memory_pool().free_all_blocks()
        if torch := _torch_on_gpu():
            torch.cuda.empty_cache()
        return process_peak(device)
    trim = getattr(ctypes.CDLL(None), "malloc_trim", None)
    if trim is None:
        return math.nan
    trim(0)
    (PROCESS / "clear_refs").write_text("5")  # resets VmHWM
    return _resident("VmRSS")


def _resident(field: str) -> float:
    if sys.platform != "linux":
        return math.nan
    return 1024 * int(re.findall(rf"{field}:\s*(\d+)", (PROCESS / "status").read_text())[0])


def _torch_on_gpu() -> Any:
    torch = sys.modules.get("torch")
    return torch if torch and torch.cuda.is_initialized() else None
