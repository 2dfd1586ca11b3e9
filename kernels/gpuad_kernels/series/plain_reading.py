"""The plain twins of the programs that judge deviations, for one series. NaN is missing."""

from typing import Any

import numpy as np
from scipy import special

from gpuad_kernels.fused.plain import as_score, raised
from gpuad_kernels.series import drift, scores, steps, tails
from gpuad_kernels.series.covariance import DIAGONAL_MARGIN
from gpuad_kernels.series.plain_baseline import deviation, median


def lengthened(values: np.ndarray, levels: int) -> list[np.ndarray]:
    medians = [np.nan_to_num(values)]
    for lag in 3 ** np.arange(levels - 1):
        padded = np.pad(medians[-1], lag)
        medians.append(np.median([padded[: -2 * lag], medians[-1], padded[2 * lag :]], axis=0))
    return medians


def fit_tails(values: np.ndarray, blocks: int, spans: np.ndarray, rules: tails.Rules) -> Any:
    edges, least = np.arange(1, blocks) * len(values) // blocks, rules.lightest
    found: list[Any] = []
    counts = np.array([np.sum(~np.isnan(part)) for part in np.split(values, edges)])
    for medians, (floor, normal) in zip(lengthened(values, len(spans)), spans, strict=True):
        parts = [part for part, n in zip(np.split(medians, edges), counts, strict=True) if n]
        sums = np.array([np.minimum(np.abs(part), tails.BODY_LIMIT).sum() for part in parts])
        body = tails.MEAN_TO_DEVIATION * median(sums / counts[counts > 0])
        highs = (sorted(max(0, *(sign * part)) for part in parts) or [0] for sign in (1, -1))
        peaks = np.array([_usual(each, rules.quiet_factor) for each in highs])
        usual = max(body, floor) * normal
        measured = 4 * np.log(np.maximum(peaks / usual, 1e-3)) / normal**2
        heaviness = np.minimum(np.maximum(measured, least), rules.heaviest)
        if not found:
            least = np.maximum(measured - rules.heaviness_error, rules.lightest_lasting)
        stretch = np.expm1(heaviness * normal**2) / np.maximum(peaks, usual) ** 2
        found.append([stretch, heaviness, measured, peaks, [body, body]])
    return np.swapaxes(found, 0, 1)


def _usual(peaks: list[Any], quiet_factor: float) -> float:
    quiet = peaks[len(peaks) // tails.QUIET_PARTS]
    return float(min(np.median(peaks), quiet_factor * max(quiet, 1)))


def rate_spans(values: np.ndarray, stretch: np.ndarray, heaviness: np.ndarray) -> np.ndarray:
    best = np.zeros(len(values))
    for level in zip(lengthened(values, len(stretch)), stretch, heaviness, strict=True):
        best = raised(*level, best)
    return best


def _distances(count: int) -> np.ndarray:
    return np.abs(np.subtract.outer(np.arange(count), np.arange(count)))


def drift_means(values: np.ndarray, cycle: int) -> np.ndarray:
    gaps, cycles = _distances(len(values)), np.arange(len(values)) // max(cycle, 1)
    groups = [gaps <= reach for reach in drift.REACHES] + [cycles == cycles[:, None]] * (cycle > 0)
    others = np.array(groups) & (gaps > 0) & ~np.isnan(values)
    return np.asarray(others @ _bounded(values) / (others.sum(axis=2) + drift.PRIOR_STEPS))


def _bounded(values: np.ndarray, limit: float = drift.MAX_DEVIATIONS) -> np.ndarray:
    return np.clip(np.nan_to_num(values), -limit, limit)


def drift_equations(values: np.ndarray, cycle: int, stride: int) -> Any:
    design, target = drift_means(values, cycle)[:, ::stride], _bounded(values)[::stride]
    trust = 1 / (1 + ((target - design[0]) / drift.HALF_WEIGHT_DEVIATIONS) ** 2)
    return (design * trust * ~np.isnan(values[::stride])) @ np.vstack([design, target]).T


def score_cells(
    ratios: Any,
    lasting: Any,
    rarity: Any,
    weight: Any,
    shown: Any,
    stride: int,
    rules: scores.Rules,
) -> Any:
    gaps, bounded = _distances(len(ratios)), _bounded(lasting, tails.BODY_LIMIT)
    if rules.lasting_odds:
        near, far = gaps <= scores.SHIFT_REACH, (gaps > 0) & (gaps <= scores.BACKGROUND_REACH)
        shifts = (
            near - far * (2 * scores.SHIFT_REACH + 1) / (2 * scores.BACKGROUND_REACH)
        ) @ bounded
        shifts *= rules.shift_deviations / max(deviation((shifts + 0 * lasting)[::stride]), 1)
        rise, fall = np.log([rules.rise_share, 1 - rules.rise_share])
        either = np.logaddexp(rise + shifts, fall - shifts) - rules.shift_deviations**2 / 2
        ratios = np.logaddexp(ratios, either + np.log(rules.lasting_odds))
    around = ((gaps > 0) & (gaps <= scores.BURST_REACH)) @ np.maximum(ratios, 0)
    kept = np.where(ratios > 0, (1 + around / rules.burst_evidence) ** -rules.burst_power, 1)
    least = np.abs(np.nan_to_num(lasting)) * rules.least_share * weight
    least += rules.span_score * (np.abs(rarity) > rules.min_significance)
    if len(shown) > 1:
        angle = np.arctan(rules.shown_share * shown / rules.most_shown)
        least = np.maximum(least, rules.most_shown * np.sin(angle))
    return np.maximum(as_score(ratios * kept * weight**2), least)


def standardise(values: np.ndarray, least: float, most: float) -> list[np.ndarray]:
    usual = [median(values[near]) for near in _distances(len(values)) <= steps.REACH]
    found = []
    for row in (values, values - usual):
        centred = _bounded(row - median(row), most)
        wide = np.quantile(np.abs(centred), steps.WIDE_QUANTILE)
        rare = steps.RARE_SHARE * np.sqrt(centred @ centred / max(np.sum(~np.isnan(row)), 1))
        scale = np.clip(rare, wide, steps.MAX_WIDENING * wide) if wide > least else max(rare, least)
        found.append(centred / scale)
    return found


def fill_gaps(step: np.ndarray, inverse: np.ndarray) -> np.ndarray:
    """Exactly, as conjugate gradients do in as many rounds as there are gaps."""
    gaps, filled = np.isnan(step), np.nan_to_num(step)
    filled[gaps] = -np.linalg.solve(inverse[gaps][:, gaps], inverse[gaps] @ filled)
    return filled


def invert_covariance(present: Any, own: Any, common: Any, variances: Any, routing: Any) -> Any:
    kept = np.flatnonzero(present)
    rows, inverse = routing[kept].astype(float), np.zeros((len(own), len(own)))
    matrix = rows * variances @ rows.T + np.outer(common[kept], common[kept])
    matrix += np.diag(DIAGONAL_MARGIN * matrix.diagonal() + own[kept])
    inverse[np.ix_(kept, kept)] = np.linalg.inv(matrix)
    return inverse, np.sum(routing * (inverse @ routing), axis=0)


def trimmed_variance(values: np.ndarray, trim: float) -> float:
    kept = values[np.abs(values) <= trim * deviation(values)]
    of_normal = special.gammainc(1.5, trim**2 / 2) / special.gammainc(0.5, trim**2 / 2)
    return float(kept @ kept / max(len(kept), 1) / of_normal)


def choose_flows(
    covariance: Any, target: Any, routes: Any, limits: Any, price: float, most: int
) -> tuple[Any, ...]:
    root = np.linalg.cholesky(covariance)
    white = np.linalg.solve(root, np.column_stack([routes, target]))
    free, limited = np.zeros((2, len(limits)))
    spent, found = np.log(np.diag(root)).sum(), []
    for _ in range(most + 1):
        basis = white[:, :-1] * free
        left = white - basis @ np.linalg.pinv(basis) @ white
        rest, left = left[:, -1] - left[:, :-1] @ limited, left[:, :-1] * (free + limited == 0)
        found.append((spent + rest @ rest / 2, white, free.copy(), limited.copy()))
        sizes = np.maximum(rest @ left / ((left**2).sum(axis=0) + 1e-300), limits)
        gains = (rest @ rest - ((rest[:, None] - left * sizes) ** 2).sum(axis=0)) / 2
        if gains[best := gains.argmax()] < price / 2:
            break
        spent += price + np.log1p(2 * gains[best]) / 2
        free[best], limited[best] = (0, limits[best]) if sizes[best] == limits[best] else (1, 0)
    return min(found, key=lambda each: each[0])
