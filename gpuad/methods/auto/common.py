"""The low-rank part of the baseline: what many series do together, such as a holiday."""

from functools import cache
from typing import NamedTuple

import numpy as np

from gpuad.backend import arrays
from gpuad.backend.arrays import Array, namespace
from gpuad.backend.devices import all_to_host, to_host
from gpuad.backend.fusion import fuse
from gpuad.backend.threads import product
from gpuad.core.statistics import MIN_SPREAD
from gpuad.events.significance import MIN_CROWD_SERIES
from gpuad.methods.auto.factors import without_incidents
from gpuad.methods.auto.habits import Calendar
from gpuad.methods.auto.logscale import LogScale
from gpuad_kernels.series.residuals import add_product, scale_residual
from gpuad_kernels.series.weights import weigh_cells
from gpuad_kernels.spd import solve_spd

MAX_RANK = 8
# A component needs this many series, or it would follow one series and its copy.
MIN_SERIES_PER_COMPONENT = 3
# It also needs this share of all series, or it would follow an incident of a few.
MIN_WIDTH_SHARE = 0.2  # fitted
MIN_STEPS_PER_COMPONENT = 10
CLIP_DEVIATIONS = 4
POWER_ITERATIONS = 3
# A component must be this many times as strong as the strongest that independent noise would show.
CHANCE_MARGIN = 3.0  # fitted
ROUNDS = 3
RIDGE = 1e-4


class Common(NamedTuple):
    """Factors (T, rank), and their effects (rank, series)."""

    factors: Array
    effects: Array

    @property
    def rank(self) -> int:
        return len(self.effects)

    def add_to(self, fit: Array, weight: float) -> None:
        """`fit` (T, series) is in Fortran's order."""
        add_product(fit, self.factors, self.effects, weight)


def find_loadings(clipped: Array, most: int, seed: int) -> Array:
    """(series, rank): the principal components that are stronger than chance."""
    xp, (steps, series) = namespace(clipped), clipped.shape
    most = min(most, series // MIN_SERIES_PER_COMPONENT, steps // MIN_STEPS_PER_COMPONENT)
    if most == 0:
        return xp.zeros((series, 0), dtype=clipped.dtype)
    # Drawn over the steps, so that the order of the series does not matter.
    draws = np.random.default_rng(seed).normal(size=(steps, min(2 * most, series)))
    factors = xp.asarray(draws, dtype=clipped.dtype)
    for _ in range(POWER_ITERATIONS):
        basis = xp.linalg.svd(product(clipped.T, factors), full_matrices=False)[0]
        factors = product(clipped, basis)
    squares = xp.einsum("tn,tn->n", clipped, clipped)
    # On the host, since what is left is many operations on a few numbers.
    gram, squares, basis = all_to_host(factors.T @ factors, squares, basis)
    return xp.asarray(_beyond_chance(gram / steps, squares / steps, basis, most, steps))


def _beyond_chance(
    gram: np.ndarray, variances: np.ndarray, basis: np.ndarray, most: int, steps: int
) -> np.ndarray:
    """The loadings, from the series' `variances`, and their `gram` in a `basis` (series, any)."""
    strengths, rotation = np.linalg.eigh(gram)
    strengths, loadings = strengths[-most:], basis @ rotation[:, -most:]
    # The upper edge of the Marchenko-Pastur law, for the series that vary at all.
    others = max(int(np.sum(variances > MIN_SPREAD)) - most, 1)
    edge = (1 + (len(variances) / steps) ** 0.5) ** 2
    chance = (variances.sum() - strengths.sum()) / others * edge
    width = 1 / np.sum(np.square(loadings**2), axis=0)
    wide = width > max(MIN_WIDTH_SHARE * others, MIN_SERIES_PER_COMPONENT)
    return loadings[:, wide & (strengths > CHANCE_MARGIN * max(chance, MIN_SPREAD))]


def fit_common(
    values: Array,
    fit: Array,
    observed: Array,
    present: np.ndarray,
    scale: LogScale,
    calendar: Calendar,
    most: int | None,
    seed: int,
) -> Common | None:
    """In `values` less `fit`: at most `most` principal components, or with None, a shared level.

    `present` (T,) marks the steps with any `observed` cell. It and the `calendar` are on the host.
    """
    xp = namespace(values)
    if values.shape[1] < MIN_CROWD_SERIES:
        return None
    deviations, noise = scale_residual(values, fit, observed, scale.least_noise)
    if most is None:
        loadings, effects = _normalise(_shift_alike(deviations, noise)[None], noise)
        factors = _project(deviations, loadings.T)
        factors, _ = _fit_factors(deviations, observed, factors, loadings.T, refit_loadings=False)
    else:
        bounded = arrays.clipped(deviations, CLIP_DEVIATIONS)
        loadings = find_loadings(bounded, most, seed)
        if loadings.shape[1] == 0:
            return None
        factors = product(bounded, loadings)
        del bounded
        factors, loadings = _fit_factors(
            deviations, observed, factors, loadings, refit_loadings=True
        )
        effects = loadings.T * noise
    usual = without_incidents(to_host(factors), present, calendar, effects, scale.knee)
    return Common(xp.asarray(usual), effects)


@fuse
def _shift_alike(deviations: Array, noise: Array) -> Array:
    """(series,): the deviations that one unit is, in each series that moves at all."""
    return (np.abs(deviations) > MIN_SPREAD).any(axis=0) / noise


@fuse
def _normalise(direction: Array, noise: Array) -> tuple[Array, Array]:
    """The `direction` (1, series) at a length of 1, in deviations and on the values' scale."""
    loadings = direction / np.maximum(np.sqrt((direction**2).sum()), MIN_SPREAD)
    return loadings, loadings * noise


@fuse
def _project(deviations: Array, loadings: Array) -> Array:
    return product(arrays.clipped(deviations, CLIP_DEVIATIONS), loadings)


def _fit_factors(
    deviations: Array, observed: Array, factors: Array, loadings: Array, refit_loadings: bool
) -> tuple[Array, Array]:
    """Factors (T, rank) and loadings, by regressions that a few series or steps cannot pull."""
    # The rounds share this, since the system would clear a large new array's pages for each.
    out = namespace(deviations).empty((2, *deviations.T.shape), deviations.dtype)
    for done in range(ROUNDS):
        weights, weighted = weigh_cells(deviations, observed, factors, loadings, MIN_SPREAD, out)
        if done and refit_loadings:
            loadings = _regress(weighted.T, weights.T, factors)
        factors = _regress(weighted, weights, loadings)
    return factors, loadings


def _regress(weighted: Array, weights: Array, design: Array) -> Array:
    """Weighted least squares of each row on the columns of `design`, given weights x targets."""
    xp, rank = namespace(weights), design.shape[1]
    if rank == 1:
        return _regress_on_one(weighted, weights, design)
    to_triangle, to_gram, least = map(xp.asarray, _packing(rank, design.dtype))
    pairs = (design[:, :, None] * design[:, None]).reshape(len(design), -1) @ to_triangle
    grams = (product(weights, pairs) @ to_gram).reshape(-1, rank, rank) + least
    return solve_spd(grams, product(weighted, design), check=False)


@cache
def _packing(rank: int, dtype: np.dtype) -> list[np.ndarray]:
    """Maps from a flat symmetric matrix to its triangle, and back with a ridge; the least ridge."""
    rows, columns = np.triu_indices(rank)
    cells, identity = np.eye(rank**2), np.eye(rank)
    upper, lower = cells[rows * rank + columns], cells[columns * rank + rows]
    ridge = RIDGE / rank * np.outer(rows == columns, identity)
    maps = upper.T, np.maximum(upper, lower) + ridge, 1e-30 * identity
    return [each.astype(dtype) for each in maps]


@fuse
def _regress_on_one(weighted: Array, weights: Array, design: Array) -> Array:
    return product(weighted, design) / (product(weights, design * design) * (1 + RIDGE) + 1e-30)
