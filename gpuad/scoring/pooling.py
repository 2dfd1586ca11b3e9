"""Pooling the evidence of several durations into one score.

Arrays of all cells are the bulk of the memory, so these functions overwrite their first argument.
"""

from functools import reduce
from math import gcd

from gpuad.backend.arrays import Array, namespace
from gpuad.backend.blocks import for_blocks, map_rows
from gpuad.scoring.evidence import Evidence

# A flow is habitually restless if a quarter of its cycles hold a log ratio above this.
CALM_LOG_RATIO = 4
MIN_HABIT_BLOCK = 24
MIN_HABIT_BLOCKS = 5
# Past the knee, evidence counts at this share: a long event must be 3 times as large as a spike.
FAR_SHARE = 1 / 9
BURST_LOG_RATIO = 50
QUIET_SHARE = 0.1
# Few rounds, so that weak evidence leaves the rates near their start.
RATE_ROUNDS = 8
RATE_PRIOR_CELLS = 2000
RATE_SAMPLE_CELLS = 2**24
MAX_RATE_LOG_RATIO = 20
# No duration is ruled out because the others were commoner.
MIN_RELATIVE_RATE = 0.01
# Keeps exp from giving denormal numbers, which are slow.
MAX_LOG_GAP = 80


def temper(log_ratio: Array, knee: float, cycle: int) -> Array:
    """Discount strong evidence of a long event, for tails that are far heavier than Gaussian.

    Traffic drifts and bursts for many steps all the time, some flows much more than others.
    """
    xp = namespace(log_ratio)
    peaks, restlessness = xp.maximum(_peaks_by_cycle(log_ratio, cycle), 0), 1.0
    if len(peaks) >= MIN_HABIT_BLOCKS:
        habit = xp.quantile(peaks, 0.75, axis=0).astype(peaks.dtype)
        # One event can touch two cycles, and is no habit.
        habit = xp.minimum(habit, xp.sort(peaks, axis=0)[-3])
        restlessness = xp.maximum(habit / CALM_LOG_RATIO, 1)

    def tempered(cells: Array) -> Array:
        excess = xp.maximum(cells, 0) / restlessness
        return xp.minimum(cells, 0) + knee * xp.log(1 + excess / knee) + FAR_SHARE * excess

    return map_rows(tempered, log_ratio)


def discount_bursts(log_ratio: Array, noise: Array, cycle: int) -> Array:
    """Keep nearly idle series, which are far off whenever they carry anything, from ranking first.

    Past ten deviations, evidence is judged against the series' other bursts, and against the
    `noise` (flows,) of the typical series. It still grows, as a logarithm at least.
    """
    xp = namespace(log_ratio)
    share = xp.minimum(noise / (QUIET_SHARE * xp.median(noise)), 1) ** 2
    peaks = xp.maximum(_peaks_by_cycle(log_ratio, cycle) - BURST_LOG_RATIO, 0)
    if len(peaks) >= MIN_HABIT_BLOCKS:
        habit = xp.sort(peaks, axis=0)[-max(3, len(peaks) // 20)]
        share = share / (1 + habit / BURST_LOG_RATIO)

    def discounted(cells: Array) -> Array:
        excess = xp.maximum(cells - BURST_LOG_RATIO, 0)
        least = BURST_LOG_RATIO * xp.log(1 + excess / BURST_LOG_RATIO)
        return xp.minimum(cells, BURST_LOG_RATIO) + xp.maximum(share * excess, least)

    return map_rows(discounted, log_ratio)


def learn_rates(hypotheses: list[Evidence], start: list[float]) -> Array:
    """The share of cells that each hypothesis explains, by expectation maximisation."""
    xp = namespace(hypotheses[0].size)
    stride = hypotheses[0].size.size // RATE_SAMPLE_CELLS + 1
    while gcd(stride, 2 * 3 * 5 * 7) > 1:  # Or the sample would miss phases of the usual cycles.
        stride += 1
    ratios = xp.stack([hypothesis.log_ratio[::stride].ravel() for hypothesis in hypotheses])
    xp.exp(xp.clip(ratios, -MAX_RATE_LOG_RATIO, MAX_RATE_LOG_RATIO, out=ratios), out=ratios)
    rates = guess = xp.asarray(start, dtype=ratios.dtype)
    for _ in range(RATE_ROUNDS):
        explained = rates * (ratios @ (1 / (1 - rates.sum() + rates @ ratios)))
        rates = (explained + RATE_PRIOR_CELLS * guess) / (ratios.shape[1] + RATE_PRIOR_CELLS)
    return xp.maximum(rates, MIN_RELATIVE_RATE * rates.max())


def pool(hypotheses: list[Evidence], rates: Array) -> Evidence:
    """The evidence for any of the hypotheses, each weighted by its rate."""
    shares = namespace(rates).log(rates / rates.max())
    for index, hypothesis in enumerate(hypotheses):
        hypothesis.log_ratio[...] += shares[index]
    return reduce(either, hypotheses)


def either(first: Evidence, second: Evidence) -> Evidence:
    """The evidence that one of two hypotheses holds, with the size that the likelier gives."""
    xp = namespace(first.size)

    def join(steps: slice) -> None:
        ours, theirs = first.log_ratio[steps], second.log_ratio[steps]
        first.size[steps] = xp.where(ours >= theirs, first.size[steps], second.size[steps])
        first.log_ratio[steps] = _add_ratios(ours, theirs)

    for_blocks(join, first.size)
    return first


def as_score(log_ratio: Array) -> Array:
    """sqrt(2 log(1 + ratio)): positive, in the ratio's order, and near |z| when it is large."""
    return map_rows(lambda cells: namespace(cells).sqrt(2 * _add_ratios(cells, 0)), log_ratio)


def _add_ratios(first: Array, second: Array | float) -> Array:
    """`logaddexp`, which like `log1p` NumPy does not vectorise. No ratio here needs their care."""
    xp = namespace(first)
    gap = xp.minimum(xp.abs(first - second), MAX_LOG_GAP)
    return xp.maximum(first, second) + xp.log(1 + xp.exp(-gap))


def _peaks_by_cycle(values: Array, cycle: int) -> Array:
    xp, length = namespace(values), max(cycle, MIN_HABIT_BLOCK)
    whole = len(values) // length * length
    peaks = values[:whole].reshape(-1, length, values.shape[1]).max(axis=1)
    if whole == len(values):
        return peaks
    return xp.concatenate([peaks, values[whole:].max(axis=0, keepdims=True)])
