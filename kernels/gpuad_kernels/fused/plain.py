"""The plain twins of the fused kernels: the chains of array operations that they stand for."""

from collections.abc import Callable, Iterator
from types import ModuleType
from typing import Any
from unittest.mock import patch

import numpy as np

from gpuad_kernels._arrays import namespace
from gpuad_kernels.fused import changes, judging, scales, significance
from gpuad_kernels.fused.nearby import nearby_mean
from gpuad_kernels.fused.standard import Standard, clarity_of

Case = tuple[str, Any, tuple[Any, ...], Any]


def cases(dtype: Any, rng: np.random.Generator) -> Iterator[Case]:
    """Small inputs with the twins' answers, each in the order in which `auto` gives it."""
    values = (rng.normal(size=(11, 19)) * 10.0 ** rng.integers(-3, 2, (11, 19))).astype(dtype)
    columns = np.asfortranarray(values)
    expected, noise = (np.asfortranarray(rng.uniform(0.2, 2, (11, 19)), dtype) for _ in range(2))
    rows, roots = rng.uniform(0.2, 1, (3, 19)).astype(dtype), np.arange(19) % 2 == 0
    for twin, function, args in (
        (_to_logs, scales.to_logs, (values, rows[0])),
        (_to_logs, scales.to_logs, (columns, rows[0])),
        (_from_logs, scales.from_logs, (columns / 4, rows[0], -rows[1])),
        (_power_law, scales.power_law, (noise, *rows)),
        (_standardised, _standardise, (columns, expected, noise, roots)),
        (_clarity, clarity_of, (columns, noise, *rows[:2])),
        (_judged, _judge, (values, *map(np.ascontiguousarray, (expected, noise)), rows)),
        (_raised_large, _raise_large, (noise, columns, 9 * columns, expected, rows[0], 2.0, 0.01)),
        (_without_spikes, changes.without_spikes, (noise, columns, rows[0], 2.0)),
        (lambda x, spread: (x / spread) ** 2 / 2, changes.evidence_of, (columns, rows[0])),
        (_shown_sizes, changes.shown_sizes, (columns, expected, noise, 1.5)),
        (_beyond_drift, changes.beyond_drift, (values, rows[0], 2.0)),
        (_nearby_log_odds, changes.nearby_log_odds, (values, *rows[:2], 0.3, 6)),
        (_nearby_mean, nearby_mean, (values[0], roots.astype(dtype), 3)),
        (
            _passed_over,
            _pass_over,
            (columns * (noise > 1), 2 * expected, columns, rows[0, :11], rows[1]),
        ),
    ):
        yield function.__name__.lstrip("_"), function, args, twin(*args)


def calls(listed: Callable[..., Iterator[Case]], loops: ModuleType, dtype: Any) -> list[Any]:
    """What the `listed` cases ask of the engine of these `loops`, which gives all its kernels."""
    with patch.object(loops, "engine_for") as engine, np.errstate(all="ignore"):
        for _, function, args, _ in listed(dtype, np.random.default_rng(0)):
            function(*args)
    return [call.args for call in engine.return_value.run.call_args_list]


def raised(values: np.ndarray, stretch: Any, heaviness: Any, best: Any) -> np.ndarray:
    """With a logarithm for every cell. `stretch` and `heaviness` are for rises, then for falls."""
    a, h = (np.where(values < 0, sides[1], sides[0]) for sides in (stretch, heaviness))
    found = np.sign(values) * np.sqrt(np.log1p(a * values**2) / h)
    return np.where(np.abs(found) > np.maximum(np.abs(best), 1), found, best)


def as_score(log_ratios: np.ndarray) -> np.ndarray:
    return np.asarray(np.sqrt(2 * np.logaddexp(log_ratios, 0)))


def _to_logs(values: np.ndarray, knee: np.ndarray) -> Any:
    return np.sign(values) * np.log1p(np.abs(values) / knee)


def _from_logs(logs: np.ndarray, knee: np.ndarray, floor: np.ndarray) -> Any:
    return np.maximum(np.sign(logs) * np.expm1(np.abs(logs)) * knee, floor)


def _power_law(levels: Any, factors: Any, exponents: Any, unit: Any) -> Any:
    return np.hypot(factors * levels**exponents, unit / 2**0.5)


def _standardise(values: Any, expected: Any, noise: Any, roots: Any) -> tuple[Any, ...]:
    standard = Standard(expected, noise, roots)
    deviations = standard.deviations(values)
    return deviations, standard.spread(), standard.values(deviations)


def _standardised(values: Any, expected: Any, noise: Any, roots: Any) -> tuple[Any, ...]:
    spread = np.where(roots, np.sqrt(expected + noise) - np.sqrt(expected), noise)
    rooted = np.sign(values) * np.sqrt(np.abs(values)) - np.sqrt(expected)
    return np.where(roots, rooted, values - expected) / spread, spread, values


def _clarity(residual: Any, noise: Any, usual: Any, unit: Any) -> Any:
    calm = np.where(residual > 0, np.minimum(noise, usual), noise)
    return residual / np.sqrt(calm**2 + unit * np.abs(residual) / 2)


def _raise_large(before: Any, *args: Any) -> Any:
    significance.raise_large(after := before.copy("K"), *args)
    return after


def _raised_large(
    before: Any, sizes: Any, clarity: Any, usual: Any, least: Any, factor: float, heaviness: float
) -> Any:
    large = sizes > np.maximum(least, (factor - 1) * usual)
    large |= (sizes < np.minimum(-least, (1 / factor - 1) * usual)) & (usual > least)
    return raised(clarity * large, [heaviness] * 2, [heaviness] * 2, before)


def _judge(values: Any, expected: Any, noise: Any, rows: Any) -> Any:
    readings = judging.Readings(values, expected, noise, 3 * values, 9 * noise)
    rarity = namespace(values).concatenate([noise[:, :1], 3 * expected], axis=1)
    rules = judging.Rules(2.0, 0.01, 0.16, 4.0, 2.5, 0.01)
    return judging.judge_series(
        readings, rarity, judging.Series._make([*rows, rows[0] / 2]), rules, True
    )


def _judged(values: Any, expected: Any, noise: Any, rows: Any) -> Any:
    clear = _clarity(values, noise, *rows[1:])
    significance = _raised_large(3 * expected, values, clear, expected, rows[0] / 2, 2, 0.01)
    least = 0.16 * 9 * noise + 2.5 * (np.abs(significance) > 4)
    scores = np.maximum(as_score((3 * values) ** 2 / 2), least) * (np.abs(3 * values) > 0.01)
    return np.stack([scores, values * rows[0], significance, expected * rows[0]])


def _without_spikes(deviations: Any, sudden: Any, limit: Any, half: float) -> Any:
    return deviations - (np.abs(sudden) > limit) * sudden**3 / (sudden**2 + half**2)


def _shown_sizes(loads: Any, expected: Any, rarity: Any, edge: float) -> Any:
    return (loads - expected) * np.interp(np.abs(rarity), [edge - 0.5, edge], [0, 1])


def _beyond_drift(sizes: Any, precisions: Any, half: float) -> Any:
    return sizes**3 * precisions / (sizes**2 * precisions + half**2)


def _nearby_log_odds(sizes: Any, precisions: Any, odds: Any, gain: float, reach: int) -> Any:
    lags = np.abs(np.subtract.outer(np.arange(len(sizes)), np.arange(len(sizes))))
    near = (lags > 0) & (lags <= reach)
    return np.log(odds + gain * near @ np.minimum(precisions * sizes**2, 1))


def _nearby_mean(values: Any, weights: Any, reach: int) -> Any:
    lags = np.abs(np.subtract.outer(np.arange(len(values)), np.arange(len(values))))
    return (lags <= reach) @ values / (1 + ((lags > 0) & (lags <= reach)) @ weights)


def _pass_over(sizes: Any, rarity: Any, deviations: Any, scale: Any, noise: Any) -> Any:
    cells = sizes.copy("F"), rarity.copy("F")
    changes.pass_over(
        *cells, deviations, scale, noise, changes.Faint(edge=1.5, limit=2.5, half=2.0)
    )
    return cells


def _passed_over(sizes: Any, rarity: Any, deviations: Any, scale: Any, noise: Any) -> Any:
    faint, shown = (sizes == 0) & (np.abs(rarity) > 1.5), _beyond_drift(deviations, 1, 2)
    clipped = np.where(faint, np.clip(rarity, -2.5, 2.5), rarity)
    return np.where(faint, shown * np.outer(scale, noise), sizes), clipped
