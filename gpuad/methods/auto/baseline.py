"""Normal traffic and its noise, on a logarithmic scale or a straight one."""

from typing import NamedTuple

import numpy as np

from gpuad.backend.arrays import Array, namespace
from gpuad.backend.devices import to_host
from gpuad.backend.fusion import fuse
from gpuad.core.statistics import fill_zeros, in_units, typical_size
from gpuad.methods.auto.backfit import Parts, Structure, refit_parts, start_parts
from gpuad.methods.auto.level import is_filling
from gpuad.methods.auto.logscale import LogScale, noise_levels
from gpuad.methods.auto.noise import counting_unit, fit_noise

ROUNDS = 3
# The logarithm is for amounts, whose noise grows with their level.
MAX_NEGATIVE_SHARE = 0.1
MIN_EXPONENT = 0.3


class Baseline(NamedTuple):
    """Normal traffic and its noise. Arrays (T, n) are in units of each series' `typical` size."""

    typical: Array  # (n,)
    values: Array
    expected: Array
    noise: Array  # standard deviations
    counting_unit: Array  # (n,)
    amounts: Array  # (n,): booleans, for series whose noise grows with their level
    signed: bool  # whether the series lie about zero, so that their sum says nothing of their size
    never_negative: bool
    rank: int


class BaselineFitter:
    """Of one record. Every part is a median or a robust regression, which incidents do not move.

    If it `refits`, it keeps the values and the parts from before the last round, at three times the
    record's memory. A later fit runs that round alone: one round more would move every series a
    little, and with it events that are far from the cells that it leaves out.
    """

    def __init__(self, values: Array, observed: Array, structure: Structure, refits: bool) -> None:
        xp = namespace(values)
        self._loads, observed = xp.asfortranarray(values), xp.asfortranarray(observed)
        self._structure, self._refits = structure, refits
        self._typical = fill_zeros(typical_size(self._loads, observed))
        values = in_units(self._loads, self._typical)
        self._values = values if refits else None
        self._unit = counting_unit(values, observed)
        self._negative = _negative_share(values, observed)
        shares = to_host(self._negative)
        self._signed = bool(np.median(shares) > MAX_NEGATIVE_SHARE)
        self._never_negative = not shares.any()
        self._amounts = _are_amounts(self._negative, is_filling(values, observed, structure.cycle))
        # Both by whether the scale is straight.
        self._scales: dict[bool, LogScale] = {}
        self._kept: dict[bool, Parts] = {}

    def fit(self, observed: Array) -> Baseline:
        """To these cells (T, n), on the scale that their noise suits."""
        observed = namespace(observed).asfortranarray(observed)
        present = to_host(observed.any(axis=1))
        baseline, exponents = self._fit_on_scale(observed, present, straight=False)
        exponents = to_host(_if_varied(exponents, baseline.expected, self._amounts))
        if (known := exponents[~np.isnan(exponents)]).size and np.median(known) < MIN_EXPONENT:
            del baseline
            baseline, _ = self._fit_on_scale(observed, present, straight=True)
        return baseline

    def _fit_on_scale(
        self, observed: Array, present: np.ndarray, straight: bool
    ) -> tuple[Baseline, Array]:
        """And the power (n,) of the level that the noise follows."""
        amounts = namespace(observed).zeros_like(self._amounts) if straight else self._amounts
        if straight not in self._scales:
            self._scales[straight] = LogScale.of(amounts, self._unit, self._negative)
        scale, unit = self._scales[straight], self._unit
        logs, rank = self._backfit(observed, present, scale, straight)
        values, expected = self._scaled(), scale.back(logs)
        del logs
        residual, levels = _residual_and_levels(values, expected, unit)
        noise = fit_noise(residual, observed, levels)
        cells = values, expected, noise.deviations(levels, unit)
        baseline = Baseline(
            self._typical, *cells, unit, amounts, self._signed, self._never_negative, rank
        )
        return baseline, noise.exponents

    def _backfit(
        self, observed: Array, present: np.ndarray, scale: LogScale, straight: bool
    ) -> tuple[Array, int]:
        logs, structure = scale.forward(self._scaled()), self._structure
        if (parts := self._kept.pop(straight, None)) is None:
            parts = start_parts(logs, observed, scale, structure)
            for _ in range(ROUNDS - 1):
                parts = refit_parts(logs, observed, present, parts, scale, structure)
            if self._refits:
                self._kept[straight] = parts.copy()
        parts = refit_parts(logs, observed, present, parts, scale, structure)
        return parts.fit, 0 if parts.common is None else parts.common.rank

    def _scaled(self) -> Array:
        """The values cost less to make again than to hold through a single fit."""
        return in_units(self._loads, self._typical) if self._values is None else self._values


@fuse
def _negative_share(values: Array, observed: Array) -> Array:
    return ((values < 0) & observed).sum(axis=0) / np.maximum(observed.sum(axis=0), 1)


@fuse
def _are_amounts(negative_share: Array, filling: Array) -> Array:
    return (negative_share <= MAX_NEGATIVE_SHARE) & ~filling


@fuse
def _residual_and_levels(values: Array, expected: Array, unit: Array) -> tuple[Array, Array]:
    return values - expected, noise_levels(expected, unit)


@fuse
def _if_varied(exponents: Array, expected: Array, among: Array) -> Array:
    return np.where(among & (expected.max(axis=0) > expected.min(axis=0)), exponents, np.nan)
