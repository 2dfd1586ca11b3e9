"""The low-rank part of the baseline: what many series do together, such as a holiday."""

from typing import NamedTuple

import numpy as np

from gpuad.backend.arrays import Array, namespace
from gpuad.backend.devices import all_to_host
from gpuad.backend.threads import product
from gpuad.core.statistics import MIN_SPREAD, robust_deviation
from gpuad.events.significance import MIN_CROWD_SERIES, rate_rarity
from gpuad.methods.auto.habits import Calendar, Recurrence, fit_habit
from gpuad_kernels.median import masked_median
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
# A common move of this significance is an incident, and stays out of the baseline.
INCIDENT_SIGNIFICANCE = 4.3  # fitted


class Common(NamedTuple):
    """Factors (T, rank), and their effects (rank, series)."""

    factors: Array
    effects: Array

    @property
    def rank(self) -> int:
        return len(self.effects)

    def cells(self) -> Array:
        """(T, series), in Fortran's order."""
        return product(self.effects.T, self.factors.T).T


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
    residual: Array,
    observed: Array,
    floor: Array,
    calendar: Calendar,
    limits: Array,
    most: int | None,
    seed: int,
) -> Common | None:
    """At most `most` principal components, or with None, one level that all series share.

    `limits` (2, series) are the lowest and the highest residual that a weekend can explain.
    A series' noise is `floor` at least. The `residual` is overwritten.
    """
    xp, series = namespace(residual), residual.shape[1]
    if series < MIN_CROWD_SERIES:
        return None
    noise, deviations = xp.maximum(robust_deviation(residual, observed), floor), residual
    deviations /= noise
    deviations *= observed
    clipped = xp.clip(deviations, -CLIP_DEVIATIONS, CLIP_DEVIATIONS)
    if most is None:
        loadings = xp.any(xp.abs(deviations) > MIN_SPREAD, axis=0)[:, None] / noise[:, None]
        loadings = loadings / xp.maximum(xp.linalg.norm(loadings), MIN_SPREAD)
    else:
        loadings = find_loadings(clipped, most, seed)
    if loadings.shape[1] == 0:
        return None
    factors = product(clipped, loadings)
    del clipped
    factors, loadings = _fit_factors(deviations, observed, factors, loadings, most is not None)

    present = xp.stack([xp.any(observed, axis=1)] * loadings.shape[1], axis=1)
    effects = loadings.T * noise
    habit = _fit_factor_habits(factors, present, calendar, effects, limits)
    spread = xp.maximum(robust_deviation(factors - habit, present), MIN_SPREAD)
    rarity = xp.abs(rate_rarity((factors - habit) / spread * present, present))
    ordinary = present / (1 + (rarity.max(axis=1, keepdims=True) / INCIDENT_SIGNIFICANCE) ** 16)
    return Common(habit + (factors - habit) * ordinary, effects)


def _fit_factor_habits(
    factors: Array, present: Array, calendar: Calendar, effects: Array, limits: Array
) -> Array:
    """One weekend is no habit of a single series, but it is of a whole network, within `limits`."""
    xp, weekend = namespace(factors), calendar.weekend
    weekdays = present if weekend is None else present & (weekend.phases < 0)[:, None]
    habit = masked_median(factors, weekdays)

    def recurring(recurrence: Recurrence, seen: Array) -> Array:
        spread = xp.maximum(robust_deviation(factors - habit, weekdays), MIN_SPREAD)
        return fit_habit(factors - habit, seen, recurrence, spread, spread)

    if calendar.recurrences:
        habit = habit + recurring(calendar.recurrences[0], weekdays)
    if weekend is None:
        return habit
    quieter = recurring(weekend, present)
    changes = quieter[weekend.table.max(axis=0)] @ effects
    beyond = xp.sum((changes < limits[0]) | (changes > limits[1]), axis=1)
    return habit + quieter * (2 * xp.max(beyond) < effects.shape[1])


def _fit_factors(
    deviations: Array, observed: Array, factors: Array, loadings: Array, refit_loadings: bool
) -> tuple[Array, Array]:
    """Factors (T, rank) and loadings, by regressions that a few series or steps cannot pull."""
    for done in range(ROUNDS):
        weights, weighted = weigh_cells(deviations, observed, factors, loadings, MIN_SPREAD)
        if done and refit_loadings:
            loadings = _regress(weighted.T, weights.T, factors)
        factors = _regress(weighted, weights, loadings)
        del weights, weighted
    return factors, loadings


def _regress(weighted: Array, weights: Array, design: Array) -> Array:
    """Weighted least squares of each row on the columns of `design`, given weights x targets."""
    xp, rank = namespace(weights), design.shape[1]
    pulls = product(weighted, design)
    if rank == 1:
        return pulls / (product(weights, design * design) * (1 + RIDGE) + 1e-30)
    rows, columns = np.triu_indices(rank)
    places = np.empty((rank, rank), int)
    places[rows, columns] = places[columns, rows] = np.arange(len(rows))
    pairs = design[:, xp.asarray(rows)] * design[:, xp.asarray(columns)]
    grams = product(weights, pairs)[:, xp.asarray(places)]
    ridge = RIDGE * xp.trace(grams, axis1=1, axis2=2) / rank + 1e-30
    grams = grams + ridge[:, None, None] * xp.eye(rank, dtype=grams.dtype)
    return solve_spd(grams, pulls, check=False)
