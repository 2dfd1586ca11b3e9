"""How much each cell matters: rare for its own series, or large for the network.

Significance is signed, and on the scale of a normal quantile, so that one threshold holds a
budget of false alarms for any number of series.
"""

from collections.abc import Iterator, Sequence

from gpuad.backend.arrays import Array, namespace, parts_of
from gpuad.events import tails
from gpuad_kernels.median import masked_median
from gpuad_kernels.scan import median_of_three, raise_significance

# Each is a median of three of the one before, so it keeps edges and drops what is shorter.
LENGTHS = (1, 3, 9, 27, 81)
# Of white noise, such a median keeps two thirds of the spread: 3 ** -0.365.
SPREAD_DECAY = 0.365
# The far tail cannot be seen in the body, so h has a floor: for one step, and for longer spans.
LIGHTEST = 0.21  # fitted
LIGHTEST_LASTING = 0.1  # fitted
HEAVIEST = 0.4  # fitted
# A series that bursts for a step also bursts for longer, too seldom to measure. So its spans get
# at least the h of its steps, less the error of that.
HEAVINESS_ERROR = 0.05  # fitted

LARGE_SHARE = 0.027  # of all traffic; fitted
LARGE_FACTOR = 2.0  # by which the flow rises or falls; fitted
# A large change need only be clear of the noise, whatever its series did at other times.
LARGE_HEAVINESS = 0.01  # fitted

# Series are never quite independent, so their mean magnitude wanders by at least this much.
CROWD_NOISE = 0.05
# The standard deviation of a normal magnitude: sqrt(1 - 2 / pi).
MAGNITUDE_DEVIATION = 0.603
MIN_CROWD_SERIES = 6


def rate_rarity(
    deviations: Array,
    observed: Array,
    *,
    reference: Array | None = None,
    lengths: Sequence[int] = LENGTHS,
) -> Array:
    """(T, n): the significance of the rarest span around each cell, against its own series.

    `deviations` (T, n) are in standard deviations, and 0 where not `observed`. The tails are
    those of `reference`, if that is given.
    """
    xp = namespace(deviations)
    if len(parts := parts_of(deviations, axis=1)) > 1:
        whole = xp.empty(deviations.shape, dtype=deviations.dtype)
        for part in parts:
            own = None if reference is None else reference[:, part]
            whole[:, part] = rate_rarity(
                deviations[:, part], observed[:, part], reference=own, lengths=lengths
            )
        return whole
    best = xp.zeros(deviations.shape, dtype=deviations.dtype)
    known = deviations if reference is None else reference
    for length, medians, curves in fit_tails(known, observed, lengths):
        if reference is None:
            deviations = medians
        elif length > 1:
            deviations = median_of_three(deviations, length // 3)
        raise_significance(deviations, *curves, best)
    return best


def fit_tails(
    deviations: Array, observed: Array, lengths: Sequence[int]
) -> Iterator[tuple[int, Array, tails.Tails]]:
    """Each length that the record is long enough for, the medians at it, and their tails."""
    xp, least = namespace(deviations), LIGHTEST
    counts = tails.count_observed(observed, deviations.dtype)
    for length in lengths:
        if length > len(deviations) // len(counts):
            break
        if length > 1:
            deviations = median_of_three(deviations, length // 3)
        peaks = tails.usual_peaks(deviations, counts, length ** (2 * SPREAD_DECAY))
        spread = xp.maximum(peaks.spread, length**-SPREAD_DECAY)
        measured = tails.measure_heaviness(peaks, spread)
        heaviness = xp.minimum(xp.maximum(measured, least), HEAVIEST)
        if length == 1:
            least = xp.maximum(measured - HEAVINESS_ERROR, LIGHTEST_LASTING)
        heights = xp.maximum(peaks.heights, spread * peaks.normal_height)
        yield length, deviations, tails.tails_through(heights, peaks.normal_height, heaviness)


def raise_large(
    significance: Array, sizes: Array, clarity: Array, usual: Array, total: Array
) -> None:
    """Raise `significance` (T, flows) where a change is large for the network.

    `sizes`, `usual` and the network's `total` share a unit. `clarity` is in standard deviations.
    """
    xp = namespace(sizes)
    least = LARGE_SHARE * total
    large = sizes > xp.maximum(least, (LARGE_FACTOR - 1) * usual)
    large |= (sizes < xp.minimum(-least, (1 / LARGE_FACTOR - 1) * usual)) & (usual > least)
    raise_clear(significance, clarity * large)


def raise_clear(significance: Array, deviations: Array) -> None:
    """Raise `significance` to that of these `deviations` in nearly normal noise."""
    shape, dtype = (2, deviations.shape[1]), deviations.dtype
    light = namespace(deviations).full(shape, LARGE_HEAVINESS, dtype=dtype)
    raise_significance(deviations, light, light, significance)


def network_total(levels: Array) -> Array:
    """The sum of the flows' `levels`, with the largest cut to the next, in case it is absurd."""
    ordered = namespace(levels).sort(namespace(levels).abs(levels))
    return ordered[:-1].sum() + ordered[-2:][0]


def rate_crowd(deviations: Array, observed: Array, lengths: Sequence[int] = LENGTHS) -> Array:
    """(T,): the significance of many measured series straying at once, however little each."""
    xp, (steps, series) = namespace(deviations), deviations.shape
    if series < MIN_CROWD_SERIES:
        return xp.zeros(steps, dtype=deviations.dtype)
    means, noise, present = measure_crowd(deviations, observed)
    excess = (means - masked_median(means, present)) / noise * present
    return xp.maximum(rate_rarity(excess, present, lengths=lengths)[:, 0], 0)


def measure_crowd(deviations: Array, observed: Array) -> tuple[Array, Array, Array]:
    """Arrays (T, 1): the mean magnitude, its standard deviation, and whether it means anything."""
    xp = namespace(deviations)
    magnitudes = xp.minimum(xp.abs(deviations), tails.BODY_LIMIT)
    counts = xp.sum(observed, axis=1, keepdims=True).astype(deviations.dtype)
    present, counts = counts >= MIN_CROWD_SERIES / 2, xp.maximum(counts, 1)
    noise = xp.sqrt(MAGNITUDE_DEVIATION**2 / counts + CROWD_NOISE**2)
    return magnitudes.sum(axis=1, keepdims=True) / counts, noise, present
