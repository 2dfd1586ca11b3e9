"""The plain twins of the scan's passes."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from gpuad_kernels import scan


def median_of_three(values: np.ndarray, lag: int) -> np.ndarray:
    """By sorting three shifted copies."""
    padded = np.pad(values, ((lag, lag), (0, 0)))
    return np.median([padded[: len(values)], values, padded[2 * lag :]], axis=0)


def summarise_blocks(values: np.ndarray, blocks: int, limit: float) -> tuple[np.ndarray, ...]:
    """One block at a time."""
    edges = np.arange(blocks + 1) * len(values) // blocks
    parts = [values[first:stop] for first, stop in pairwise(edges)]
    return (
        np.array([np.minimum(np.abs(part), limit).sum(axis=0) for part in parts]),
        np.array([part.max(axis=0, initial=0) for part in parts]),
        np.array([-part.min(axis=0, initial=0) for part in parts]),
    )


def raised(
    values: np.ndarray, stretch: np.ndarray, heaviness: np.ndarray, best: np.ndarray
) -> np.ndarray:
    """With a logarithm for every cell."""
    a, h = (np.where(values < 0, sides[1], sides[0]) for sides in (stretch, heaviness))
    significance = np.sign(values) * np.sqrt(np.log1p(a * values**2) / h)
    return np.where(np.abs(significance) > np.maximum(np.abs(best), 1), significance, best)


def _raise_a_copy(values: Any, stretch: Any, heaviness: Any, best: Any) -> Any:
    best = best.copy()
    scan.raise_significance(values, stretch, heaviness, best)
    return best


def cases(dtype: Any, rng: np.random.Generator) -> Iterator[tuple[str, Any, tuple[Any, ...], Any]]:
    """Small inputs with the twins' answers."""
    values, best = rng.standard_t(2, (2, 23, 5)).astype(dtype)
    for lag in (1, 9, 30):
        answer = median_of_three(values, lag)
        yield f"median_of_three, {lag}", scan.median_of_three, (values, lag), answer
    for blocks in (1, 4, 30):
        args = values, blocks, 1.5
        yield f"summarise_blocks, {blocks}", scan.summarise_blocks, args, summarise_blocks(*args)
    tails = values, *rng.uniform(0.1, 0.6, (2, 2, 5)).astype(dtype), best
    yield "raise_significance", _raise_a_copy, tails, raised(*tails)
