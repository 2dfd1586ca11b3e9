"""The score of each cell, for heat maps and flags. Incidents are found without it."""

from math import log

from gpuad.backend.arrays import Array, namespace, parts_of
from gpuad.core.statistics import MIN_SPREAD, robust_deviation
from gpuad.events.tails import BODY_LIMIT
from gpuad.methods.auto.changes import Changes
from gpuad.methods.auto.drift import sums_nearby

# Keeps exp from giving denormal numbers, which are slow.
MAX_LOG_GAP = 80
# Where noise lasts, so do changes: their odds against a spike are this times its correlation^2.
LASTING_ODDS = 0.4  # fitted
# A lasting change shifts the mean of the steps in reach against their background, mostly upwards.
SHIFT_REACH = 2
BACKGROUND_REACH = 20
SHIFT_DEVIATIONS = 1.5  # fitted
RISE_SHARE = 0.9  # fitted
# Inside a burst the noise is higher, by this power of the evidence of the steps around.
BURST_POWER = 0.85  # fitted
BURST_EVIDENCE = 7.0  # fitted
# A cell scores at least a share of its deviation, and this much more in a significant span.
MIN_SIGNIFICANCE = 4.0
SPAN_SCORE = 2.5  # fitted
MAX_SAMPLE_STEPS = 1024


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
        lasting = _weigh_lasting(changes.lasting, visible, stride)
        log_ratio = _add_ratios(log_ratio, lasting + log(odds))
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


def _weigh_lasting(deviations: Array, visible: Array, stride: int) -> Array:
    """The log likelihood ratio of a shift a in the mean z of a few steps: a z - a^2 / 2."""
    xp = namespace(deviations)
    bounded = xp.clip(deviations, -BODY_LIMIT, BODY_LIMIT)
    means, around = sums_nearby(bounded, (SHIFT_REACH, BACKGROUND_REACH))
    means += bounded
    means -= around * ((2 * SHIFT_REACH + 1) / (2 * BACKGROUND_REACH))
    spread = robust_deviation(means[::stride], visible[::stride])
    means *= SHIFT_DEVIATIONS / xp.maximum(spread, 1)
    either = _add_ratios(means + log(RISE_SHARE), log(1 - RISE_SHARE) - means)
    return either - SHIFT_DEVIATIONS**2 / 2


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
