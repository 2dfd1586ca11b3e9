"""Normal traffic: level + habits + common components, fitted in turn, on a logarithmic scale."""

from dataclasses import dataclass
from typing import NamedTuple

from gpuad.backend.arrays import Array, namespace
from gpuad.core.statistics import (
    fill_zeros,
    in_units,
    step_noise,
    typical_size,
)
from gpuad.methods.auto.common import fit_common
from gpuad.methods.auto.habits import Calendar, no_habit, refit_habit
from gpuad.methods.auto.level import is_filling, refit_level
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
    loads, observed = xp.asfortranarray(values), xp.asfortranarray(observed)
    typical = fill_zeros(typical_size(loads, observed))
    values = in_units(loads, typical)
    unit = counting_unit(values, observed)
    negative = xp.sum((values < 0) & observed, axis=0) / xp.maximum(xp.sum(observed, axis=0), 1)
    signed = bool(xp.median(negative) > MAX_NEGATIVE_SHARE)
    amounts = (negative <= MAX_NEGATIVE_SHARE) & ~is_filling(values, observed, structure.cycle)
    del values  # They cost less to make again than to hold through the fit.

    def fit(amounts: Array) -> tuple[Baseline, Array]:
        scale = LogScale.of(amounts, unit, negative > 0)
        knee, logs = scale.knee, scale.forward(in_units(loads, typical))
        limits = xp.stack([xp.log((share + knee) / (1 + knee)) for share in WEEKEND_SHARES])
        logs, rank = _backfit(logs, observed, scale.least_noise, limits, structure)
        values, expected = in_units(loads, typical), scale.back(logs)
        residual, levels = xp.subtract(values, expected, out=logs), scale.levels(expected)
        noise = fit_noise(residual, observed, levels)
        deviations = noise.deviations(levels, unit)
        found = Baseline(typical, values, expected, deviations, unit, amounts, signed, rank)
        return found, noise.exponents

    baseline, exponents = fit(amounts)
    varied = amounts & (xp.max(baseline.expected, axis=0) > xp.min(baseline.expected, axis=0))
    if bool(xp.any(varied) & (masked_median(exponents[:, None], varied[:, None]) < MIN_EXPONENT)):
        del baseline
        baseline, _ = fit(xp.zeros_like(amounts))
    return baseline


def _backfit(
    values: Array, observed: Array, floor: Array, limits: Array, structure: Structure
) -> tuple[Array, int]:
    xp, calendar = namespace(values), structure.calendar
    noise, jitter = floor.copy(), xp.maximum(step_noise(values, observed), floor)
    level = xp.empty_like(values)
    level[:] = masked_median(values, observed)
    fit, common = level.copy("F"), None
    habits = [(each, no_habit(each, values)) for each in calendar.recurrences]

    def refit_habits(chosen: slice) -> None:
        for recurrence, habit in habits[chosen]:
            sharp = xp.minimum(noise, jitter)
            refit_habit(values, observed, recurrence, noise, sharp, fit=fit, habit=habit)

    for _ in range(ROUNDS):
        refit_habits(slice(1))
        if structure.rank != 0:
            if common is not None:
                fit -= common.cells()
            common = fit_common(
                values - fit, observed, floor, calendar, limits, structure.rank, structure.seed
            )
            if common is not None:
                fit += common.cells()
        refit_level(values, observed, structure.cycle, floor, fit=fit, level=level, noise=noise)
        refit_habits(slice(1, None))
    return fit, 0 if common is None else common.rank
