"""Pooling the evidence of several durations into one score."""

from functools import reduce

from gpuad.backend.arrays import Array, namespace
from gpuad.core.folding import Folding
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
MAX_RATE_LOG_RATIO = 20
# No duration is ruled out because the others were commoner.
MIN_RELATIVE_RATE = 0.01


def temper(log_ratio: Array, knee: float, cycle: int) -> Array:
    """Discount strong evidence of a long event, for tails that are far heavier than Gaussian.

    Traffic drifts and bursts for many steps all the time, some flows much more than others.
    """
    xp = namespace(log_ratio)
    excess = xp.maximum(log_ratio, 0)
    rest = log_ratio - excess
    peaks = _peaks_by_cycle(excess, cycle)
    if len(peaks) >= MIN_HABIT_BLOCKS:
        habit = xp.quantile(peaks, 0.75, axis=0).astype(excess.dtype)
        # One event can touch two cycles, and is no habit.
        habit = xp.minimum(habit, xp.sort(peaks, axis=0)[-3])
        excess = excess / xp.maximum(habit / CALM_LOG_RATIO, 1)
    return rest + knee * xp.log1p(excess / knee) + FAR_SHARE * excess


def discount_bursts(log_ratio: Array, noise: Array, cycle: int) -> Array:
    """Keep nearly idle series, which are far off whenever they carry anything, from ranking first.

    Past ten deviations, evidence is judged against the series' other bursts, and against the
    `noise` (flows,) of the typical series. It still grows, as a logarithm at least.
    """
    xp = namespace(log_ratio)
    excess = xp.maximum(log_ratio - BURST_LOG_RATIO, 0)
    share = xp.minimum(noise / (QUIET_SHARE * xp.median(noise)), 1) ** 2
    peaks = _peaks_by_cycle(excess, cycle)
    if len(peaks) >= MIN_HABIT_BLOCKS:
        habit = xp.sort(peaks, axis=0)[-max(3, len(peaks) // 20)]
        share = share / (1 + habit / BURST_LOG_RATIO)
    least = BURST_LOG_RATIO * xp.log1p(excess / BURST_LOG_RATIO)
    return xp.minimum(log_ratio, BURST_LOG_RATIO) + xp.maximum(share * excess, least)


def learn_rates(hypotheses: list[Evidence], start: list[float]) -> Array:
    """The share of cells that each hypothesis explains, by expectation maximisation."""
    xp = namespace(hypotheses[0].size)
    ratios = xp.stack([hypothesis.log_ratio.ravel() for hypothesis in hypotheses])
    ratios = xp.exp(xp.clip(ratios, -MAX_RATE_LOG_RATIO, MAX_RATE_LOG_RATIO))
    rates = guess = xp.asarray(start, dtype=ratios.dtype)
    for _ in range(RATE_ROUNDS):
        explained = rates * (ratios @ (1 / (1 - rates.sum() + rates @ ratios)))
        rates = (explained + RATE_PRIOR_CELLS * guess) / (ratios.shape[1] + RATE_PRIOR_CELLS)
    return xp.maximum(rates, MIN_RELATIVE_RATE * rates.max())


def pool(hypotheses: list[Evidence], rates: Array) -> Evidence:
    """The evidence for any of the hypotheses, each weighted by its rate."""
    shares = namespace(rates).log(rates / rates.max())
    weighted = (Evidence(h.log_ratio + shares[i], h.size) for i, h in enumerate(hypotheses))
    return reduce(either, weighted)


def either(first: Evidence, second: Evidence) -> Evidence:
    """The evidence that one of two hypotheses holds, with the size that the likelier gives."""
    xp = namespace(first.size)
    size = xp.where(first.log_ratio >= second.log_ratio, first.size, second.size)
    return Evidence(xp.logaddexp(first.log_ratio, second.log_ratio), size)


def as_score(log_ratio: Array) -> Array:
    """sqrt(2 log(1 + ratio)): positive, in the ratio's order, and near |z| when it is large."""
    xp = namespace(log_ratio)
    return xp.sqrt(2 * xp.logaddexp(log_ratio, xp.zeros_like(log_ratio)))


def _peaks_by_cycle(values: Array, cycle: int) -> Array:
    return Folding(len(values), (max(cycle, MIN_HABIT_BLOCK),)).fold(values).max(axis=1)
