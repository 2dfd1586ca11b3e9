"""The causes of events, and how a method records them in an array."""

from enum import IntEnum
from functools import cached_property

import numpy as np

# A code holds the likeliest cause, plus this times another that fits as well.
_BASE = 8


class Cause(IntEnum):
    """`NONE` stands for no fault, or no second cause."""

    NONE = 0
    TRAFFIC = 1
    LINK_DOWN = 2
    REROUTE = 3
    OUTAGE = 4
    COUNTER = 5
    NO_DATA = 6

    @cached_property
    def text(self) -> str:
        """As it stands in the table of events."""
        return self.name.lower().replace("_", "-") if self else ""


def encode(cause: Cause, other: Cause = Cause.NONE) -> int:
    """Saved results hold these codes, so they never change."""
    return cause + _BASE * other


# On the links that took over the traffic of a fault.
TOOK_OVER = encode(Cause.NONE, Cause.REROUTE)


def is_fault(codes: np.ndarray) -> np.ndarray:
    """False where the likeliest cause is none, or traffic."""
    return codes % _BASE > int(Cause.TRAFFIC)


def decode(code: int) -> tuple[Cause, Cause]:
    """The inverse of `encode`."""
    return Cause(code % _BASE), Cause(code // _BASE)
