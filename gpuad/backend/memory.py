"""The memory of the host and of the GPUs."""

import ctypes
import os
import sys
from contextlib import suppress
from functools import cache
from math import inf
from pathlib import Path

import numpy as np

from gpuad.backend.devices import using

# The largest block that glibc still learns from.
PRIMING_BYTES = 30 * 2**20
CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
# The rest is for the interpreter, the libraries' workspaces and the caller's own data.
USABLE_SHARE = 0.8


@cache
def reuse_freed_memory() -> None:
    """Have glibc keep freed blocks, and not fault their pages in again for every temporary array.

    It raises its thresholds to the largest block that it has freed. This one is never touched.
    """
    np.empty(PRIMING_BYTES, dtype=np.uint8)


def release_freed_memory() -> None:
    """Have glibc return the freed blocks that lie between others. A service would grow by them."""
    with suppress(AttributeError, OSError, TypeError):  # Other C libraries have no such call.
        ctypes.CDLL(None).malloc_trim(0)


def device_bytes(device: str) -> float:
    """What a job's arrays may take on "cpu" or "cuda:N"."""
    if device == "cpu":
        return USABLE_SHARE * _host_bytes()
    with using(device):
        cupy = sys.modules["cupy"]
        free = cupy.cuda.runtime.memGetInfo()[0] + cupy.get_default_memory_pool().free_bytes()
    return float(USABLE_SHARE * free)


@cache
def _host_bytes() -> float:
    """The machine's memory or its container's limit, where the system tells."""
    limits = [inf]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for path in CONTAINER_LIMITS:
        with suppress(ValueError, OSError):  # No limit is written as "max".
            limits.append(int(Path(path).read_text()))
    return min(limit for limit in limits if limit > 0)
