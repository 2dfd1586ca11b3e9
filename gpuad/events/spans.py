"""Growing each significant cell into the whole span of its incident."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

# A step belongs to a span if it has this significance, and this share of the span's usual size.
EDGE_SIGNIFICANCE = 1.5
EDGE_SHARE = 0.5  # fitted
# What a step adds to a span, against 1 for a full one and -1 for a pause.
FAINT_GAIN = 0.1
UNOBSERVED_GAIN = -0.1
FIRST_LOOK_STEPS = 128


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
    for first, last in sorted(stretches, key=lambda ends: -np.nanmax(sizes[ends[0] : ends[1] + 1])):
        during = slice(first, last + 1)
        edge = EDGE_SHARE * np.median(sizes[during][seeds[during]])
        # A long window is significant a little beyond the edges of what it holds.
        first, last = (first + np.flatnonzero(sizes[during] > edge / 2)[[0, -1]]).tolist()
        if not taken[during].any():
            first -= _extension(significance[:first][::-1], sizes[:first][::-1], edge, pause)
            last += _extension(significance[last + 1 :], sizes[last + 1 :], edge, pause)
        taken[first : last + 1] = True
    yield from find_stretches(np.flatnonzero(taken), pause)


def _extension(significance: np.ndarray, sizes: np.ndarray, edge: float, pause: int) -> int:
    """How many of these steps, which lead away from a span, belong to it."""
    look = FIRST_LOOK_STEPS
    while True:
        clear = np.where(significance[:look] > EDGE_SIGNIFICANCE, sizes[:look], 0)
        gains = np.where(clear > edge / 2, FAINT_GAIN, -1.0)
        gains[clear > edge] = 1
        gains[np.isnan(significance[:look])] = UNOBSERVED_GAIN
        totals = np.append(0, np.cumsum(gains))
        stops = np.flatnonzero(np.maximum.accumulate(totals) - totals > pause)
        if len(stops) or look >= len(sizes):
            return int(totals[: stops[0] if len(stops) else None].argmax())
        look *= 4
