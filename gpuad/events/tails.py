"""How far each series usually strays, from figures that one long incident cannot move.

A deviation x is as rare as sqrt(log(1 + a x^2) / h) would be in a normal distribution. That is
close to Student's t with 1 / h degrees of freedom. The curve passes through the series' usual
peak: the median, over equal blocks of the record, of a block's highest value.
"""

from math import ceil
from typing import NamedTuple

from scipy import special

from gpuad.backend.arrays import Array, namespace
from gpuad_kernels.scan import summarise_blocks

BLOCKS = 16  # fitted
# A long record gets more blocks, or what happens once a month would be usual.
MAX_BLOCK_STEPS = 256  # fitted
# Incidents may fill most blocks. The usual peak is at most this many times that of a quiet one.
QUIET_SHARE = 0.2
QUIET_FACTOR = 4.0  # fitted
MIN_BLOCK_STEPS = 12
MIN_BLOCKS = 6  # so that an incident on the edge of two is a minority
# The body's spread is a mean of magnitudes up to this, times sqrt(pi / 2).
BODY_LIMIT = 3.0
MEAN_TO_DEVIATION = 1.2533
# A peak says nothing of the tail unless it is the highest of a few independent values.
MIN_TRIALS = 3


class Peaks(NamedTuple):
    """What a usual block of each series looks like."""

    spread: Array  # (n,): a standard deviation
    heights: Array  # (2, n): of the highest rise, and of the deepest fall
    normal_height: float  # the same for standard normal noise


class Tails(NamedTuple):
    """a and h, each (2, n): for rises, then for falls."""

    stretch: Array
    heaviness: Array


def count_blocks(steps: int) -> int:
    """The equal blocks that a record is cut into."""
    most = max(BLOCKS, steps // MAX_BLOCK_STEPS)
    return min(max(steps // MIN_BLOCK_STEPS, MIN_BLOCKS), most, steps)


def count_observed(observed: Array, dtype: object) -> Array:
    """(blocks, n): the observed steps of each block."""
    return summarise_blocks(observed.astype(dtype), count_blocks(len(observed)), 1).spread


def usual_peaks(values: Array, counts: Array, stride: float = 1) -> Peaks:
    """Of finite `values` (T, n), which are independent `stride` steps apart."""
    xp = namespace(values)
    summary = summarise_blocks(values, len(counts), BODY_LIMIT)
    rows = xp.stack([summary.spread / xp.maximum(counts, 1), *summary[1:]], axis=1)
    ordered = xp.sort(xp.where((counts > 0)[:, None], rows, xp.inf), axis=0)
    seen, columns = xp.sum(counts > 0, axis=0), xp.arange(counts.shape[1])
    quiet, *middle = (
        ordered[ranks, :, columns].T
        for ranks in (
            (QUIET_SHARE * seen).astype(xp.int64),
            xp.maximum(seen - 1, 0) // 2,
            seen // 2,
        )
    )
    usual = (middle[0] + middle[1]) / 2
    spread, heights = (
        MEAN_TO_DEVIATION * usual[0],
        xp.minimum(usual[1:], QUIET_FACTOR * xp.maximum(quiet[1:], 1)),
    )
    trials = max(ceil(len(values) / len(counts) / stride), MIN_TRIALS)
    normal_height = float(special.ndtri(0.5 ** (1 / trials)))
    return Peaks(xp.where(seen > 0, spread, 0), xp.where(seen > 0, heights, 0), normal_height)


def measure_heaviness(peaks: Peaks, spread: Array) -> Array:
    """(2, n): h, from how far the usual peak lies beyond that of normal noise of this `spread`."""
    xp = namespace(spread)
    # To first order in h, the curve stretches a normal quantile u by exp(h u^2 / 4).
    excess = xp.maximum(peaks.heights / (spread * peaks.normal_height), 1e-3)
    return 4 * xp.log(excess) / peaks.normal_height**2


def tails_through(heights: Array, normal_height: float, heaviness: Array) -> Tails:
    """The curves on which `heights` are as rare as `normal_height` is in normal noise."""
    return Tails(namespace(heights).expm1(heaviness * normal_height**2) / heights**2, heaviness)
