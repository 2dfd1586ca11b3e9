"""The host's memory."""

import os
from functools import cache

import numpy as np

# The largest block that glibc still learns from.
PRIMING_BYTES = 30 * 2**20


@cache
def reuse_freed_memory() -> None:
    """Have glibc keep freed blocks, and not fault their pages in again for every temporary array.

    It raises its thresholds to the largest block that it has freed. This one is never touched.
    """
    np.empty(PRIMING_BYTES, dtype=np.uint8)


def host_bytes() -> int | None:
    """The machine's memory, where the system tells."""
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError, OSError):
        return None
