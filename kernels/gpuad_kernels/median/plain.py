"""The plain twins of the medians."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gpuad_kernels import median


def running_median(values: np.ndarray, half_width: int) -> np.ndarray:
    """One window at a time."""
    medians = np.full(values.shape, np.nan)
    for t, column in np.ndindex(values.shape):
        window = values[max(0, t - half_width) : t + half_width + 1, column]
        if not np.isnan(window).all():
            medians[t, column] = np.median(window[~np.isnan(window)])
    return medians


def masked_median(values: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """One column at a time."""
    columns = zip(values.T, observed.T, strict=True)
    return np.array([np.median(cells[seen]) if seen.any() else 0 for cells, seen in columns])


def cases(dtype: Any, rng: np.random.Generator) -> Iterator[tuple[str, Any, tuple[Any, ...], Any]]:
    """Small inputs with the twin's answers."""
    values = rng.integers(0, 6, (11, 3)).astype(dtype)
    values[::3, 0] = values[4:6, 1] = np.nan
    yield "running_median", median.running_median, (values, 2), running_median(values, 2)
    for steps in (1, 2, 70, 71):
        values = rng.normal(size=(steps, 6)).astype(dtype)
        observed = rng.random(values.shape) < np.linspace(0, 1, 6)
        for args in ((values, observed), (values.T, observed.T)):
            yield f"masked_median, {steps}", median.masked_median, args, masked_median(*args)
