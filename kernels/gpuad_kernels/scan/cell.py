"""One cell's arithmetic, compiled for the CPU and the GPU."""

import math


def middle(before: float, own: float, after: float) -> float:
    """The median of three."""
    return max(min(before, after), min(max(before, after), own))


def raised(value: float, stretch: float, heaviness: float, best: float) -> float:
    """The cell's significance, if it is further from 0 than both `best` and 1."""
    square, least = stretch * value * value, max(heaviness * best * best, heaviness)
    # log(1 + x) <= x, which settles most cells without a logarithm.
    if square > least:
        logarithm = math.log1p(square)
        if logarithm > least:
            return math.copysign(math.sqrt(logarithm / heaviness), value)
    return best
