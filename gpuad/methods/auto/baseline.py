"""Normal traffic: level + habits + common components, fitted in turn, on a logarithmic scale."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpuad.backend.arrays import Array, namespace
from gpuad.backend.devices import to_host
from gpuad.backend.fusion import fuse
from gpuad.core.statistics import (
    fill_zeros,
    in_units,
    step_noise,
    typical_size,
)
from gpuad.methods.auto.common import fit_common
from gpuad.methods.auto.habits import Calendar, no_habit, refit_habit
from gpuad.methods.auto.level import is_filling, refit_level
from gpuad.methods.auto.logscale import LogScale, noise_levels
from gpuad.methods.auto.noise import counting_unit, fit_noise
from gpuad_kernels.median import masked_median

ROUNDS = 3
# The logarithm is for amounts, whose noise grows with their level.
MAX_NEGATIVE_SHARE = 0.1
MIN_EXPONENT = 0.3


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
    negative = _negative_share(values, observed)
    signed = bool(np.median(to_host(negative)) > MAX_NEGATIVE_SHARE)
    amounts = _are_amounts(negative, is_filling(values, observed, structure.cycle))
    del values  # They cost less to make again than to hold through the fit.

    def fit(amounts: Array) -> tuple[Baseline, Array]:
        scale = LogScale.of(amounts, unit, negative)
        logs, rank = _backfit(scale.forward(in_units(loads, typical)), observed, scale, structure)
        values, expected = in_units(loads, typical), scale.back(logs)
        residual, levels = xp.subtract(values, expected, out=logs), noise_levels(expected, unit)
        noise = fit_noise(residual, observed, levels)
        deviations = noise.deviations(levels, unit)
        found = Baseline(typical, values, expected, deviations, unit, amounts, signed, rank)
        return found, noise.exponents

    baseline, exponents = fit(amounts)
    varied = to_host(_vary(baseline.expected, amounts))
    if varied.any() and np.median(to_host(exponents)[varied]) < MIN_EXPONENT:
        del baseline
        baseline, _ = fit(xp.zeros_like(amounts))
    return baseline


@fuse
def _negative_share(values: Array, observed: Array) -> Array:
    return ((values < 0) & observed).sum(axis=0) / np.maximum(observed.sum(axis=0), 1)


@fuse
def _are_amounts(negative_share: Array, filling: Array) -> Array:
    return (negative_share <= MAX_NEGATIVE_SHARE) & ~filling


@fuse
def _vary(expected: Array, among: Array) -> Array:
    return among & (expected.max(axis=0) > expected.min(axis=0))


def _backfit(
    values: Array, observed: Array, scale: LogScale, structure: Structure
) -> tuple[Array, int]:
    xp, calendar, floor = namespace(values), structure.calendar, scale.least_noise
    noise, jitter = floor.copy(), step_noise(values, observed)
    level = xp.empty_like(values)
    level[:] = masked_median(values, observed)
    fit, common = level.copy("F"), None
    habits = [(each, no_habit(each, values)) for each in calendar.recurrences]

    def refit_habits(chosen: slice) -> None:
        for recurrence, habit in habits[chosen]:
            sharp = xp.clip(jitter, floor, noise)
            refit_habit(values, observed, recurrence, noise, sharp, fit=fit, habit=habit)

    for _ in range(ROUNDS):
        refit_habits(slice(1))
        if structure.rank != 0:
            if common is not None:
                common.add_to(fit, -1)
            common = fit_common(
                values, fit, observed, scale, calendar, structure.rank, structure.seed
            )
            if common is not None:
                common.add_to(fit, 1)
        refit_level(values, observed, structure.cycle, floor, fit=fit, level=level, noise=noise)
        refit_habits(slice(1, None))
    return fit, 0 if common is None else common.rank
