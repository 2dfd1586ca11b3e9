"""Normal traffic: level + habits + common components, fitted in turn, on a logarithmic scale."""

from dataclasses import dataclass
from typing import NamedTuple

from gpuad.backend.arrays import Array, namespace
from gpuad.core.statistics import (
    fill_zeros,
    in_units,
    masked_mean,
    robust_deviation,
    step_noise,
    typical_size,
)
from gpuad.methods.auto.common import Common, fit_common
from gpuad.methods.auto.habits import Calendar, fit_habit
from gpuad.methods.auto.level import fit_level, is_filling
from gpuad.methods.auto.logscale import LogScale
from gpuad.methods.auto.noise import counting_unit, fit_noise
from gpuad_kernels.median import masked_median

ROUNDS = 3
# The logarithm is for amounts, whose noise grows with their level.
MAX_NEGATIVE_SHARE = 0.1
MIN_EXPONENT = 0.3
# A weekend that is seen only once may carry between these shares of a weekday's traffic.
WEEKEND_SHARES = (0.2, 1.7)


@dataclass(frozen=True)
class Structure:
    """What the baseline may consist of."""

    calendar: Calendar
    cycle: int  # steps, or 0
    rank: int | None  # of the common part, at most; None for one shared level
    seed: int


class Baseline(NamedTuple):
    """Normal traffic and its noise. Arrays (T, n) are in units of each series' `typical` size."""

    typical: Array  # (n,)
    values: Array
    expected: Array
    noise: Array  # standard deviations
    counting_unit: Array  # (n,)
    amounts: Array  # (n,): booleans, for series whose noise grows with their level
    signed: bool  # whether the series lie about zero, so that their sum says nothing of their size
    rank: int


def fit_baseline(values: Array, observed: Array, structure: Structure) -> Baseline:
    """Every part is a median or a robust regression, so that incidents do not move it."""
    xp = namespace(values)
    typical = fill_zeros(typical_size(values, observed))
    values = in_units(values, typical)
    unit = counting_unit(values, observed)
    negative = masked_mean((values < 0).astype(values.dtype), observed)

    signed = bool(xp.median(negative) > MAX_NEGATIVE_SHARE)

    def fit(amounts: Array) -> tuple[Baseline, Array]:
        scale = LogScale.of(amounts, unit, negative > 0)
        knee = scale.knee
        limits = xp.stack([xp.log((share + knee) / (1 + knee)) for share in WEEKEND_SHARES])
        logs, rank = _backfit(scale.forward(values), observed, scale.least_noise, limits, structure)
        expected = scale.back(logs)
        noise = fit_noise((values - expected) * observed, observed, scale.levels(expected), unit)
        found = Baseline(typical, values, expected, noise.deviations, unit, amounts, signed, rank)
        return found, noise.exponents

    amounts = (negative <= MAX_NEGATIVE_SHARE) & ~is_filling(values, observed, structure.cycle)
    baseline, exponents = fit(amounts)
    varied = amounts & (xp.max(baseline.expected, axis=0) > xp.min(baseline.expected, axis=0))
    if bool(xp.any(varied) & (masked_median(exponents[:, None], varied[:, None]) < MIN_EXPONENT)):
        baseline, _ = fit(xp.zeros_like(amounts))
    return baseline


def _backfit(
    values: Array, observed: Array, floor: Array, limits: Array, structure: Structure
) -> tuple[Array, int]:
    xp, calendar, recurrences = (
        namespace(values),
        structure.calendar,
        structure.calendar.recurrences,
    )
    noise, jitter = floor, xp.maximum(step_noise(values, observed), floor)
    level, common = masked_median(values, observed), Common(0.0, 0)
    habits: list[Array] = [0.0] * len(recurrences)
    residual = values - level

    def refit_habit(index: int) -> Array:
        rest = residual + habits[index]
        habits[index] = fit_habit(rest, observed, recurrences[index], noise, jitter)
        return rest - habits[index]

    for _ in range(ROUNDS):
        if recurrences:
            residual = refit_habit(0)
        if structure.rank != 0:
            residual = residual + common.fit
            spread = xp.maximum(robust_deviation(residual, observed), floor)
            common = fit_common(
                residual, observed, spread, calendar, limits, structure.rank, structure.seed
            )
            residual = residual - common.fit
        residual = residual + level
        level = fit_level(residual, observed, structure.cycle, noise)
        residual = residual - level
        noise = xp.maximum(robust_deviation(residual, observed), floor)
        for index in range(1, len(recurrences)):
            residual = refit_habit(index)
    # Not values less residual, which rounding would spoil beside an absurd value.
    return xp.broadcast_to(level + sum(habits) + common.fit, values.shape), common.rank
