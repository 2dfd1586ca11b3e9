"""The plain twins of the baseline's programs, for one series. NaN is missing."""

from typing import Any

import numpy as np

from gpuad_kernels.series import habits, level, noise, order, weights


def median(values: np.ndarray, otherwise: float = 0.0) -> float:
    known = values[~np.isnan(values)]
    return float(np.median(known)) if len(known) else otherwise


def deviation(values: np.ndarray) -> float:
    return order.MAD_TO_DEVIATION * median(np.abs(values))


def habit(grid: np.ndarray, reach: int, spread: float, jitter: float, rules: habits.Rules) -> Any:
    """Of `grid` (occurrences, phases)."""
    counts = np.sum(~np.isnan(grid), axis=0)
    means = np.array([_mean(cells, rules.half_weight_deviations * spread) for cells in grid.T])

    def shrunk(part: np.ndarray, error: Any) -> Any:
        variance = np.maximum(deviation(part[counts > 1]), np.abs(part) / rules.lone_errors) ** 2
        explained = rules.error_share * error**2 / np.maximum(counts, 1)
        return part * np.maximum(1 - explained / np.maximum(variance, 1e-300), 0)

    if not reach:
        return shrunk(np.nan_to_num(means), spread)
    stride = max(reach // 2, 1)
    coarse = means[stride // 2 :: stride]
    around = _around(coarse, min(habits.HALF_HOURS_AROUND, len(coarse) // 2))
    around = around[np.minimum(np.arange(len(means)) // stride, len(coarse) - 1)]
    ring = _around(
        np.where(abs(means - around) > habits.SHARP_DEVIATIONS * spread, around, means), 1
    )
    windows = np.array([np.roll(ring, shift) for shift in range(-reach, reach + 1)])
    smooth = np.nansum(windows, axis=0) / np.maximum(np.sum(~np.isnan(windows), axis=0), 1)
    sharp = np.nan_to_num(means - smooth)
    shown = (grid - smooth) * np.sign(sharp) > np.abs(sharp) / 2 - rules.support_slack * spread
    supported = shown.sum(axis=0) > rules.min_support * counts
    least = rules.step_factor * min(jitter, spread)
    scatter = np.maximum([_half_quartile_range(cells) for cells in grid.T], least)
    return shrunk(smooth, spread) + shrunk(sharp, scatter) * supported


def _half_quartile_range(cells: np.ndarray) -> float:
    cells = np.sort(cells[~np.isnan(cells)])
    outer = len(cells) // 4
    return float(np.ptp(cells[outer:-outer])) / 2 if outer else 0.0


def _mean(cells: np.ndarray, tolerance: float) -> float:
    cells = np.sort(cells[~np.isnan(cells)])
    if len(cells) < 2:
        return np.nan
    centre = np.clip(0, cells[(len(cells) - 1) // 2], cells[len(cells) // 2])
    tolerance *= np.clip(len(cells) / habits.TRUSTED_OCCURRENCES, 0.1, 1)
    trust = 1 / (1 + ((cells - centre) / tolerance) ** 4)
    return float(centre + trust @ (cells - centre) / max(trust.sum(), 1))


def _around(ring: np.ndarray, reach: int) -> np.ndarray:
    near = np.arange(len(ring))[:, None] + np.arange(-reach, reach + 1)
    return np.array([median(window, np.nan) for window in ring[near % len(ring)]])


def follow_level(values: np.ndarray, blocks: int, slope_errors: float, spread: float) -> Any:
    steps, reach, numbers = len(values), level.REACH_BLOCKS, np.arange(blocks)
    if blocks < level.MIN_BLOCKS:
        return np.full(steps, median(values))
    firsts = numbers * steps // blocks
    medians = np.array([median(values[t : t + steps // blocks], np.nan) for t in firsts])
    slope = median(np.diff(medians))
    slope *= abs(slope) > slope_errors * deviation(np.diff(medians) - slope) / blocks**0.5
    medians -= slope * numbers
    start = median(medians)
    limit = level.INCIDENT_DEVIATIONS * max(deviation(medians - start), spread / 2)
    medians[np.abs(medians - start) >= limit] = np.nan
    inner = numbers[reach:-reach]
    wander = [median(medians[block - reach : block + reach + 1], start) for block in inner]
    places = (np.arange(steps) + 0.5) * blocks / steps - 0.5
    return np.interp(places, inner, wander) + slope * places


def power_law(residual: np.ndarray, levels: np.ndarray, least: float) -> tuple[float, float]:
    seen = ~np.isnan(residual)
    logs, exponent = np.log(levels[seen]), noise.FIRST_EXPONENT
    centre = logs.mean() if len(logs) else 0.0
    logs -= centre
    for remaining in range(noise.EXPONENT_ROUNDS, -1, -1):
        sizes = np.abs(residual[seen]) / np.exp(exponent * logs)
        scale = max(deviation(sizes), least)
        if remaining and len(logs):
            sizes = np.minimum(sizes / scale, noise.CLIP_DEVIATIONS)
            slope = (sizes - sizes.mean()) @ logs / (logs @ logs + noise.EXPONENT_RIDGE)
            exponent = float(np.clip(exponent + slope / (sizes.mean() + least), 0, 1))
    return scale / np.exp(exponent * centre), exponent


def counting_unit(values: np.ndarray, blips: int) -> float:
    jumps = np.abs(np.diff(values))
    smallest = float(jumps[jumps > 0].min(initial=np.inf))
    least = (jumps > 0) & (jumps <= 1.01 * smallest)
    recurs = least.sum() >= noise.MIN_SMALLEST_JUMPS or np.sum(least[1:] & least[:-1]) >= blips
    return smallest if recurs else 0.0


def weigh(values: np.ndarray, fit: np.ndarray, least: float) -> tuple[Any, Any]:
    half = weights.HALF_WEIGHT_DEVIATIONS * max(deviation(values - fit), least)
    trust = 1 / (half**2 + (values - fit) ** 2)
    return np.nan_to_num(trust), np.nan_to_num(trust * values)
