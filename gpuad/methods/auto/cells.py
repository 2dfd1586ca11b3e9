"""The score of each cell, for heat maps and flags. Incidents are found without it."""

from gpuad.backend.arrays import Array, namespace, parts_of
from gpuad.core.statistics import MIN_SPREAD, robust_deviation
from gpuad.methods.auto.changes import Changes
from gpuad_kernels.scan import median_of_three

# Keeps exp from giving denormal numbers, which are slow.
MAX_LOG_GAP = 80
# Where noise lasts, so do changes: their odds against a spike are this times its correlation^2.
LASTING_ODDS = 1.0  # fitted
# Inside a burst the noise is higher, by this power of the evidence of the steps around.
BURST_POWER = 0.85  # fitted
BURST_EVIDENCE = 7.0  # fitted
# A cell scores at least a share of its deviation, and this much more in a significant span.
MIN_SIGNIFICANCE = 4.0
SPAN_SCORE = 2.5  # fitted
# The share of a slower deviation that counts as drift, and the most that drift can be.
BACKGROUND_SHARE = 0.5  # fitted
MAX_BACKGROUND = 3
MAX_SAMPLE_STEPS = 1024
MIN_LASTING_SPREAD = 0.3


def score_cells(changes: Changes, visible: Array, durations: bool) -> tuple[Array, float]:
    """Scores (T, flows), in about standard deviations; and the odds of a lasting change.

    The scores take the place of `changes.sudden`.
    """
    xp, odds = namespace(visible), 0.0
    stride = (len(visible) - 1) // MAX_SAMPLE_STEPS + 1
    if durations and len(visible) > 2:
        now, then = (
            xp.clip(changes.lasting[lag:][: len(visible) - 1 : stride], -2, 2) for lag in (0, 1)
        )
        correlation = float(xp.sum(now * then) / (xp.sum(now * now) + 1))
        odds = LASTING_ODDS * max(correlation, MIN_SPREAD) ** 2
        del now, then
    for part in parts_of(visible, axis=1):
        changes.sudden[:, part] = _score(changes.of_flows(part), visible[:, part], odds, stride)
    return changes.sudden, odds


def _score(changes: Changes, visible: Array, odds: float, stride: int) -> Array:
    xp, log_ratio = namespace(visible), changes.sudden
    if odds:
        lasting = median_of_three(changes.lasting, 1)
        lasting -= _background(lasting)
        spread = robust_deviation(lasting[::stride], visible[::stride])
        lasting *= lasting
        lasting *= changes.gain / xp.maximum(spread, MIN_LASTING_SPREAD) ** 2
        lasting += xp.log(xp.asarray(odds, dtype=lasting.dtype)) - changes.cost
        log_ratio = _add_ratios(log_ratio, lasting)
        del lasting

    evidence = xp.maximum(log_ratio, 0)
    around = xp.full_like(evidence, BURST_EVIDENCE)
    for lag in (1, 2):
        around[lag:] += evidence[:-lag]
        around[:-lag] += evidence[lag:]
    log_ratio = xp.minimum(log_ratio, 0) + evidence * xp.exp(
        -BURST_POWER * xp.log(around / BURST_EVIDENCE)
    )
    del evidence, around
    least = xp.abs(changes.lasting) * (changes.least_share * changes.weight)
    least += SPAN_SCORE * (xp.abs(changes.significance) > MIN_SIGNIFICANCE).astype(least.dtype)
    return xp.maximum(as_score(log_ratio * changes.weight**2), least)


def _background(deviations: Array) -> Array:
    slow = median_of_three(median_of_three(deviations, 3), 9)
    namespace(slow).clip(slow, -MAX_BACKGROUND, MAX_BACKGROUND, out=slow)
    slow *= BACKGROUND_SHARE
    return slow


def as_score(log_ratio: Array) -> Array:
    """sqrt(2 log(1 + ratio)): positive, in the ratio's order, and near |z| when it is large."""
    return namespace(log_ratio).sqrt(2 * _add_ratios(log_ratio, 0))


def _add_ratios(first: Array, second: Array | float) -> Array:
    """`logaddexp`, which like `log1p` NumPy does not vectorise. No ratio here needs their care."""
    xp = namespace(first)
    smaller = xp.abs(first - second)
    xp.minimum(smaller, MAX_LOG_GAP, out=smaller)
    xp.exp(xp.negative(smaller, out=smaller), out=smaller)
    smaller += 1
    xp.log(smaller, out=smaller)
    smaller += xp.maximum(first, second)
    return smaller
