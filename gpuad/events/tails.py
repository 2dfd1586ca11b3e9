"""How far each series usually strays, from figures that one long incident cannot move.

A deviation x is as rare as sqrt(log(1 + a x^2) / h) would be in a normal distribution. That is
close to Student's t with 1 / h degrees of freedom. The curve passes through the series' usual
peak: the median, over equal blocks of the record, of a block's highest value.
"""

from math import ceil
from typing import NamedTuple

from scipy import special

from gpuad.backend.arrays import Array, namespace
from gpuad_kernels.series import tails
from gpuad_kernels.series.tails import BODY_LIMIT

__all__ = ["BODY_LIMIT", "Tails", "count_blocks", "fit_tails", "normal_peak"]

BLOCKS = 16  # fitted
# A long record gets more blocks, or what happens once a month would be usual.
MAX_BLOCK_STEPS = 256  # fitted
# Incidents may fill most blocks. The usual peak is at most this many times that of a quiet one.
QUIET_FACTOR = 4.0  # fitted
MIN_BLOCK_STEPS = 12
MIN_BLOCKS = 6  # so that an incident on the edge of two is a minority
# A peak says nothing of the tail unless it is the highest of a few independent values.
MIN_TRIALS = 3

# Of white noise, a median of three keeps two thirds of the spread: 3 ** -0.365.
SPREAD_DECAY = 0.365
# The far tail cannot be seen in the body, so h has a floor: for one step, and for longer spans.
LIGHTEST = 0.21  # fitted
LIGHTEST_LASTING = 0.1  # fitted
HEAVIEST = 0.4  # fitted
# A series that bursts for a step also bursts for longer, too seldom to measure. So its spans get
# at least the h of its steps, less the error of that.
HEAVINESS_ERROR = 0.05  # fitted


class Tails(NamedTuple):
    """Arrays (lengths, 2, n): for rises, then for falls."""

    stretch: Array  # a
    heaviness: Array  # h
    measured_heaviness: Array  # before any bounds
    peaks: Array
    spread: Array  # of the body, on both sides alike


def count_blocks(steps: int) -> int:
    """The equal blocks that a record is cut into."""
    most = max(BLOCKS, steps // MAX_BLOCK_STEPS)
    return min(max(steps // MIN_BLOCK_STEPS, MIN_BLOCKS), most, steps)


def normal_peak(steps: int, length: int = 1) -> float:
    """The usual peak of a record of standard normal noise, in spans of this `length`."""
    trials = ceil(steps / count_blocks(steps) / length ** (2 * SPREAD_DECAY))
    return float(special.ndtri(0.5 ** (1 / max(trials, MIN_TRIALS))))


def fit_tails(
    deviations: Array, observed: Array, lengths: tuple[int, ...], least_spread: float = 1.0
) -> Tails:
    """Of finite `deviations` (T, n), at those of the `lengths` 1, 3, 9, ... that fit in a block."""
    steps, blocks = len(deviations), count_blocks(len(deviations))
    spans = [
        (least_spread * length**-SPREAD_DECAY, normal_peak(steps, length))
        for length in lengths
        if length <= steps // blocks
    ]
    table = namespace(deviations).asarray(spans, dtype=deviations.dtype)
    rules = tails.Rules(QUIET_FACTOR, LIGHTEST, LIGHTEST_LASTING, HEAVIEST, HEAVINESS_ERROR)
    return Tails(*tails.fit_tails(deviations, observed, blocks, table, rules))
