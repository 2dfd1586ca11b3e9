"""How much each cell matters: rare for its own series, or large for the network.

Significance is signed, and on the scale of a normal quantile, so that one threshold holds a
budget of false alarms for any number of series.
"""

import numpy as np

from gpuad.backend.arrays import Array, namespace
from gpuad.backend.fusion import fuse
from gpuad.events import tails
from gpuad_kernels.fused import significance as kernels
from gpuad_kernels.median import masked_median
from gpuad_kernels.series.tails import rate_spans

# Each is a median of three of the one before, so it keeps edges and drops what is shorter.
LENGTHS = (1, 3, 9, 27, 81)

LARGE_SHARE = 0.027  # of all traffic; fitted
LARGE_FACTOR = 2.0  # by which the flow rises or falls; fitted
# A large change need only be clear of the noise, whatever its series did at other times.
LARGE_HEAVINESS = 0.01  # fitted

# Series are never quite independent, so their mean magnitude wanders by at least this much.
CROWD_NOISE = 0.05
# The standard deviation of a normal magnitude: sqrt(1 - 2 / pi).
MAGNITUDE_DEVIATION = 0.603
MIN_CROWD_SERIES = 6


def rate_rarity(deviations: Array, observed: Array, *, lengths: tuple[int, ...] = LENGTHS) -> Array:
    """(T, n): the significance of the rarest span around each cell, against its own series.

    `deviations` (T, n) are in standard deviations, and 0 where not `observed`.
    """
    curves = tails.fit_tails(deviations, observed, lengths)
    return rate_spans(deviations, curves.stretch, curves.heaviness)


def raise_large(
    significance: Array, sizes: Array, clarity: Array, usual: Array, total: Array
) -> None:
    """Raise `significance` (T, flows) where a change is large for the network.

    `sizes`, `usual` and the network's `total` share a unit. `clarity` is in standard deviations.
    """
    xp = namespace(sizes)
    least = xp.multiply(LARGE_SHARE, total, out=xp.empty(sizes.shape[1], significance.dtype))
    kernels.raise_large(significance, sizes, clarity, usual, least, LARGE_FACTOR, LARGE_HEAVINESS)


def network_total(levels: Array) -> Array:
    """The sum of the flows' `levels`, with the largest cut to the next, in case it is absurd."""
    sizes = abs(levels)
    sizes.sort()
    return _sum_but_for_last(sizes)


@fuse
def _sum_but_for_last(ordered: Array) -> Array:
    return ordered[:-1].sum() + ordered[-2:][0]


def rate_crowd(deviations: Array, observed: Array, lengths: tuple[int, ...] = LENGTHS) -> Array:
    """(T,): the significance of many measured series straying at once, however little each."""
    xp, (steps, series) = namespace(deviations), deviations.shape
    if series < MIN_CROWD_SERIES:
        return xp.zeros(steps, dtype=deviations.dtype)
    means, noise, present = measure_crowd(deviations, observed)
    excess = crowd_excess(means, masked_median(means, present), noise, present)
    return xp.maximum(rate_rarity(excess, present, lengths=lengths)[:, 0], 0)


@fuse
def measure_crowd(deviations: Array, observed: Array) -> tuple[Array, Array, Array]:
    """Arrays (T, 1): the mean magnitude, its standard deviation, and whether it means anything."""
    magnitudes = np.abs(deviations)
    np.minimum(magnitudes, tails.BODY_LIMIT, out=magnitudes)
    counts = observed.sum(axis=1, keepdims=True).astype(deviations.dtype)
    present, counts = counts >= MIN_CROWD_SERIES / 2, np.maximum(counts, 1)
    noise = np.sqrt(MAGNITUDE_DEVIATION**2 / counts + CROWD_NOISE**2)
    return magnitudes.sum(axis=1, keepdims=True) / counts, noise, present


@fuse
def crowd_excess(means: Array, usual: Array, noise: Array, present: Array) -> Array:
    """How far those `means` lie above the `usual` one, in deviations."""
    return (means - usual) / noise * present
