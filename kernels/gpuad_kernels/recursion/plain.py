"""The plain twins of the recursions, each over a whole record from a state of rest."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gpuad_kernels import recursion
from gpuad_kernels._arrays import namespace
from gpuad_kernels.fused.plain import raised

CUT = 7  # The cases go on from a state at this step.


def accumulate(values: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """Each sum from all of its terms."""
    terms = [
        [values[k] * factors[k + 1 : t + 1].prod(axis=0) for k in range(t + 1)]
        for t in range(len(values))
    ]
    return np.array([np.sum(each, axis=0) for each in terms])


def filter_drift(
    values: np.ndarray, persistence: np.ndarray, sudden: np.ndarray, outlying: float
) -> tuple[np.ndarray, np.ndarray]:
    """Predict, then correct."""
    mean, doubt = 0 * sudden, 1 - sudden
    drift, variance = np.empty((2, *values.shape))
    for t, row in enumerate(values.astype(float)):
        mean, doubt = persistence * mean, 1 - sudden + persistence**2 * (doubt - 1 + sudden)
        drift[t], variance[t] = mean, doubt + sudden
        weight = np.nan_to_num(1 / (1 + ((row - mean) / np.sqrt(variance[t]) / outlying) ** 8))
        gain = weight * doubt / variance[t]
        mean, doubt = mean + gain * np.nan_to_num(row - mean), (1 - gain) * doubt
    return drift, variance


def rate_spans(values: np.ndarray, stretch: np.ndarray, heaviness: np.ndarray) -> np.ndarray:
    """By sorting shifted copies."""
    best, medians = 0 * values, values
    for level, curve in enumerate(zip(stretch, heaviness, strict=True)):
        if level:
            lag = 3 ** (level - 1)
            padded = np.pad(medians, ((2 * lag, 0), (0, 0)))
            medians = np.median([padded[k * lag :][: len(values)] for k in range(3)], axis=0)
        best = raised(np.median([0 * values, medians, values], axis=0), *curve, best)
    return best


def rate_novelty(errors: np.ndarray, floors: np.ndarray, fading: float, growth: float) -> Any:
    """A row at a time."""
    worst, rows = floors.astype(float), []
    for sizes in np.abs(np.nan_to_num(errors)):
        rows.append(sizes / worst)
        worst = np.maximum(np.clip(sizes, fading * worst, growth * worst), floors)
    return np.array(rows)


def _compare_in_two(errors: Any, *terms: Any) -> Any:
    state, (floors, fading, growth) = 0 * terms[0], terms
    parts = errors[:CUT], errors[CUT:]
    found = [recursion.rate_novelty(part, floors, fading, growth, state) for part in parts]
    return namespace(errors).concatenate(found)


def _accumulate_in_two(values: Any, factors: Any) -> Any:
    xp, state = namespace(values), 0 * values[0]
    parts = slice(CUT), slice(CUT, None)
    return xp.concatenate([recursion.accumulate(values[p], factors[p], state) for p in parts])


def _filter_in_two(values: Any, persistence: Any, sudden: Any, outlying: float) -> Any:
    xp = namespace(values)
    state = xp.stack([0 * sudden, 1 - sudden])
    found = [
        recursion.filter_drift(part, persistence, sudden, outlying, state)
        for part in (values[:CUT], values[CUT:])
    ]
    return [xp.concatenate(parts) for parts in zip(*found, strict=True)]


def _rate_in_two(values: Any, stretch: Any, heaviness: Any) -> Any:
    state = 0 * values[: 3 ** (len(stretch) - 1) - 1]
    parts = (values[:CUT], 0), (values[CUT:], CUT)
    found = [recursion.rate_spans(part, stretch, heaviness, state, step) for part, step in parts]
    return namespace(values).concatenate(found)


def cases(dtype: Any, rng: np.random.Generator) -> Iterator[tuple[str, Any, tuple[Any, ...], Any]]:
    """Small inputs with the twins' answers."""
    values = (rng.standard_t(2, (20, 5)) + np.arange(-2, 3)).astype(dtype)
    faded = values, rng.uniform(0, 1, values.shape).astype(dtype)
    yield "accumulate", _accumulate_in_two, faded, accumulate(*faded)
    holed = np.where(rng.random(values.shape) < 0.2, np.nan, np.clip(values, -9, 9))
    noisy: Any = holed, *rng.uniform(0.3, 0.95, (2, 5)).astype(dtype), 4.0
    yield "filter_drift", _filter_in_two, noisy, filter_drift(*noisy)
    tails = values, *rng.uniform(0.1, 2, (2, 3, 2, 5)).astype(dtype)
    yield "rate_spans", _rate_in_two, tails, rate_spans(*tails)
    errors = holed, rng.uniform(0.5, 2, 5).astype(dtype), 0.9, 2.0
    yield "rate_novelty", _compare_in_two, errors, rate_novelty(*errors)
