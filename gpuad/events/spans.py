"""Growing each significant cell into the whole span of its incident."""

from collections.abc import Iterator
from functools import partial
from itertools import compress
from math import isnan
from statistics import median
from typing import Any, NamedTuple

import numpy as np

# A step belongs to a span if it has this significance, and this share of the span's usual size.
EDGE_SIGNIFICANCE = 1.5
EDGE_SHARE = 0.5  # fitted
# What a step adds to a span, against 1 for a full one and -1 for a pause.
FAINT_GAIN = 0.1
UNOBSERVED_GAIN = -0.1


class Span(NamedTuple):
    """Steps in which one flow rose, or fell."""

    first: int
    last: int
    flow: int
    size: float  # signed, at the peak
    score: float


def find_stretches(steps: np.ndarray, pause: int) -> list[tuple[int, int]]:
    """The first and last of each run of rising `steps` that are at most `pause` apart."""
    if len(steps) == 0:
        return []
    cuts = (steps[1:] - steps[:-1] > pause).nonzero()[0]
    firsts, lasts = steps[cuts + 1].tolist(), steps[cuts].tolist()
    return list(zip([int(steps[0]), *firsts], [*lasts, int(steps[-1])], strict=True))


def find_spans(
    significance: np.ndarray, sizes: np.ndarray, threshold: float, pause: int
) -> Iterator[tuple[int, int]]:
    """The spans in which one series (T,) rises. Negate both arrays for its falls.

    From each stretch of significant steps, the largest first, a span grows to where the sum of
    its steps' gains is highest. It stops looking once that sum has fallen by `pause`.
    """
    seeds = (significance > threshold) & (sizes > 0)
    stretches = find_stretches(np.flatnonzero(seeds), pause)
    taken = np.zeros(len(sizes), bool)
    # A span ends within a few steps, which Python walks sooner than NumPy starts.
    size_at, is_seed = sizes.data, seeds.data
    extension = partial(_extension, significance.data, size_at, pause=pause)
    # A stretch starts with a number, so `max` passes over its NaNs.
    for first, last in sorted(stretches, key=lambda ends: -max(size_at[ends[0] : ends[1] + 1])):
        during = slice(first, last + 1)
        edge = EDGE_SHARE * median(compress(size_at[during], is_seed[during]))
        # A long window is significant a little beyond the edges of what it holds.
        held = [step for step in range(first, last + 1) if size_at[step] > edge / 2]
        first, last = held[0], held[-1]
        if not any(taken.data[during]):
            first -= extension(range(first - 1, -1, -1), edge)
            last += extension(range(last + 1, len(sizes)), edge)
        taken[first : last + 1] = True
    yield from find_stretches(taken.nonzero()[0], pause)


def _extension(significance: Any, sizes: Any, steps: range, edge: float, pause: int) -> int:
    """How many of these `steps`, which lead away from a span, belong to it."""
    total, highest, length = 0.0, 0.0, 0
    for count, step in enumerate(steps, 1):
        if significance[step] > EDGE_SIGNIFICANCE and sizes[step] > edge / 2:
            total += 1 if sizes[step] > edge else FAINT_GAIN
        else:
            total += UNOBSERVED_GAIN if isnan(significance[step]) else -1
        if total > highest:
            highest, length = total, count
        elif highest - total > pause:
            break
    return length
