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


def cases(dtype: Any, rng: np.random.Generator) -> Iterator[tuple[str, Any, tuple[Any, ...], Any]]:
    """Small inputs with the twin's answers."""
    values = rng.integers(0, 6, (11, 3)).astype(dtype)
    values[::3, 0] = values[4:6, 1] = np.nan
    yield "running_median", median.running_median, (values, 2), running_median(values, 2)
