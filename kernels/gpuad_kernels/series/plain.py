"""Cases for the programs, with the answers of their plain twins."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from gpuad_kernels._arrays import Array, namespace
from gpuad_kernels.fused.plain import Case, raised
from gpuad_kernels.routes import by_rows
from gpuad_kernels.series import drift, flows, gaps, habits, level, noise, residuals, scores, tails
from gpuad_kernels.series import plain_baseline as baseline
from gpuad_kernels.series import plain_reading as reading
from gpuad_kernels.series.choice import choose_flows
from gpuad_kernels.series.covariance import invert_apart, invert_covariance
from gpuad_kernels.series.distances import squared_norms
from gpuad_kernels.series.medians import masked_median
from gpuad_kernels.series.silence import blame_silenced, restore_losses
from gpuad_kernels.series.steps import standardise
from gpuad_kernels.series.weights import weigh_cells

CYCLE = 24
HABIT_RULES = habits.Rules(5.0, 2.5, 0.6, 0.74, 2.0, 1.1)
TAIL_RULES = tails.Rules(4.0, 0.21, 0.1, 0.4, 0.05)
SCORE_RULES = scores.Rules(0.1, 1.5, 0.9, 0.85, 7.0, 0.16, 4.0, 2.5, 0.5, 2.0)


def cases(dtype: Any, rng: np.random.Generator) -> Iterator[Case]:
    """Four series. On a GPU, the shorter record gives each one warp, and the longer two."""
    for steps in (61, 530):
        values, seen = draw_series(steps, 4, dtype, rng)
        yield from baseline_cases(values, seen, rng)
        yield from reading_cases(values, seen, rng)
    yield from _routed_cases(values[:70], seen[:70], rng)
    yield _silence_case(values[:9], seen[:9], rng)
    yield _choice_case(dtype, rng)


def draw_series(steps: int, series: int, dtype: Any, rng: np.random.Generator) -> tuple[Any, Any]:
    """Cycles, growth and spikes; 0 in gaps. The first series counts, and the last is unseen."""
    t = np.arange(steps)[:, None]
    values = rng.standard_t(3, (steps, series)) + 3 * np.sin(2 * np.pi * t / CYCLE) + t / 40
    values += 15 * (t % CYCLE == 7)
    values[:, 0] = np.round(values[:, 0])
    seen = rng.random(values.shape) < np.append(np.linspace(1, 0.5, series - 1), 0)
    return np.asfortranarray(values * seen, dtype), np.asfortranarray(seen)


def _each(twin: Callable[..., Any], *arrays: np.ndarray) -> np.ndarray:
    """The `twin`'s answers for each series, along the last axis."""
    columns = (np.moveaxis(array.astype(float), -1, 0) for array in arrays)
    return np.stack([np.array(twin(*own)) for own in zip(*columns, strict=True)], axis=-1)


def baseline_cases(values: Any, seen: Any, rng: np.random.Generator) -> Iterator[Case]:
    (steps, series), dtype, cells = values.shape, values.dtype, np.where(seen, values, np.nan)
    for args in ((values, seen), (values.T.copy(), seen.T.copy()), (values.copy(), seen.copy())):
        yield (
            "masked_median",
            masked_median,
            args,
            _each(baseline.median, np.where(*args[::-1], np.nan)),
        )

    found = np.maximum(2 * np.median(np.abs(values), axis=0), 0.5)
    yield "masked_median", _twice_the_median, (values,), found
    found = np.maximum(2 * np.median(np.abs(values), axis=1), 0.5)
    yield "masked_median", _twice_the_median, (values.T,), found

    fit, floors = values[::-1].copy("F"), np.linspace(9, 0.5, series, dtype=dtype)
    for least in (floors, 0.5):
        spreads = np.maximum(_each(baseline.deviation, cells - fit), least)
        found = np.nan_to_num(cells - fit) / spreads
        yield (
            "scale_residual",
            residuals.scale_residual,
            (values, fit, seen, least),
            (found, spreads),
        )

    table = np.arange(-(-steps // CYCLE) * CYCLE).reshape(-1, CYCLE)
    table, phases = np.where(table < steps, table, -1), np.arange(steps) % CYCLE
    grids = np.where(table[:, :, None] >= 0, cells[table], np.nan)
    jitter = np.resize([2.0, 0.7], series).astype(dtype)
    for reach in (0, 4):
        found = _each(
            lambda grid, own, r=reach: baseline.habit(grid, r, 1.2, own, HABIT_RULES), grids, jitter
        )
        yield (
            "refit_habit",
            _habit_twice,
            (values, seen, table, phases, reach, jitter),
            found[phases],
        )

    blocks = steps // 45
    levels = _each(lambda own: baseline.follow_level(own, blocks, 4, 1), cells)
    spreads = np.maximum(_each(baseline.deviation, cells - levels), 1)
    yield "refit_level", _level, (values, seen, blocks), (levels, levels, spreads)

    heights = np.asfortranarray(rng.uniform(0.3, 3, values.shape), dtype)
    found = _each(partial(baseline.power_law, least=0.01), cells * heights, heights)
    yield "fit_power_law", noise.fit_power_law, (values * heights, seen, heights, 0.01), found
    found = _each(lambda own: baseline.counting_unit(own, 3), cells)
    yield "counting_unit", noise.counting_unit, (values, seen, 3), found

    factors, loadings = (rng.normal(size=(count, 2)).astype(dtype) for count in (steps, series))
    found = _each(partial(baseline.weigh, least=0.02), cells, factors @ loadings.T)
    yield "weigh_cells", weigh_cells, (values, seen, factors, loadings, 0.02), tuple(found)
    for pair in ((values, fit), (values, fit.copy())):
        found = np.sum(np.square([fit - values, values, fit], dtype=float), axis=(1, 2))
        yield "squared_norms", squared_norms, pair, found
    yield "add_product", _less_product, (values, factors, loadings), values - factors @ loadings.T


def _twice_the_median(values: Array) -> Array:
    return masked_median(values, magnitudes=True, factor=2, least=0.5)


def _less_product(values: Array, factors: Array, loadings: Array) -> Array:
    residuals.add_product(rest := values.copy("F"), factors, loadings.T, -1)
    return rest


def _habit_twice(
    values: Array, seen: Array, table: Array, phases: Array, reach: int, jitter: Array
) -> Array:
    """The second time must first take out what the first put in."""
    xp, ones = namespace(values), namespace(values).ones_like(values[0])
    fit = xp.zeros_like(values, order="F")
    habit = xp.zeros((CYCLE, len(ones)), values.dtype, order="F")
    for _ in range(2):
        args = values, seen, (table, phases, reach), (1.2 * ones, jitter), HABIT_RULES
        habits.refit_habit(*args, fit=fit, habit=habit)
    return fit


def _level(values: Array, seen: Array, blocks: int) -> tuple[Array, Array, Array]:
    xp = namespace(values)
    fit, own = (xp.ones_like(values, order="F") for _ in range(2))
    floor, spread = xp.ones((2, values.shape[1]), values.dtype)
    level.refit_level(values, seen, blocks, 4, floor, fit=fit, level=own, noise=spread)
    return fit, own, spread


def reading_cases(values: Any, seen: Any, rng: np.random.Generator) -> Iterator[Case]:
    dtype, cells = values.dtype, np.where(seen, values, np.nan)
    spans = np.array([[1, 2], [0.7, 1.5], [0.5, 1]], dtype)
    found = _each(lambda own: reading.fit_tails(own, 6, spans.astype(float), TAIL_RULES), cells)
    yield "fit_tails", tails.fit_tails, (values, seen, 6, spans, TAIL_RULES), found
    curves = found[:2].astype(dtype)
    yield (
        "rate_spans",
        tails.rate_spans,
        (values, *curves),
        _each(reading.rate_spans, cells, *curves),
    )

    for cycle, stride in ((0, 1), (CYCLE, 3)):
        found = _each(lambda own, c=cycle, s=stride: reading.drift_equations(own, c, s), cells)
        gram, pulls = np.split(found.sum(-1).T, [-1])
        gram += (1 + drift.RIDGE_SHARE * np.trace(gram)) * np.eye(len(gram))
        given = values, seen, cycle, stride
        yield "drift_equations", drift.drift_equations, given, (gram, pulls[0])
    weights = rng.normal(size=4).astype(dtype)
    found = _each(lambda own: weights @ reading.drift_means(own, CYCLE), cells)
    yield "predict_drift", drift.predict_drift, (values, seen, CYCLE, weights), found

    ratios, rarity = (3 * rng.normal(size=values.shape).astype(dtype) for _ in range(2))
    for weight in (np.ones_like(values[:1]), np.abs(rarity) / 3):
        args = ratios, cells, rarity, weight, 4 * weight[::-1] - 4
        found = _each(partial(reading.score_cells, stride=2, rules=SCORE_RULES), *args)
        yield "score_cells", _score, (ratios, values, rarity, seen, *args[3:]), found

    units = rng.uniform(1, 2, values.shape[1]).astype(dtype)
    found = _each(lambda own: reading.standardise(own, 0.02, 9), cells.astype(float) / units)
    yield "standardise", standardise, (values, seen, units, 0.02, 9), tuple(found)


def _score(ratios: Array, *others: Array) -> Array:
    lasting, rarity, seen, weights, shown = others
    return scores.score_cells(
        ratios.copy("K"), lasting, rarity, seen, weights, shown, 2, SCORE_RULES
    )


def _routed_cases(loads: Any, seen: Any, rng: np.random.Generator) -> Iterator[Case]:
    routing = (rng.random((4, 5)) * (rng.random((4, 5)) < 0.6)).astype(loads.dtype)
    paths, factors = by_rows(sparse.csr_array(routing.T)), np.arange(5, dtype=loads.dtype)
    sums, visible = loads.astype(float) @ routing, rng.random((len(loads), 5)) < 0.9
    yield "route_sums", flows.route_sums, (loads, paths, factors), sums * factors
    yield "any_on_route", flows.any_on_route, (loads > 5, paths), (loads > 5) @ routing > 0
    spreads = _each(lambda own: reading.trimmed_variance(own, 2), np.where(visible, sums, np.nan))
    inverse = np.linalg.inv(routing @ routing.T + np.eye(4)).astype(loads.dtype)
    steps = np.where(seen, loads, np.nan)[:9].T
    found = _each(lambda own: reading.fill_gaps(own, inverse.astype(float)), steps).T
    everywhere = np.ones(4, loads.dtype)
    yield "fill_gaps", gaps.fill_gaps, (loads[:9], seen[:9], inverse, everywhere, 4), found
    own, common = rng.uniform(0.2, 1, (2, 4)).astype(loads.dtype)
    parts = np.array([1, 0, 1, 1], loads.dtype), own, common, factors
    args = *parts, paths, by_rows(sparse.csr_array(routing))
    inverse, precisions = reading.invert_covariance(*parts, routing)
    yield "invert_covariance", invert_covariance, args, (inverse, precisions)
    given, most = (factors + 1, loads, visible, paths), float(np.median(spreads))
    found = (factors + 1) * np.clip(spreads, 1 / most, most)
    yield "rescale_variances", _rescale, (*given, most), found
    changes = np.divide(spreads, precisions, out=np.zeros(5), where=precisions > 0)
    found = (factors + 1) * np.clip(changes, 1e-6, 1e6)
    yield "rescale_variances", _rescale, (*given, 1e6, *args), found


def _rescale(
    variances: Array, loads: Array, visible: Array, paths: Any, most: float, *parts: Any
) -> Array:
    noise = (invert_apart(*parts), parts[0]) if parts else None
    return flows.rescale_variances(variances, loads, visible, paths, noise, flows.Rules(2, most))


def _silence_case(residual: Any, seen: Any, rng: np.random.Generator) -> Case:
    """40 flows on four links, some of which are silent at some of three steps."""
    dtype, steps = residual.dtype, np.array([0, 4, 8])
    routing = (rng.random((4, 40)) * (rng.random((4, 40)) < 0.4)).astype(dtype)
    depths = np.zeros_like(residual)
    depths[[0, 4, 4, 8], [1, 0, 2, 3]] = 0.5, 30, 4, 9
    load, levels = (rng.uniform(1, 2, count).astype(dtype) for count in (9, 40))
    sizes = rng.normal(0, 4, (9, 40)).astype(dtype)

    counts = (depths > 0).astype(float) @ (routing > 0)
    fallen = depths @ (routing > 0) / np.maximum(counts, 1)
    losses = (counts > 0) * np.outer(load, levels)
    lost = np.clip(sizes - losses, -3 * losses, -losses / 2)
    rated = raised(-fallen, [0.01] * 2, [0.01] * 2, 0)
    blamed = (np.where(counts, own, sizes) for own in (lost, rated, fallen**2 / 2, -fallen))
    paths = (by_rows(sparse.csr_array(matrix)) for matrix in (routing.T, routing))
    args = sizes, residual, seen, depths, steps, (load, levels), *paths
    return "silence", _silence, args, ((residual + losses @ routing.T) * seen, *blamed)


def _silence(sizes: Array, residual: Array, *others: Any) -> tuple[Array, ...]:
    restored, silence = restore_losses(residual.copy("F"), *others)
    cells = {
        name: sizes.copy("F") for name in ("sizes", "significance", "log_ratios", "deviations")
    }
    blame_silenced(silence, 3.0, 0.01, **cells)
    return restored, *cells.values()


def _choice_case(dtype: Any, rng: np.random.Generator) -> Case:
    """Four shifts of nine links, by a few of 40 flows, some of which fall past their limits."""
    routes, limits = rng.normal(size=(9, 40)), -rng.uniform(5, 20, 40)
    loadings = rng.normal(size=(4, 9, 2))
    covariances = loadings @ loadings.transpose(0, 2, 1) + np.eye(9)
    targets = (rng.normal(0, 20, (4, 40)) * (rng.random((4, 40)) < 0.08)) @ routes.T
    found = [
        reading.choose_flows(*own, routes, limits, 3, 4)
        for own in zip(covariances, targets, strict=True)
    ]
    args = (part.astype(dtype) for part in (covariances, targets, routes, limits))
    return (
        "choose_flows",
        choose_flows,
        (*args, 3, 4),
        tuple(map(np.array, zip(*found, strict=True))),
    )
