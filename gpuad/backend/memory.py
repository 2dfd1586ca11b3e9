"""The host's allocator."""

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
